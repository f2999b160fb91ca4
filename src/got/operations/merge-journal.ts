/**
 * A rebase, histedit or merge that is killed while it merges files has only a part of a change in the work tree. A file
 * in `.got` says so, and the command that continues then merges the rest before it commits.
 */
import { Progress } from "../terminal/progress.js";
import type { Terminal } from "../terminal/terminal.js";
import { refused } from "../worktree/preconditions.js";
import type { WorkTree } from "../worktree/work-tree.js";
import { ChangeMerger } from "./merge-changes.js";

const JOURNAL = "gitbale-merging";

/** Must come before the ref that names `commit` as the one being merged. */
export function announceMerge(tree: WorkTree, commit: string): void {
  tree.writeMeta(JOURNAL, `${commit} ${tree.base}`);
}

export function isMergeUnfinished(tree: WorkTree, commit: string): boolean {
  return tree.readMeta(JOURNAL) === `${commit} ${tree.base}`;
}

export function forgetMerge(tree: WorkTree): void {
  tree.removeMeta(JOURNAL);
}

/** Does the merge that was announced. */
export function mergeAnnounced(
  tree: WorkTree,
  terminal: Terminal,
  from: string | undefined,
  commit: string,
  isRepeated: boolean,
): Progress {
  const progress = new Progress(terminal);
  new ChangeMerger(tree, from, commit).run(progress, isRepeated);
  tree.save();
  forgetMerge(tree);
  progress.printTotals("merge");
  return progress;
}

export function stoppedFor(progress: Progress, command: string): Error {
  const tasks = [
    ...(progress.count("C") > 0 ? ["resolve the conflicts"] : []),
    ...([..."!d?~"].some((code) => progress.count(code) > 0)
      ? ["bring in by hand the changes that were not merged"]
      : []),
  ];
  return refused(
    `the ${command} has stopped: ${tasks.join(" and ")}, then run \`gitbale got ${command} -c\`; -a gives it up`,
  );
}
