/** Finds a repository's LFS server as Git LFS does. */

import * as v from "valibot";
import { keepSecret } from "../../base/core/secrets.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { Config } from "../../format/config/config.js";
import { parseConfig } from "../../format/config/config-syntax.js";
import { protocolError } from "../../format/protocol/errors.js";
import { basicAuthorization } from "../settings/credentials.js";
import { runProgram } from "../settings/programs.js";
import { httpAddressOf, parseUrl, type RemoteUrl, rewritten } from "../settings/remote-url.js";
import { sshCommand } from "../settings/ssh-command.js";
import { HttpSession } from "../transport/http-session.js";
import { SSH_FAILED, sshFailure } from "../transport/ssh-transport.js";

export type Operation = "download" | "upload";

/**
 * A `Link` (a URL from the LFS server) counts as expired this long before it really expires, so that it cannot expire
 * just before the request is sent.
 */
const MARGIN_MS = 5000;

/** The messages that Git LFS takes to mean that a server has no `git-lfs-authenticate`. Gerrit gives the first. */
const NO_SUCH_COMMAND = /git-lfs-authenticate: (not found|no such file)/i;
/** How shells, `git-shell` and gitolite refuse any command that they do not know. */
const UNKNOWN_COMMAND = /unrecognized command|command not found|unknown git/i;

/** Where to send a request, with what headers, and until when. */
export interface Link {
  url: URL;
  headers: Record<string, string>;
  expires: number;
}

export const linkSchema = v.pipe(
  v.object({
    href: v.pipe(
      v.string(),
      v.check((href) => /^https?:\/\//i.test(href) && URL.canParse(href)),
    ),
    header: v.nullish(v.record(v.string(), v.string())),
    expires_in: v.nullish(v.number()),
    expires_at: v.nullish(v.string()),
  }),
  v.transform(({ href, header, expires_in, expires_at }): Link => {
    const headers = Object.entries(header ?? {}).map(([name, value]) => [name.toLowerCase(), value]);
    for (const [name, value] of headers)
      if (name === "authorization") keepSecret(value.split(" ").at(-1) as string);
    // Servers written in Go send a date in the year 1 for a URL that never expires.
    const end = expires_in ? Date.now() + 1000 * expires_in : Date.parse(expires_at ?? "");
    return {
      url: new URL(href),
      headers: Object.fromEntries(headers),
      expires: end > 0 ? end - MARGIN_MS : Infinity,
    };
  }),
);

/**
 * The HTTP URL of the LFS server that a `.lfsconfig` names. An ssh URL is ignored: a file in a repository must not make
 * gitbale log in to a host by ssh.
 */
export function urlInLfsConfig(text: string): string | undefined {
  const config = new Config(unlessItFails(() => parseConfig(text, ".lfsconfig")) ?? []);
  const url = config.get("lfs.url") ?? config.get("remote.origin.lfsurl");
  return url && /^https?:\/\//i.test(url) ? url : undefined;
}

/** The Git server whose LFS server is wanted. */
export interface GitServer {
  config: Config;
  url: RemoteUrl;
  /** The session and the repository's URL if Git is reached over HTTP, and `undefined` over ssh. */
  http: { session: HttpSession; base: string } | undefined;
}

export interface Endpoint extends Link {
  session: HttpSession;
}

/**
 * Finds the LFS server. The user's `lfs.url` comes first, then `fromRepository`, which is the URL in the repository's
 * `.lfsconfig`, and last an address derived from the Git server's.
 */
export async function findEndpoint(
  job: Job,
  server: GitServer,
  operation: Operation,
  fromRepository: string | undefined,
): Promise<Endpoint> {
  const { config, http } = server;
  const configured = (operation === "upload" && config.get("lfs.pushurl")) || config.get("lfs.url");
  const named = configured || fromRepository;
  const url = named ? parseUrl(rewritten(config, named, operation === "upload")) : server.url;
  const at = (address: string): Link => ({ url: new URL(address), headers: {}, expires: Infinity });
  const link =
    url.scheme === "ssh"
      ? ((await authenticateBySsh(job, config, url, operation)) ?? at(guessLfsUrl(url)))
      : at(named || !http ? httpAddressOf(url) : lfsUrlOf(http.base));
  if (named && url.scheme !== "ssh" && url.password !== undefined)
    link.headers.authorization = basicAuthorization({ username: url.user, password: url.password });
  if (http && (!configured || link.url.origin === new URL(http.base).origin))
    return { ...link, session: http.session };
  // `home` is the only origin that may get a login that is not tied to a host, such as `default` in `.netrc`. So `home`
  // must come from a URL that the user has named, and never from `.lfsconfig`.
  const home = configured ? link.url : new URL(guessLfsUrl(server.url));
  // The user of an ssh URL, such as `git`, is an account for ssh only.
  const username = configured && url.scheme !== "ssh" ? url.user : undefined;
  return { ...link, session: new HttpSession(job, config, home, { username }) };
}

function lfsUrlOf(repository: string): string {
  return `${repository.replace(/\.git$/, "")}.git/info/lfs`;
}

/** The LFS server that Git LFS assumes for an ssh URL: the same host and path, over HTTPS. */
function guessLfsUrl(url: RemoteUrl): string {
  return lfsUrlOf(httpAddressOf({ ...url, scheme: "https", port: "", path: url.path.replace(/^\/?/, "/") }));
}

/** Runs `git-lfs-authenticate` on the server. Returns `undefined` if the server has no such command. */
async function authenticateBySsh(
  job: Job,
  config: Config,
  url: RemoteUrl,
  operation: Operation,
): Promise<Link | undefined> {
  const command = await sshCommand(job, config, url, ["git-lfs-authenticate", operation]);
  const { code, output, stderr } = await runProgram(job, command, "");
  if (code && NO_SUCH_COMMAND.test(stderr)) return undefined;
  if (code === null || code === SSH_FAILED) throw sshFailure(SSH_FAILED, stderr);
  if (code === 127 || (code !== 0 && UNKNOWN_COMMAND.test(stderr))) return undefined;
  if (code !== 0) throw sshFailure(code, stderr);
  const answer = unlessItFails(() => JSON.parse(output));
  // An answer may have only the headers, which Git LFS then sends to the address that it guesses.
  const link = v.safeParse(linkSchema, answer && { ...answer, href: answer.href || guessLfsUrl(url) });
  if (link.success) return link.output;
  throw protocolError("no address in reply to git-lfs-authenticate");
}
