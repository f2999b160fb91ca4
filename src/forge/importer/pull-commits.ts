/** Finds the two commits between which a pull request's diff lies. */
import type { Job } from "../../base/jobs/job.js";
import type { Issue } from "../../format/forge/metadata.js";
import { COMMIT } from "../../format/object/types.js";
import { BRANCHES } from "../../format/refs/names.js";
import { resolveRef } from "../../format/refs/ref-store.js";
import { commitsAmong } from "../../repository/objects/trees.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { CommitWalk } from "../../repository/walk/commit-walk.js";
import type { OpenSnapshot } from "../projects/open-project.js";
import { pullHeads } from "../projects/translation.js";

export interface PullCommits {
  head?: string;
  base?: string;
}

/** Returns the commits of each pull request by its saved number. A commit that the snapshot lacks is left out. */
export async function findPullCommits(
  job: Job,
  code: OpenSnapshot,
  issues: Iterable<Issue>,
): Promise<Map<number, PullCommits>> {
  const { store, shallow } = code.source;
  const heads = pullHeads(code.refs);
  const present = (id: string | undefined): string | undefined =>
    id && /^[0-9a-f]+$/.test(id) ? commitsAmong(store, [id])[0] : undefined;
  const found = new Map<number, PullCommits>();
  for (const { number, pull } of issues) {
    if (!pull) continue;
    // The refs were read after the metadata, so they are the newer record.
    const head = present(heads.get(number) ?? pull.head.commit);
    const history = new CommitHistory(store, shallow);
    // After a merge the base branch has the head, so only the branch as it was before shows where the diff starts.
    const merge = present(pull.merged?.commit);
    const before = merge
      ? history.parentIdsOf(merge)[0]
      : present(resolveRef(code.refs, BRANCHES + pull.base.branch));
    const base =
      present(pull.base.mergeBase) ?? (head && before && (await mergeBase(job, history, head, before)));
    found.set(number, { head, base: base || before });
  }
  return found;
}

/** The newest commit at which the history that only `head` has meets the history of `other`. */
async function mergeBase(
  job: Job,
  history: CommitHistory,
  head: string,
  other: string,
): Promise<string | undefined> {
  const { objects } = history;
  const [tip, excluded] = [head, other].map((id) => objects.meet(Buffer.from(id, "hex"), 0, COMMIT));
  const walk = new CommitWalk(history);
  walk.exclude(excluded);
  walk.want(tip);
  await job.run(walk.run({ done: 0 }));
  if (!objects.isIncluded(tip)) return head;
  const [newest] = walk.visited
    .filter((commit) => objects.isIncluded(commit))
    .flatMap((commit) =>
      Array.from({ length: history.parentCount(commit) }, (_, i) => history.parent(commit, i)),
    )
    .filter((parent) => !objects.isIncluded(parent) && history.read(parent))
    .sort((a, b) => history.time(b) - history.time(a));
  return newest === undefined ? undefined : objects.hex(newest);
}
