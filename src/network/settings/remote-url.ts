import { GitbaleError } from "../../base/core/errors.js";
import { oneLine } from "../../base/core/format.js";
import { keepSecret } from "../../base/core/secrets.js";
import type { Config } from "../../format/config/config.js";

export interface RemoteUrl {
  scheme: "http" | "https" | "ssh";
  user?: string;
  password?: string;
  /** The host's name or address. An IPv6 address is given without brackets. */
  host: string;
  /** Empty if the URL names no port. */
  port: string;
  /** The path as it is sent to the server: percent-encoded for HTTP, and decoded for ssh. */
  path: string;
}

const USUAL_PORTS = { http: "80", https: "443", ssh: "22" };

const WITH_SCHEME = /^([a-z][a-z0-9+.-]*):\/\/(?:([^/]*)@)?(\[[^\]/]*\]|[^/:]*)(?::(\d*))?(\/.*)?$/is;
/** `[user@host:port]:path`, or `user@host:path` with or without brackets around the host. */
const LIKE_SCP = /^(?:\[(?:([^/\]]*)@)?([^/:\]]*):(\d+)\]|(?:([^/:]*)@)?(\[[^\]/]*\]|[^/:]*)):(.*)$/s;

/** Matches a URL such as `https://me:12/ab@host/x`, where the password `12/ab` would be read as a port and a path. */
const SLASH_IN_PASSWORD = /^https?:\/\/[^/[]*:[^/]*\/.*[^/]@[^/]+\//is;

/**
 * Removes the password from a URL, for messages and results. An HTTP URL also loses its user and query, which may be
 * tokens.
 */
export function withoutSecrets(url: string): string {
  const [, scheme, rest] = /^([^/]*:\/\/|https?:\/)(.*)$/is.exec(url) ?? [];
  if (!scheme) return url.replace(/^([^/@]*):[^/]*@(?=[^/]*:)/s, "$1@");
  // If the URL is invalid, perhaps because its password has a slash, everything up to the last @ may be secret.
  const end = (WITH_SCHEME.test(url) && !SLASH_IN_PASSWORD.test(url) ? rest.split("/")[0] : rest).lastIndexOf(
    "@",
  );
  if (/ssh/i.test(scheme))
    return scheme + (end < 0 ? rest : rest.slice(0, end).split(":")[0] + rest.slice(end));
  return scheme + rest.slice(end + 1).replace(/[?#].*/s, "");
}

/** Undoes `%XX` escapes. Unlike `decodeURIComponent`, and like Git, it leaves any other `%` as it is. */
export function percentDecoded(text: string): string {
  return text.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}

export function parseUrl(text: string): RemoteUrl {
  const refuse = (why: string, code: "USAGE" | "UNSUPPORTED" = "USAGE"): Error =>
    new GitbaleError(code, `'${oneLine(withoutSecrets(text))}' ${why}`);
  const url = text.includes("://") ? parseWithScheme(text) : parseLikeScp(text);
  if (url && !Object.hasOwn(USUAL_PORTS, url.scheme))
    throw refuse(
      "is of a kind that gitbale cannot use; give an https, http or ssh URL, or a path",
      "UNSUPPORTED",
    );
  if (!url?.host || /\p{Cc}/u.test(text + url.user + url.password + (url.scheme === "ssh" ? url.path : "")))
    throw refuse("is not a valid URL");
  if (/^(https?|ssh):\/(?!\/)/i.test(text)) throw refuse("lacks a slash after its colon");
  if (SLASH_IN_PASSWORD.test(text))
    throw new GitbaleError(
      "USAGE",
      `the URL that ends in '${oneLine(text.slice(text.lastIndexOf("@")).replace(/[?#].*/s, ""))}' is unclear; write a / in a password as %2F, and an @ in a path as %40`,
    );
  if (url.scheme !== "ssh") {
    if (/[?#]/.test(url.path)) throw refuse("is followed by a ? or #, which a repository's URL may not have");
    if (!URL.canParse(httpAddressOf(url))) throw refuse("is not a valid URL");
    keepSecret(url.password ?? "");
    return url;
  }
  // ssh would read a leading hyphen as an option. The user's ssh config may also put the host and user into a shell
  // command, so characters that are special to a shell are refused too.
  if ([url.user ?? "", url.host, url.path].some((part) => part.startsWith("-")))
    throw refuse("has a user, host or path that starts with a hyphen");
  if (!/^[\w.:%-]+$/.test(url.host) || /[\s'"`$;&|<>(){}]/.test(url.user ?? ""))
    throw refuse("is not a valid URL");
  if (url.path === "") throw refuse("names no repository");
  return url;
}

function parseWithScheme(text: string): RemoteUrl | undefined {
  const [, typed, userInfo, host, port = "", path = ""] = WITH_SCHEME.exec(text) ?? [];
  if (typed === undefined) return undefined;
  const scheme = typed.toLowerCase().replace(/^git\+(?=ssh$)|(?<=^ssh)\+git$/, "") as RemoteUrl["scheme"];
  const [user, password] = userInfo ? userInfo.split(/:(.*)/s, 2).map(percentDecoded) : [];
  return {
    scheme,
    user,
    password,
    host: host.replace(/^\[|\]$/g, ""),
    port,
    path: scheme === "ssh" ? percentDecoded(path).replace(/^\/~/, "~") : path.replace(/\/+$/, ""),
  };
}

function parseLikeScp(text: string): RemoteUrl | undefined {
  const [, innerUser, innerHost, port = "", user = innerUser, host = innerHost, path] =
    LIKE_SCP.exec(text) ?? [];
  return path === undefined
    ? undefined
    : { scheme: "ssh", user, host: host.replace(/^\[|\]$/g, ""), port, path };
}

/** The URL as text, without its user and password. */
export function httpAddressOf({ scheme, host, port, path }: RemoteUrl): string {
  return `${scheme}://${host.includes(":") ? `[${host}]` : host}${port && `:${port}`}${path}`;
}

/** The default name in a store for the repository at a URL: the URL's path without `.git`. */
export function nameOfUrl({ scheme, host, path }: RemoteUrl): string {
  const name = (scheme === "ssh" ? path : percentDecoded(path)).replace(/^\/+|\/+$/g, "");
  return name.replace(/(?<=.)\/?\.git$/s, "") || host;
}

/**
 * Returns a string that is equal for two URLs only if they surely name the same repository. It tells `x` from `x.git`,
 * which may be two repositories. For ssh it includes the user, since two users may each have their own `x`.
 */
export function identityOfUrl({ scheme, user, host, port, path }: RemoteUrl): string {
  const server = `${host.toLowerCase()}:${port === USUAL_PORTS[scheme] ? "" : port}`;
  return scheme === "ssh" ? `${user ?? ""}@${server}:${path}` : `//${server}${path.replace(/%40/g, "@")}`;
}

/** Applies `url.BASE.insteadOf`, of which the longest match wins. For a push, `pushInsteadOf` comes first. */
export function rewritten(config: Config, url: string, isPush: boolean): string {
  for (const suffix of isPush ? [".pushinsteadof", ".insteadof"] : [".insteadof"]) {
    const [best] = config.entries
      .filter(
        ({ key, value }) => key.startsWith("url.") && key.endsWith(suffix) && url.startsWith(value ?? "\0"),
      )
      .sort((a, b) => (b.value as string).length - (a.value as string).length);
    if (best) return best.key.slice("url.".length, -suffix.length) + url.slice(best.value?.length);
  }
  return url;
}
