/** Where a password comes from, in Git's order: the URL, `.netrc`, the credential helpers, then askpass. */
import { delimiter, isAbsolute } from "node:path";
import { keepSecret } from "../../base/core/secrets.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { expandPath } from "../../repository/config/config-sources.js";
import { netrcEntryFor } from "./netrc.js";
import { runProgram, throughShell } from "./programs.js";
import { listOf, settingsFor } from "./url-config.js";

export interface Login {
  username?: string;
  password?: string;
  /** Set to send the login with the first request, instead of waiting for a 401. */
  isSentUnasked?: boolean;
}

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

export function basicAuthorization({ username = "", password = "" }: Login): string {
  const encoded = Buffer.from(`${username}:${password}`).toString("base64");
  for (const secret of [encoded, password || username]) keepSecret(secret);
  return `Basic ${encoded}`;
}

/** Finds the logins for one origin, and offers them one after another until the server accepts a login. */
export class Credentials {
  /** The value of the `Authorization` header, once there is a login to send. */
  authorization: string | undefined;
  /** Why credential helpers or askpass gave no login, for the error message. */
  readonly problems: string[] = [];
  readonly #job: Job;
  readonly #config: Config;
  readonly #url: URL;
  readonly #credentialConfig: Config;
  readonly #logins: AsyncGenerator<Login>;
  /**
   * The current login in the form of Git's credential protocol, if it came from a helper or askpass. It is kept so that
   * the helpers can later be told to store or erase the login.
   */
  #fromHelpers: Map<string, string> | undefined;
  #changing: Promise<boolean> | undefined;

  /**
   * `given` is the login from the user's URL. It is `undefined` for an origin that the user has not named, such as a
   * redirect's target. Such an origin gets neither `.netrc`'s default entry nor an askpass prompt.
   */
  constructor(job: Job, config: Config, url: URL, given: Login | undefined) {
    this.#job = job;
    this.#config = config;
    this.#url = url;
    this.#credentialConfig = settingsFor(config, "credential", url, given?.username).all;
    this.#logins = this.#inOrder(given);
    if (given?.isSentUnasked) this.authorization = basicAuthorization(given);
  }

  /**
   * Moves on to the next login after a 401. `rejected` is the `Authorization` header that the server has refused.
   * Returns false if no login is left.
   */
  async replace(rejected: string | undefined): Promise<boolean> {
    // Parallel requests may all get a 401 for the same login. Only the first of them moves on to the next login.
    if (rejected !== this.authorization) return true;
    this.#changing ??= this.#next();
    return this.#changing;
  }

  /** Tells the credential helpers to store the login in use, which the server has accepted. */
  approve(): Promise<void> {
    return this.#tellHelpers("store");
  }

  async #tellHelpers(action: "store" | "erase"): Promise<void> {
    const fields = this.#fromHelpers;
    this.#fromHelpers = undefined;
    if (fields) await this.#askHelpers(action, fields);
  }

  async #next(): Promise<boolean> {
    await this.#tellHelpers("erase");
    const { done, value } = await this.#logins.next();
    if (done) return false;
    this.authorization = basicAuthorization(value);
    this.#changing = undefined;
    return true;
  }

  async *#inOrder(given: Login | undefined): AsyncGenerator<Login> {
    if (given?.isSentUnasked) return;
    if (given?.password !== undefined) return yield given;
    const { protocol, host, hostname, pathname } = this.#url;
    const entry = netrcEntryFor(this.#job, hostname, given?.username, given !== undefined);
    if (entry) yield entry;
    const fields = new Map([
      ["protocol", protocol.slice(0, -1)],
      ["host", host],
    ]);
    if (this.#credentialConfig.isOn("usehttppath")) fields.set("path", pathname.slice(1));
    const username = given?.username ?? this.#credentialConfig.get("username");
    if (username !== undefined) fields.set("username", username);
    await this.#askHelpers("get", fields);
    if (given && !fields.has("quit")) await this.#askPass(fields);
    if (fields.has("password")) {
      this.#fromHelpers = fields;
      yield { username: fields.get("username"), password: fields.get("password") };
    } else if (given?.username) {
      // A URL such as `https://TOKEN@host` has its token in the place of the user name.
      yield given;
    }
  }

  /** Runs each configured credential helper with `action`. For `get`, the helpers' answers are added to `fields`. */
  async #askHelpers(action: "get" | "store" | "erase", fields: Map<string, string>): Promise<void> {
    const job = this.#job;
    const folders = [
      job.setting("GIT_EXEC_PATH"),
      ...HELPER_FOLDERS.map((folder) => expandPath(job.fs, folder)),
    ];
    const PATH = [...folders, job.setting("PATH")].filter(Boolean).join(delimiter);
    for (const helper of listOf(this.#credentialConfig, "helper")) {
      const lines = [...fields].map(([key, value]) => `${key}=${value}`);
      if (lines.some((line) => /[\r\n\0]/.test(line))) return;
      const command = isAbsolute(helper) ? helper : `git-credential-${helper}`;
      const { code, output } = await runProgram(
        job,
        throughShell(helper.startsWith("!") ? helper.slice(1) : command, [action]),
        `${lines.join("\n")}\n\n`,
        { PATH },
      );
      if (action !== "get") continue;
      // The message shows neither the helper's command nor its standard error, since either may contain a password.
      if (code !== 0)
        this.problems.push(`a credential helper ${HELPER_FAILURES.get(code) ?? `ended with ${code}`}`);
      for (const [, key, value] of output.matchAll(
        /^(username|password\w*|oauth_refresh_token|quit)=(.*)$/gm,
      ))
        if (key !== "quit" || /^(1|true)$/.test(value)) fields.set(key, value);
      if (fields.has("quit") || (fields.has("username") && fields.has("password"))) return;
    }
  }

  async #askPass(fields: Map<string, string>): Promise<void> {
    const program = this.#job.setting("GIT_ASKPASS") ?? this.#config.get("core.askpass");
    for (const [key, word] of [
      ["username", "Username"],
      ["password", "Password"],
    ]) {
      if (!program || fields.has(key)) continue;
      const user = fields.has("username") ? `${encodeURIComponent(fields.get("username") as string)}@` : "";
      const prompt = `${word} for '${this.#url.protocol}//${user}${this.#url.host}': `;
      const { code, output } = await runProgram(this.#job, [program, prompt], "");
      if (code !== 0) return void this.problems.push("the askpass program gave no answer");
      fields.set(key, output.split(/[\r\n]/)[0]);
    }
  }
}
