/**
 * If a rebase, histedit or merge is killed while it merges files, the work tree has only part of a commit's changes.
 * This file in `.got` records that, so that the command that continues can merge the rest before it commits.
 */

import { Progress } from "../terminal/progress.js";
import type { Terminal } from "../terminal/terminal.js";
import { gotCommandIn } from "../worktree/advice.js";
import { type Operation, operationUnderWay, refused } from "../worktree/preconditions.js";
import { OWN_REFS, type WorkTree } from "../worktree/work-tree.js";
import { ChangeMerger } from "./merge-changes.js";

const JOURNAL = "gitbale-merging";

/** Records in `.got` that `commit` is about to be merged. Call it before setting the operation's `commit` ref. */
export function announceMerge(tree: WorkTree, operation: Operation, commit: string): void {
  tree.writeMeta(JOURNAL, `${commit} ${tree.base} ${operation}`);
}

export function isMergeUnfinished(tree: WorkTree, commit: string): boolean {
  return tree.readMeta(JOURNAL)?.startsWith(`${commit} ${tree.base}`) === true;
}

/**
 * Ends a rebase, histedit or merge. `leave` must make the single change after which the operation counts as over. The
 * operation's remaining refs are then deleted.
 */
export function endOperation(tree: WorkTree, operation: Operation, leave: () => void): void {
  tree.writeMeta(JOURNAL, `ended ${operation}`);
  leave();
  clearEndedOperation(tree);
}

/**
 * Deletes the refs of a rebase, histedit or merge that has ended, or was killed while starting or ending. A copy of a
 * work tree uses the same ref names. So if this work tree has no journal file, the refs belong to a copy, and are kept.
 */
export function clearEndedOperation(tree: WorkTree): void {
  const operation = tree.readMeta(JOURNAL)?.split(" ").at(-1);
  if (operation === undefined || operationUnderWay(tree)) return;
  const refs = tree.repository
    .refsBelow(`${OWN_REFS}/${operation}`)
    .filter((name) => name.endsWith(`-${tree.uuid}`));
  tree.repository.setRefs(Object.fromEntries(refs.map((name) => [name, undefined])));
  tree.removeMeta(JOURNAL);
}

/** Merges the commit that `announceMerge` recorded, and then removes that record. */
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
  tree.removeMeta(JOURNAL);
  progress.printTotals("merge");
  return progress;
}

/** Makes the error that tells the user why a merge, rebase or histedit has stopped, and how to continue it. */
export function stoppedFor(tree: WorkTree, progress: Progress, command: string): Error {
  const tasks = [
    ...(progress.count("C") > 0 ? ["resolve the conflicts"] : []),
    ...([..."!d?~"].some((code) => progress.count(code) > 0)
      ? ["bring in by hand the changes that were not merged"]
      : []),
  ];
  return refused(
    `the ${command} has stopped: ${tasks.join(" and ")}, then run ${gotCommandIn(tree.files.root, command, "-c")}; -a gives it up`,
  );
}
