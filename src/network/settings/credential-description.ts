import { Config } from "../../format/config/config.js";
import { percentDecoded } from "./remote-url.js";

const CAPABILITIES = ["authtype", "state"];
/** The attributes that are passed on only to a helper that has announced the `authtype` capability. */
const OF_AUTHTYPE = ["authtype", "credential", "ephemeral"];
const OF_EVERY_HELPER = [
  "protocol",
  "host",
  "path",
  "username",
  "password",
  "oauth_refresh_token",
  "password_expiry_utc",
];
const URL_PARTS = /^([^:]+):\/\/(?:([^/?#:@]*)(?::([^/?#@]*))?@)?([^/?#]*)\/*(.+?)?\/*$/;

/** A login as the `key=value` lines that Git and its credential helpers pass to each other. */
export class CredentialDescription {
  readonly fields = new Map<string, string>();
  /** The capabilities that a helper has announced. */
  readonly #capabilities = new Set<string>();
  /** The `state[]` values that the helpers gave in the previous stage of the login, and in the current stage. */
  #earlierState: string[] = [];
  #state: string[] = [];

  get isComplete(): boolean {
    const hasAll = (...keys: string[]): boolean => keys.every((key) => this.fields.has(key));
    return hasAll("username", "password") || hasAll("authtype", "credential");
  }

  /** As in Git, a time of 0, or one that is no number, means that the password does not expire. */
  get isExpired(): boolean {
    const expiry = Number.parseInt(this.fields.get("password_expiry_utc") ?? "", 10);
    return expiry > 0 && expiry < Math.floor(Date.now() / 1000);
  }

  isOn(key: "quit" | "continue"): boolean {
    return new Config([{ key, value: this.fields.get(key) ?? "" }]).isOn(key) === true;
  }

  dropSecrets(): void {
    for (const key of ["password", "credential", "password_expiry_utc"]) this.fields.delete(key);
  }

  /** Prepares for a round of questions to the helpers, in which they get back the state from their last answers. */
  beginStage(): void {
    this.dropSecrets();
    this.fields.delete("continue");
    [this.#earlierState, this.#state] = [this.#state, []];
  }

  /** Takes in a helper's answer, which ends at an empty line or at any other line without `=`. */
  read(answer: string): void {
    for (const line of answer.split(/\r?\n/)) {
      const [key, value] = line.split(/=(.*)/s);
      if (value === undefined) return;
      if (key === "capability[]") this.#capabilities.add(value);
      else if (key === "state[]") this.#state.push(value);
      else if (key === "url") this.#readUrl(value);
      else this.fields.set(key, value);
    }
  }

  /** The lines for a helper. A question offers every capability, and a `store` or `erase` uses only the agreed ones. */
  write(isQuestion: boolean, challenges: readonly string[]): string[] {
    const capabilities = CAPABILITIES.filter((name) => isQuestion || this.#capabilities.has(name));
    const keys = [...(capabilities.includes("authtype") ? OF_AUTHTYPE : []), ...OF_EVERY_HELPER];
    const states = isQuestion ? this.#earlierState : this.#state;
    return [
      ...capabilities.map((name) => `capability[]=${name}`),
      ...keys.filter((key) => this.fields.has(key)).map((key) => `${key}=${this.fields.get(key)}`),
      ...challenges.map((challenge) => `wwwauth[]=${challenge}`),
      ...(capabilities.includes("state") ? states.map((state) => `state[]=${state}`) : []),
    ];
  }

  /** A `url` attribute replaces all that is known so far by the parts of the URL. */
  #readUrl(url: string): void {
    const [, ...parts] = URL_PARTS.exec(url) ?? [];
    if (parts.length === 0) return;
    const usesPath = this.fields.has("path");
    this.fields.clear();
    for (const [i, key] of ["protocol", "username", "password", "host", "path"].entries())
      if (parts[i] !== undefined && (key !== "path" || usesPath))
        this.fields.set(key, percentDecoded(parts[i]));
  }
}
