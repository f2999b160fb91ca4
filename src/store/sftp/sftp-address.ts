/** Reads `sftp:[user@]host:path` and `sftp://[user@]host[:port]/path`. */
import { GitbaleError } from "../../base/core/errors.js";
import { oneLine } from "../../base/core/format.js";
import { percentDecoded } from "../../network/settings/remote-url.js";
import type { SshServer } from "../../network/settings/ssh-command.js";

const AS_URL = /^sftp:\/\/(?:([^/]*)@)?(\[[^\]/]*\]|[^/:]*)(?::(\d*))?(\/.*)$/is;
const LIKE_SCP = /^sftp:(?:([^/:]*)@)?(\[[^\]/]*\]|[^/:]*):()(.*)$/is;
/** A colon before an @ in the place of the user. A password may have a slash, so in a URL only a port may precede one. */
const WITH_PASSWORD = /^sftp:(\/\/(?!\[)[^/:]*:(?!\d*\/)|(?!\/\/)[^/:[]*:(?=[^/]*@[^/]*:)).*@/is;

export interface SftpAddress extends SshServer {
  /** The store's folder on the server. A relative path counts from the folder in which the login begins. */
  root: string;
  /** The store's address in one fixed form, whichever of the two spellings was used. */
  place: string;
}

export function parseSftpAddress(text: string): SftpAddress {
  const isUrl = /^sftp:\/\//i.test(text);
  const [, typedUser, typedHost, port, typedPath] = (isUrl ? AS_URL : LIKE_SCP).exec(text) ?? [];
  // The pattern also matches `sftp://user@[::1]/a@b`, whose colon is part of the host.
  if (/:|%3a/i.test(typedUser ?? "") || (!typedHost?.startsWith("[") && WITH_PASSWORD.test(text)))
    throw new GitbaleError(
      "USAGE",
      "an sftp store takes no password in its name; use a key, or let ssh ask for the password",
    );
  const refuse = (why: string): Error => new GitbaleError("USAGE", `'${oneLine(text)}' ${why}`);
  if (!typedHost)
    throw refuse("is not a store; write sftp:[user@]host:path or sftp://[user@]host[:port]/path");
  const decoded = (part: string): string => (isUrl ? percentDecoded(part) : part);
  const [user, host, path] = [typedUser ?? "", typedHost.replace(/^\[(.*)\]$/, "$1"), typedPath].map(decoded);
  // ssh would read a leading hyphen as an option. The user's ssh config may also put the host and user into a shell
  // command, so characters that are special to a shell are refused too.
  if (user.startsWith("-") || host.startsWith("-"))
    throw refuse("has a user or host that starts with a hyphen");
  if (!/^[\w.:%-]+$/.test(host) || /[\s'"`$;&|<>(){}]/.test(user) || /\p{Cc}/u.test(user + path))
    throw refuse("has a character that is not allowed in its user, host or path");
  if (port && !(Number(port) >= 1 && Number(port) <= 65_535))
    throw refuse("has a port that is not from 1 to 65535");
  const fromHome = isUrl ? path.replace(/^\/~/, "~") : path;
  if (/^~[^/]/.test(fromHome))
    throw refuse("names another user's home folder, which SFTP cannot find; write the whole path");
  const names = fromHome
    .replace(/^~/, "")
    .split("/")
    .filter((name) => name !== "" && name !== ".");
  const root = (fromHome.startsWith("/") ? "/" : "") + names.join("/") || ".";
  const place = [
    `sftp:${user}@${host.toLowerCase()}:${port ?? ""}`,
    root.startsWith("/") ? "" : "~",
    ...names,
  ].join("/");
  return { user: user || undefined, host, port: port ?? "", root, place };
}
