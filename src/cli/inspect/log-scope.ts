import type { Work } from "../../base/core/work.js";
import { hasEverHad, walkLog } from "../../inspect/history/log.js";
import type { Commit } from "../../inspect/read/commits.js";
import type { OpenedSource } from "./with-source.js";

export interface LogScope {
  start: Commit;
  /** The path whose history is shown, or "" for all files. */
  path: string;
  /** For `A..B`, the ids of all commits that A reaches. */
  excluded: Set<string>;
}

/**
 * Interprets the operand of `log`: as a path if the history has such a path, and otherwise as a revision or a range.
 */
export function* logScope(
  source: OpenedSource,
  { commit, merged }: { commit?: string; merged?: boolean },
  typed: string | undefined,
): Work<LogScope> {
  const { reader, revisions } = source;
  const excluded = new Set<string>();
  if (
    typed === undefined ||
    commit !== undefined ||
    !revisions.mayBeRevision(typed) ||
    (yield* isPathOfHistory(source, typed, merged))
  ) {
    const start = yield* revisions.commit(commit);
    return { start, path: typed === undefined ? "" : revisions.path(start, typed), excluded };
  }
  const { base, tip } = yield* revisions.range(typed);
  for (const each of base ? walkLog(reader, base, { withMerged: true }) : []) {
    if (each) excluded.add(each.id);
    yield;
  }
  return { start: tip, path: "", excluded };
}

function* isPathOfHistory(
  { reader, revisions }: OpenedSource,
  typed: string,
  withMerged: boolean | undefined,
): Work<boolean> {
  if (!reader.source.head) return false;
  const head = yield* revisions.commit();
  return yield* hasEverHad(reader, head, revisions.path(head, typed), withMerged);
}
