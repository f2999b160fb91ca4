import { join } from "node:path";
import { before } from "../../base/core/times.js";
import { makeFoldersDurably, writeFileDurably } from "../../base/durable/durable.js";
import { statusOf } from "../../base/fs/file-system.js";
import type { Config } from "../../format/config/config.js";
import type { Repository } from "../../repository/gitdir/repository.js";

/** The default grace period: how long an unreachable object is kept, in case Git is about to use it. */
const DEFAULT_GRACE = "2w";

/** This file's modification time is when `restartGracePeriod` was last called. */
const LOST_REF_FILE = "objects/info/gitbale-lost-ref";

/**
 * Gives every unreachable object a new grace period. Call it before removing a stale file that may have protected
 * objects, such as an empty ref, because nothing shows which objects those were.
 */
export function restartGracePeriod({ fs, commonDir }: Repository): void {
  makeFoldersDurably(fs, join(commonDir, "objects", "info"));
  writeFileDurably(fs, join(commonDir, LOST_REF_FILE), Buffer.alloc(0));
}

const GITS_UNITS: Record<string, string> = {
  second: "s",
  minute: "min",
  hour: "h",
  day: "d",
  week: "w",
  month: "mo",
  year: "y",
};

/** Returns the cutoff time from `gc.pruneExpire`. `never`, or a form that gitbale cannot parse, keeps everything. */
function configuredCutoff(config: Config, now: number): number {
  const text = config.get("gc.pruneexpire")?.toLowerCase() ?? "now";
  const [, count, unit] = /^(\d{1,6})[. ]?([a-z]+?)s?([. ]ago)?$/.exec(text) ?? [];
  if (text === "now" || text === "all") return now;
  if (text === "yesterday") return before(now, text);
  return Object.hasOwn(GITS_UNITS, unit) ? Math.max(0, before(now, count + GITS_UNITS[unit])) : 0;
}

/** Returns the cutoff time: an unreachable object may be removed only if it was written before then. */
export function expiryCutoff({ fs, commonDir, config }: Repository, now: number, grace?: string): number {
  const cutoff =
    grace === undefined
      ? Math.min(before(now, DEFAULT_GRACE), configuredCutoff(config, now))
      : before(now, grace);
  // `gc.recentObjectsHook` names a program that lists more objects to keep. gitbale does not run it, so it keeps all.
  if (config.get("gc.recentobjectshook") !== undefined) return 0;
  return (statusOf(fs, join(commonDir, LOST_REF_FILE))?.mtimeMs ?? -Infinity) >= cutoff ? 0 : cutoff;
}
