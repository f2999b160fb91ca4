import { type ErrorCode, GitbaleError } from "../../base/core/errors.js";
import { timed } from "../../base/core/format.js";
import { KiB } from "../../base/core/limits.js";
import { keepSecret } from "../../base/core/secrets.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { TransientError } from "../../format/protocol/errors.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import { Cookies } from "../settings/cookies.js";
import { Credentials, type Login } from "../settings/credentials.js";
import { longestWaitMs, timeoutMs } from "../settings/timeouts.js";
import { warnOfUnsupported } from "../settings/unsupported.js";
import { listOf, settingsFor } from "../settings/url-config.js";
import { type HttpRequest, type HttpResponse, send } from "./http-request.js";
import { pause } from "./waiting.js";

const MOST_REDIRECTS = 10;
const MOST_RATE_LIMIT_WAITS = 5;
/** The request headers that are kept after a redirect to another origin. Any other header might hold a secret. */
const CROSS_ORIGIN_HEADERS = [
  "accept",
  "accept-encoding",
  "content-type",
  "content-encoding",
  "git-protocol",
];

/** A response with an error status that a retry would not change. */
export class HttpError extends GitbaleError {
  readonly status: number;

  constructor(code: ErrorCode, message: string, status: number) {
    super(code, message);
    this.status = status;
  }
}

/** The server asks for a login, and none was sent. `demand` is the message without its advice. */
export class LoginMissing extends HttpError {
  readonly demand: string;

  constructor(said: string, problems: string[]) {
    const demand = `the server asks for a password (${said})`;
    const advice = "put one in ~/.netrc, or set up a credential helper";
    super("REFUSED", [demand, advice, ...problems].join("; "), 401);
    this.demand = demand;
  }
}

/** A response with a status that may be temporary, such as 500 or 408, so the request is worth a retry. */
export class ServerFailed extends TransientError {
  readonly status: number;

  constructor(said: string, status: number) {
    super(`the server has failed (${said})`);
    this.status = status;
  }
}

/** The server limits the rate of requests, and asks for a longer wait than the request allows. */
export class RateLimited extends GitbaleError {
  constructor(message: string) {
    super("LIMIT", message);
  }
}

export interface SessionRequest extends HttpRequest {
  /** The longest wait for a rate limit, in milliseconds. Default: `longestWaitMs`. */
  longestWait?: number;
  /** Called before a redirect is followed. It throws to refuse the redirect. */
  checkRedirect?(target: URL): void;
  /** Set to repeat a POST or PUT after a 301, 302 or 303, as Git LFS does. Otherwise only a GET follows them. */
  keepsMethod?: boolean;
  /** Set to send no login from `.netrc` or a credential helper. The request's own headers may still hold a token. */
  isAnonymous?: boolean;
  /** Set to leave `http.cookieFile` out of a request that neither Git nor Git LFS would make. */
  isWithoutCookies?: boolean;
}

/**
 * Makes requests for the URL that the user has named, called `home`, and handles logins, redirects and rate limits. A
 * login or header that is meant for the origin of `home` is never sent to another origin.
 */
export class HttpSession {
  readonly #job: Job;
  readonly #config: Config;
  readonly #home: URL;
  readonly #login: Login;
  readonly #credentials = new Map<string, Credentials>();
  /** The cookies for each value of `http.cookieFile`. */
  readonly #cookies = new Map<string, Promise<Cookies>>();

  constructor(job: Job, config: Config, home: URL, login: Login = {}) {
    this.#job = job;
    this.#config = config;
    this.#home = home;
    this.#login = login;
  }

  isLoggedIn(url: URL): boolean {
    return this.#credentials.get(url.origin)?.hasLogin === true;
  }

