import { parseLog } from "../../../format/refs/log-text.js";
import { BRANCHES } from "../../../format/refs/names.js";

/**
 * The branch that HEAD was last put on, going by HEAD's reflog. Returns `null` if a rebase detached HEAD, and nothing
 * if the reflog does not say.
 */
export function loggedBranchOf(log: Buffer | undefined): string | null | undefined {
  for (const { message } of parseLog(log ?? Buffer.alloc(0)).reverse()) {
    const [, short] = /^checkout: moving from \S+ to (\S+)/.exec(message) ?? [];
    const [, full] =
      /^(?:Branch: renamed \S+|.*(?:finish|finished|abort)\)?: returning) to (refs\/\S+)/.exec(message) ?? [];
    if (short ?? full) return full ?? BRANCHES + short;
    if (/^(rebase|pull)[^:]*\(start\): checkout /.test(message)) return null;
  }
  return undefined;
}
