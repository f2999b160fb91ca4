/** Sorts rclone's failures. Its remote control gives only a text for each, so the text has to decide. */
import { GitbaleError } from "../../base/core/errors.js";
import { Unavailable } from "../backends/retries.js";
import { RcloneFailure, RcloneLost } from "./client.js";

/** rclone's own words for a missing file or folder, and for a folder in place of a file. */
const MISSING = /(^|: )((object|directory) not found|is a directory not a file|is not a regular file)$/;
const UNKNOWN_REMOTE =
  /didn't find section in config file|(didn't|couldn't) find backend|config name contains invalid/;
const FULL = /no space left on device|quota ?exceeded|insufficient[ _](storage|space)/i;
const DISCONNECTED =
  /connection (refused|reset|lost|closed)|closed (network |idle )?connection|broken pipe|\bEOF\b|unreachable|no route to host|no such host|server misbehaving|temporary failure|corrupted on transfer/i;
const SILENT = /timeout|timed out|deadline exceeded/i;
/** WebDAV answers "423 Locked" while another request makes the same folder. */
const BUSY =
  /\b(423 Locked|too[ _]many[ _](requests|write)|internal ?(server )?error|bad gateway|service ?unavailable|slow ?down|rate ?limit|(status ?code|error):? (429|50[0234]))/i;

export function isMissing(error: unknown): boolean {
  return error instanceof RcloneFailure && MISSING.test(error.message);
}

/** Turns a failure into gitbale's error, which is `Unavailable` if a retry may succeed. `place` names the file. */
export function translateFailure(error: unknown, place: string): unknown {
  if (error instanceof RcloneLost) return new Unavailable("disconnected", error.message, error);
  if (!(error instanceof RcloneFailure)) return error;
  // Paths and URLs are left out, since a repository may be called `timeout`.
  const words = error.message.replace(/"[^"]*"|\S*\/\S{2,}/g, "");
  const problem = `rclone: ${error.message}`;
  if (UNKNOWN_REMOTE.test(words))
    return new GitbaleError(
      "USAGE",
      `${place}: rclone has no such remote; \`rclone listremotes\` shows those that it has`,
    );
  // With this cause, `forget` takes its lock on full storage as it does on a full disk.
  if (FULL.test(words) && !BUSY.test(words))
    return new GitbaleError("IO", `${place}: ${problem}`, { cause: { code: "ENOSPC" } });
  if (BUSY.test(words)) return new Unavailable("busy", problem, error);
  if (SILENT.test(words)) return new Unavailable("silent", problem, error);
  if (DISCONNECTED.test(words)) return new Unavailable("disconnected", problem, error);
  return new GitbaleError("IO", `${place}: ${problem}`, { cause: error });
}