  /** Returns a 2xx response. Any other final status is thrown as an error. */
  async request(request: SessionRequest): Promise<HttpResponse> {
    let { url } = request;
    for (let redirects = 0, waits = 0, refusals = 0; ; ) {
      const isFirstOrigin = url.origin === request.url.origin;
      const own = Object.entries(request.headers).filter(
        ([name]) => isFirstOrigin || CROSS_ORIGIN_HEADERS.includes(name),
      );
      const hasOwnLogin = request.isAnonymous || own.some(([name]) => name === "authorization");
      // No login is sent after a redirect from HTTPS to plain HTTP. `.netrc` matches by host and ignores the scheme, so
      // the password for the HTTPS server would otherwise go out unencrypted.
      const isLessSafe = url.protocol === "http:" && this.#home.protocol === "https:";
      const credentials = hasOwnLogin || isLessSafe ? undefined : this.#credentialsFor(url);
      const isHome = url.origin === this.#home.origin;
      const { all, scoped } = settingsFor(
        this.#config,
        "http",
        url,
        isHome ? this.#login.username : undefined,
      );
      warnOfUnsupported(this.#job, all);
      const authorization = await credentials?.authorization((isHome ? all : scoped).get("proactiveauth"));
      const headers: Record<string, string> = {
        ...extraHeadersOf(isHome ? all : scoped),
        ...Object.fromEntries(own),
        ...(authorization && { authorization }),
      };
      const cookies = request.isWithoutCookies || isLessSafe ? undefined : await this.#cookiesFor(all);
      const cookie = await cookies?.headerFor(url);
      if (cookie) headers.cookie = headers.cookie ? `${cookie}; ${headers.cookie}` : cookie;
      const response = await send(this.#job, all, { ...request, url, headers });
      await cookies?.accept(url, response.headerList("set-cookie"));
      if (response.isSuccess) {
        if (authorization) await credentials?.approve(authorization);
        return response;
      }
      const text = await explanationIn(response);
      const target = redirectOf(response, request, all);
      const wait = rateLimitDelayOf(this.#job, response, text);
      const challenges = ["lfs-authenticate", "www-authenticate"].flatMap((name) =>
        response.headerList(name),
      );
      if (target && ++redirects <= MOST_REDIRECTS) url = target;
      else if (wait !== undefined) await this.#waitForRateLimit(wait, ++waits, url, request.longestWait);
      else if (
        response.status !== 401 ||
        !(await credentials?.replace({ authorization, challenges, count: ++refusals }))
      )
        throw failureOf(response, text, "authorization" in headers, credentials?.problems);
    }
  }

  /** As in Git, the cookie file of `home` also serves a host to which `home` redirects. Each cookie names its hosts. */
  #cookiesFor(httpConfig: Config): Promise<Cookies> | undefined {
    const setting =
      httpConfig.get("cookiefile") ??
      settingsFor(this.#config, "http", this.#home, this.#login.username).all.get("cookiefile");
    if (setting === undefined) return undefined;
    if (!this.#cookies.has(setting)) this.#cookies.set(setting, Cookies.read(this.#job, setting, this.#home));
    return this.#cookies.get(setting);
  }

  #credentialsFor(url: URL): Credentials {
    const repository = new URL(url.pathname.replace(/\/info\/(refs|lfs\/.*)$/, "").replace(/^\/+/, "/"), url);
    const [address, login] = url.origin === this.#home.origin ? [this.#home, this.#login] : [repository];
    const credentials =
      this.#credentials.get(url.origin) ?? new Credentials(this.#job, this.#config, address, login);
    this.#credentials.set(url.origin, credentials);
    return credentials;
  }

  async #waitForRateLimit(
    ms: number,
    count: number,
    { host }: URL,
    longest = longestWaitMs(this.#job),
  ): Promise<void> {
    // The factor 1.1 allows for a difference between the server's clock and this machine's.
    if (ms > 1.1 * longest || count > MOST_RATE_LIMIT_WAITS)
      throw new RateLimited(
        `${host} limits the rate of requests, and asks to wait ${count > 1 ? "again, " : ""}for ${timed(ms / 1000)}; try later`,
      );
    if (ms > timeoutMs(this.#job) / 10)
      this.#job.startPhase(`Waiting ${timed(ms / 1000)} for the rate limit`);
    await pause(this.#job, ms);
    this.#job.findings.add("rate-limit", host, `the run had to wait for the rate limit of ${host}`);
  }
}

function extraHeadersOf(httpConfig: Config): Record<string, string> {
  const headers = listOf(httpConfig, "extraheader").map((line) =>
    line.split(/:(.*)/s, 2).map((part) => part.trim()),
  );
  for (const [, value = ""] of headers) keepSecret(value.slice(value.lastIndexOf(" ") + 1));
  return Object.fromEntries(headers.map(([name, value = ""]) => [name.toLowerCase(), value]));
}

/** The reason that an error response gives in plain text or JSON. Returns "" for anything else, such as a web page. */
async function explanationIn(response: HttpResponse): Promise<string> {
  const text = await response.readUpTo(16 * KiB).then(String, () => "");
  const type = response.header("content-type") ?? "";
  if (!type.includes("json")) return type.startsWith("text/plain") ? text : "";
  return /"(?:message|error)"\s*:\s*"((?:[^"\\]|\\.)*)"/.exec(text)?.[1] ?? "";
}

/** The URL to which a response redirects, or `undefined` if it is no redirect that gitbale follows. */
function redirectOf(response: HttpResponse, request: SessionRequest, httpConfig: Config): URL | undefined {
  const { status, url } = response;
  const location = response.header("location");
  const isFollowed =
    [307, 308].includes(status) ||
    ([301, 302, 303].includes(status) && (request.method === "GET" || request.keepsMethod));
  if (
    !isFollowed ||
    !location ||
    !URL.canParse(location, url.href) ||
    httpConfig.isOn("followredirects") === false
  )
    return undefined;
  const target = new URL(location, url);
  if (target.protocol !== "https:" && target.protocol !== url.protocol)
    throw new GitbaleError(
      "REFUSED",
      `the server redirects from ${url.protocol} to ${quoteServer(target.protocol)}`,
    );
  request.checkRedirect?.(target);
  return target;
}

/** How many milliseconds to wait if a response says that a rate limit was reached, and otherwise `undefined`. */
function rateLimitDelayOf(job: Job, response: HttpResponse, text: string): number | undefined {
  const { status } = response;
  const after = response.header("retry-after");
  const isSpent =
    (response.header("x-ratelimit-remaining") ?? response.header("ratelimit-remaining")) === "0";
  const isRateLimit =
    status === 429 ||
    (status === 503 && after) ||
    (status === 403 && (after || isSpent || /rate limit/i.test(text)));
  if (!isRateLimit) return undefined;
  const now = Date.parse(response.header("date") ?? "") || Date.now();
  const reset = isSpent
    ? (response.header("x-ratelimit-reset") ?? response.header("ratelimit-reset"))
    : undefined;
  let asked = 1000 * Number(reset) - now;
  if (after) asked = /^\d+$/.test(after) ? 1000 * Number(after) : Date.parse(after) - now;
  return Number.isNaN(asked) ? timeoutMs(job) / 2 : Math.max(asked, timeoutMs(job) / 120);
}

function failureOf(
  { status }: HttpResponse,
  text: string,
  hadLogin: boolean,
  problems: string[] = [],
): GitbaleError {
  const said = `HTTP ${status}${text.trim() && `: ${quoteServer(text)}`}`;
  if (status === 408 || (status >= 500 && ![501, 505, 507].includes(status)))
    return new ServerFailed(said, status);
  if (status === 404 || status === 410)
    return new HttpError(
      "NOT_FOUND",
      `it is not on the server, or this login may not see it (${said})`,
      status,
    );
  if (status !== 401) return new HttpError("REFUSED", `the server refuses (${said})`, status);
  if (!hadLogin) return new LoginMissing(said, problems);
  const refusal = `the server does not accept the password or token (${said})`;
  return new HttpError("REFUSED", [refusal, ...problems].join("; "), status);
}
