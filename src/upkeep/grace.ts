import { join } from "node:path";
import { makeFoldersDurably, writeFileDurably } from "../base/durable.js";
import { statusOf } from "../base/file-system.js";
import { before } from "../base/times.js";
import type { Repository } from "../repository/repository.js";

/** How long an unreachable object is spared, as Git may be about to use it. */
const DEFAULT_GRACE = "2w";

/** Its time is when an empty ref file was last removed. */
const LOST_REF_FILE = "objects/info/gitbale-lost-ref";

/** A crash can empty a ref. Nothing tells which objects it held, so all of them get a new grace period. */
export function noteLostRef({ fs, commonDir }: Repository): void {
  makeFoldersDurably(fs, join(commonDir, "objects", "info"));
  writeFileDurably(fs, join(commonDir, LOST_REF_FILE), Buffer.alloc(0));
}

/** The time before which an unreachable object must have been written, to be removed. */
export function expiryCutoff({ fs, commonDir }: Repository, now: number, grace = DEFAULT_GRACE): number {
  const cutoff = before(now, grace);
  return (statusOf(fs, join(commonDir, LOST_REF_FILE))?.mtimeMs ?? -Infinity) >= cutoff ? 0 : cutoff;
}
