/** Where a password comes from, in Git's order: the URL, `.netrc`, the credential helpers, then askpass. */
import { keepSecret } from "../../base/core/secrets.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import type { CredentialDescription } from "./credential-description.js";
import { CredentialHelpers } from "./credential-helpers.js";
import { netrcEntryFor } from "./netrc.js";

/** How often one request is repeated with another login. A helper could otherwise offer new logins for ever. */
const MOST_LOGINS = 5;

/**
 * How often one request is repeated with a newer token. The first may be one that another request has got, and that
 * has expired in turn.
 */
export const MOST_RENEWALS = 2;

/** A token that can be replaced when it has expired. */
export interface RenewableToken {
  readonly current: string;
  /** Why the last renewal failed, for the error message. */
  readonly problem: string | undefined;
  /** Called when the server has accepted `token`. */
  approve(token: string): void;
  /** Called when the server has answered `refused` with 401. Returns whether `current` is now another token. */
  renew(refused: string): Promise<boolean>;
}

export interface Login {
  username?: string;
  password?: string;
  /** Set to send the login with the first request, instead of waiting for a 401. */
  isSentUnasked?: boolean;
  /** Takes the place of `password` in a login that is sent unasked. */
  renewable?: RenewableToken;
}

/** A server's answer of 401 to one request. */
export interface Refusal {
  /** The `Authorization` header that the request had. */
  authorization: string | undefined;
  /** The answer's `WWW-Authenticate` headers. */
  challenges: readonly string[];
  /** How many times the server has refused this request, counting this time. */
  count: number;
}

export function basicAuthorization({ username = "", password = "" }: Login): string {
  const encoded = Buffer.from(`${username}:${password}`).toString("base64");
  for (const secret of [encoded, password || username]) keepSecret(secret);
  return `Basic ${encoded}`;
}

function passwordIn(authorization: string): string {
  const login = Buffer.from(authorization.slice("Basic ".length), "base64").toString();
  return login.slice(login.indexOf(":") + 1);
}

function authorizationOf({ fields }: CredentialDescription): string {
  const [scheme, credential] = [fields.get("authtype"), fields.get("credential")];
  if (scheme === undefined || credential === undefined)
    return basicAuthorization({ username: fields.get("username"), password: fields.get("password") });
  keepSecret(credential);
  return `${scheme} ${credential}`;
}

/** Finds the logins for one origin, and offers them one after another until the server accepts a login. */
export class Credentials {
  readonly #job: Job;
  readonly #url: URL;
  readonly #given: Login | undefined;
  readonly #renewable: RenewableToken | undefined;
  readonly #helpers: CredentialHelpers;
  readonly #authorizations: AsyncGenerator<string>;
  /** The value of the `Authorization` header, once there is a login to send. */
  #authorization: string | undefined;
  /** The current login if it came from a helper or askpass, so that the helpers can be told to store or erase it. */
  #fromHelpers: { login: CredentialDescription; isAccepted: boolean } | undefined;
  #challenges: readonly string[] = [];
  #changing: Promise<boolean> | undefined;

  /**
   * `given` is the login from the user's URL. It is `undefined` for an origin that the user has not named, such as a
   * redirect's target. Such an origin gets neither `.netrc`'s default entry nor an askpass prompt.
   */
  constructor(job: Job, config: Config, url: URL, given: Login | undefined) {
    this.#job = job;
    this.#url = url;
    this.#given = given;
    this.#renewable = given?.isSentUnasked ? given.renewable : undefined;
    this.#helpers = new CredentialHelpers(job, config, url, given?.username, given !== undefined);
    this.#authorizations = this.#inOrder();
    if (given?.isSentUnasked) this.#authorization = basicAuthorization(given);
  }

  get hasLogin(): boolean {
    return this.#authorization !== undefined;
  }

  /** Why no login, or no other login, was found, for the error message. */
  get problems(): string[] {
    return [...this.#helpers.problems, ...(this.#renewable?.problem ? [this.#renewable.problem] : [])];
  }

  /**
   * The `Authorization` header for the next request, if any. A password that has expired is replaced first.
   * `proactiveAuth` is the value of `http.proactiveAuth`, which asks for a login before the server does.
   */
  async authorization(proactiveAuth: string | undefined): Promise<string | undefined> {
    if (this.#renewable) return basicAuthorization({ ...this.#given, password: this.#renewable.current });
    if (!this.hasLogin && (proactiveAuth === "basic" || proactiveAuth === "auto")) {
      if (proactiveAuth === "basic") this.#challenges = ["Basic"];
      if (!(await this.#change()))
        this.#job.findings.add(
          "unread-config",
          "http.proactiveAuth",
          `http.proactiveAuth asks for a login to ${this.#url.host}, but none was found, so the server may show less`,
        );
    }
    await (this.#fromHelpers?.login.isExpired ? this.#change() : this.#changing);
    return this.#authorization;
  }

  /** Moves on to the next login after a 401. Returns false if no login is left. */
  async replace({ authorization, challenges, count }: Refusal): Promise<boolean> {
    if (this.#renewable && authorization)
      return count <= MOST_RENEWALS && this.#renewable.renew(passwordIn(authorization));
    if (count > MOST_LOGINS) return false;
    // Parallel requests may all get a 401 for the same login. Only the first of them moves on to the next login.
    if (authorization !== this.#authorization) return true;
    this.#challenges = challenges;
    return this.#change();
  }

  /** Tells the credential helpers, once, to store the login that the server has accepted in `authorization`. */
  async approve(authorization: string): Promise<void> {
    this.#renewable?.approve(passwordIn(authorization));
    const current = this.#fromHelpers;
    if (!current || current.isAccepted || authorization !== this.#authorization) return;
    current.isAccepted = true;
    if (!current.login.isExpired) await this.#helpers.tell("store", current.login);
  }

  #change(): Promise<boolean> {
    this.#changing ??= this.#authorizations.next().then(({ done, value }) => {
      if (done) return false;
      this.#authorization = value;
      this.#changing = undefined;
      return true;
    });
    return this.#changing;
  }

  async *#inOrder(): AsyncGenerator<string> {
    const given = this.#given;
    if (given?.isSentUnasked) return;
    if (given?.password !== undefined) return yield basicAuthorization(given);
    const entry = netrcEntryFor(this.#job, this.#url.hostname, given?.username, given !== undefined);
    if (entry) yield basicAuthorization(entry);
    let login = await this.#helpers.fill(this.#challenges);
    // A URL such as `https://TOKEN@host` has its token in the place of the user name.
    if (!login && given?.username) yield basicAuthorization(given);
    while (login) {
      const current = { login, isAccepted: false };
      this.#fromHelpers = current;
      yield authorizationOf(login);
      this.#fromHelpers = undefined;
      login = await this.#successorOf(login, current.isAccepted);
    }
  }

  /** The login to try after a helper's login has expired or was refused, if any. */
  async #successorOf(
    login: CredentialDescription,
    wasAccepted: boolean,
  ): Promise<CredentialDescription | undefined> {
    const [helpers, challenges] = [this.#helpers, this.#challenges];
    if (login.isOn("continue") && !wasAccepted) return helpers.fill(challenges, login);
    // An expired login is not erased, because its refresh token would be erased with it.
    if (login.isExpired) return helpers.fill(challenges);
    if (!wasAccepted) return void (await helpers.tell("erase", login, challenges));
    // A login that has worked may have run out without notice. It is not erased, as the server may refuse only this
    // one request.
    const next = await helpers.fill(challenges);
    return next && authorizationOf(next) !== authorizationOf(login) ? next : undefined;
  }
}
