/** Asks Git's credential helpers and askpass for a login, in the protocol that `git-credential` specifies. */
import { delimiter, isAbsolute } from "node:path";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { expandPath } from "../../repository/config/config-sources.js";
import { CredentialDescription } from "./credential-description.js";
import { runProgram, throughShell } from "./programs.js";
import { percentDecoded } from "./remote-url.js";
import { listOf, settingsFor } from "./url-config.js";

/** Where Git installs its own credential helpers, such as `store` and `cache`. These folders are not on the PATH. */
const HELPER_FOLDERS = [
  "%(prefix)/libexec/git-core",
  "%(prefix)/lib/git-core",
  "%(prefix)/mingw64/libexec/git-core",
  "/Library/Developer/CommandLineTools/usr/libexec/git-core",
];

const HELPER_FAILURES = new Map([
  [null, "gave no answer in time"],
  [127, "is not installed"],
]);

/** The credential helpers that the user has configured for one URL. */
export class CredentialHelpers {
  /** Why the helpers or askpass gave no login, for the error message. */
  readonly problems = new Set<string>();
  readonly #job: Job;
  readonly #url: URL;
  readonly #username: string | undefined;
  readonly #credentialConfig: Config;
  readonly #askPassProgram: string | undefined;

  constructor(job: Job, config: Config, url: URL, username: string | undefined, mayAskPass: boolean) {
    this.#job = job;
    this.#url = url;
    this.#credentialConfig = settingsFor(config, "credential", url, username).all;
    this.#username = username ?? this.#credentialConfig.get("username");
    const isInteractive =
      config.isOn("credential.interactive") !== false && config.get("credential.interactive") !== "never";
    if (mayAskPass && isInteractive)
      this.#askPassProgram = job.setting("GIT_ASKPASS") ?? config.get("core.askpass");
  }

  /**
   * Asks one helper after another, and then askpass, until the login is complete. `challenges` are the server's
   * `WWW-Authenticate` headers. To go on with a login of several stages, pass its last stage as `login`.
   */
  async fill(
    challenges: readonly string[],
    login: CredentialDescription = this.#describeUrl(),
  ): Promise<CredentialDescription | undefined> {
    login.beginStage();
    for (const helper of listOf(this.#credentialConfig, "helper")) {
      login.read(await this.#run(helper, "get", login.write(true, challenges)));
      if (login.isExpired) {
        // The next helper still gets the user name and the refresh token, from which it can make a new password.
        login.dropSecrets();
        this.problems.add("a credential helper gave a password that has expired");
      }
      if (login.isComplete || login.isOn("quit")) break;
    }
    if (!login.isComplete && !login.isOn("quit")) await this.#askPass(login);
    return login.isComplete || login.fields.has("password") ? login : undefined;
  }

  /** Tells every helper that the server has accepted a login, or has refused it with `challenges`. */
  async tell(
    action: "store" | "erase",
    login: CredentialDescription,
    challenges: readonly string[] = [],
  ): Promise<void> {
    for (const helper of listOf(this.#credentialConfig, "helper"))
      await this.#run(helper, action, login.write(false, challenges));
  }

  #describeUrl(): CredentialDescription {
    const login = new CredentialDescription();
    const { protocol, host, pathname } = this.#url;
    login.fields.set("protocol", protocol.slice(0, -1)).set("host", host);
    if (this.#credentialConfig.isOn("usehttppath"))
      login.fields.set("path", percentDecoded(pathname.slice(1)));
    if (this.#username !== undefined) login.fields.set("username", this.#username);
    return login;
  }

  async #run(helper: string, action: "get" | "store" | "erase", lines: string[]): Promise<string> {
    // A line break in a value would let a URL add a line of its own, and so ask for another host's password.
    if (lines.some((line) => /[\r\n\0]/.test(line))) return "";
    const job = this.#job;
    const folders = [
      job.setting("GIT_EXEC_PATH"),
      ...HELPER_FOLDERS.map((folder) => expandPath(job.fs, folder)),
    ];
    const command = isAbsolute(helper) ? helper : `git-credential-${helper}`;
    const { code, output } = await runProgram(
      job,
      throughShell(helper.startsWith("!") ? helper.slice(1) : command, [action]),
      `${lines.join("\n")}\n\n`,
      { PATH: [...folders, job.setting("PATH")].filter(Boolean).join(delimiter) },
    );
    // The message shows neither the helper's command nor its standard error, since either may contain a password.
    if (action === "get" && code !== 0)
      this.problems.add(`a credential helper ${HELPER_FAILURES.get(code) ?? `ended with ${code}`}`);
    return output;
  }

  async #askPass({ fields }: CredentialDescription): Promise<void> {
    const program = this.#askPassProgram;
    for (const [key, word] of [
      ["username", "Username"],
      ["password", "Password"],
    ]) {
      if (!program || fields.has(key)) continue;
      const user = fields.has("username") ? `${encodeURIComponent(fields.get("username") as string)}@` : "";
      const path = fields.has("path") ? this.#url.pathname : "";
      const prompt = `${word} for '${this.#url.protocol}//${user}${this.#url.host}${path}': `;
      const { code, output } = await runProgram(this.#job, [program, prompt], "");
      if (code !== 0) return void this.problems.add("the askpass program gave no answer");
      fields.set(key, output.split(/[\r\n]/)[0]);
    }
  }
}
