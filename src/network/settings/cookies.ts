/** Git's `http.cookieFile`. tough-cookie has the rules for matching cookies, and is loaded only with this setting. */
import type { Cookie, CookieJar } from "tough-cookie";
import { keepSecret } from "../../base/core/secrets.js";
import { readText, unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { expandPath, unlessOptionalAndMissing } from "../../repository/config/config-sources.js";

/** A line of a Netscape cookie file: the domain, whether subdomains match, the path, secure, expiry, name and value. */
const NETSCAPE_LINE =
  /^(?:#HttpOnly_)?\.?([^#\t][^\t]*)\t(\w+)\t([^\t]*)\t(\w+)\t(\d+)\t([^\t]+)(?:\t([^\t]*))?$/;
const HEADER_LINE = /^Set-Cookie:(.*)$/i;
/** A shorter value, such as `true` in a browser's file, is no login, and hiding it would garble messages. */
const SHORTEST_LOGIN = 12;
/** The latest time that a `Date` can hold, in milliseconds. */
const END_OF_TIME = 8.64e15;

/** The cookies of a file, and those that servers set later. The file is never written. */
export class Cookies {
  readonly #jar: CookieJar;

  private constructor(jar: CookieJar) {
    this.#jar = jar;
  }

  /**
   * `setting` is the value of `http.cookieFile`. An empty value gives no cookies to start with. A `Set-Cookie` line that
   * names no domain is taken to be for the host of `home`.
   */
  static async read(job: Job, setting: string, home: URL): Promise<Cookies> {
    const { Cookie, CookieJar } = await import("tough-cookie");
    const jar = new CookieJar();
    const warn = (problem: string): void =>
      job.findings.add(
        "unread-config",
        "http.cookieFile",
        `the cookie file ${setting} ${problem}, so a server may show less than it shows to someone logged in`,
      );
    const path = unlessOptionalAndMissing(job.fs, setting);
    const text = path ? unlessItFails(() => readText(job.fs, expandPath(job.fs, path) ?? path)) : "";
    if (text === undefined) warn("cannot be read");
    for (const line of (text ?? "").split(/\r?\n/).map((each) => each.replace(/^[\ufeff \t]+/, ""))) {
      const [, header] = HEADER_LINE.exec(line) ?? [];
      const cookie = header ? Cookie.parse(header) : fromNetscapeLine(line, Cookie);
      if (cookie) {
        cookie.hostOnly ??= !cookie.domain;
        cookie.domain = cookie.cdomain() ?? home.hostname.replace(/^\[|\]$/g, "");
        cookie.path ||= "/";
        if (cookie.value.length >= SHORTEST_LOGIN) keepSecret(cookie.value);
        await jar.store.putCookie(cookie);
      } else if (!/^(#(?!HttpOnly_)|$)/.test(line)) warn("has a line that is not a cookie");
    }
    return new Cookies(jar);
  }

  /** The value of the `Cookie` header for a request to `url`. It is empty if no cookie matches. */
  headerFor(url: URL): Promise<string> {
    return this.#jar.getCookieString(url.href);
  }

  /** Takes in the `Set-Cookie` headers of a response from `url`. A cookie for another site is ignored. */
  async accept(url: URL, headers: readonly string[]): Promise<void> {
    for (const header of headers) await this.#jar.setCookie(header, url.href, { ignoreError: true });
  }
}

function fromNetscapeLine(line: string, NewCookie: typeof Cookie): Cookie | undefined {
  const [, domain, hasSubdomains, path, secure, expiry, key, value = ""] = NETSCAPE_LINE.exec(line) ?? [];
  if (domain === undefined) return undefined;
  return new NewCookie({
    key,
    value,
    domain,
    path,
    hostOnly: hasSubdomains.toUpperCase() !== "TRUE",
    secure: secure.toUpperCase() === "TRUE",
    expires: Number(expiry) === 0 ? "Infinity" : new Date(Math.min(1000 * Number(expiry), END_OF_TIME)),
  });
}
