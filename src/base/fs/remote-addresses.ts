import { GitbaleError } from "../core/errors.js";
import { type FileSystem, linkStatusOf, unlessItFails } from "./file-system.js";

const RESTIC_BACK_END = /^(sftp|rest|s3|b2|azure|gs|swift|rclone|local):/;

/** The forms of a remote address. A scheme or host name must have at least two characters, because `C:/` is a path. */
const REMOTE_SPELLINGS = [
  /^[a-z][a-z0-9+.-]+:\/\//i,
  // `user@host:`, but not a name such as `project@2031-12-24T02:15`, which has a time in place of the host.
  /^[^/\\:]+@(?![\d_T-]+:\d)[^/\\]+:/,
  /^(localhost|\d+(\.\d+){3}|\[[^/\\]*:[^/\\]*\]):/,
  /^\w[\w.-]+:([/~]|$)/,
  RESTIC_BACK_END,
];

function isRemoteAddress(fs: FileSystem, path: string): boolean {
  return (
    REMOTE_SPELLINGS.some((spelling) => spelling.test(path)) && !unlessItFails(() => linkStatusOf(fs, path))
  );
}

/**
 * Whether `text`, a repository to write to, is a URL. A plain `host:path` does not count, because it may be the name of
 * a new folder.
 */
export function isUrlToWrite(fs: FileSystem, text: string): boolean {
  return isRemoteAddress(fs, text) && !RESTIC_BACK_END.test(text);
}

/** Whether `text`, a repository to read from, is a URL. It never is if a local file or folder has that name. */
export function isUrl(fs: FileSystem, text: string | undefined): text is string {
  if (typeof text !== "string" || RESTIC_BACK_END.test(text)) return false;
  return isRemoteAddress(fs, text) || mayBeRemoteAddress(fs, text);
}

/**
 * Throws if `path` looks like a remote address. Treating it as a local path would let the user believe that the data
 * has left the machine.
 */
export function refuseRemoteAddress(fs: FileSystem, path: string, advice = "name a local path"): void {
  if (!isRemoteAddress(fs, path)) return;
  const shown = path.replace(/(:\/\/[^/:@]*):[^/]*@/, "$1@");
  throw new GitbaleError(
    "UNSUPPORTED",
    `'${shown}' looks like a remote address, which gitbale cannot use here; ${advice}. If it is a local name, put ./ before it`,
  );
}

/**
 * Whether `path` has scp's form `host:path`, which is also a valid file name. False if such a file exists, or if the
 * colon is part of a time such as `02:15`.
 */
export function mayBeRemoteAddress(fs: FileSystem, path: string): boolean {
  return (
    /^\w[\w.-]+:/.test(path) && !/^[^:]*\d:\d/.test(path) && !unlessItFails(() => linkStatusOf(fs, path))
  );
}
