/**
 * A rebase, histedit or merge that is killed while it merges files has only a part of a change in the work tree. A file
 * in `.got` says so, and the command that continues then merges the rest before it commits.
 */

import { Progress } from "../terminal/progress.js";
import type { Terminal } from "../terminal/terminal.js";
import { gotCommandIn } from "../worktree/advice.js";
import { type Operation, operationUnderWay, refused } from "../worktree/preconditions.js";
import { OWN_REFS, type WorkTree } from "../worktree/work-tree.js";
import { ChangeMerger } from "./merge-changes.js";

const JOURNAL = "gitbale-merging";

/** Must come before the ref that names `commit` as the one being merged. */
export function announceMerge(tree: WorkTree, operation: Operation, commit: string): void {
  tree.writeMeta(JOURNAL, `${commit} ${tree.base} ${operation}`);
}

export function isMergeUnfinished(tree: WorkTree, commit: string): boolean {
  return tree.readMeta(JOURNAL)?.startsWith(`${commit} ${tree.base}`) === true;
}

/** `leave` makes the operation no longer be under way. Its other refs go after that. */
export function endOperation(tree: WorkTree, operation: Operation, leave: () => void): void {
  tree.writeMeta(JOURNAL, `ended ${operation}`);
  leave();
  clearEndedOperation(tree);
}

/** Also for one that was killed as it began or ended. Without the file, such refs are those of a copy of the work tree. */
export function clearEndedOperation(tree: WorkTree): void {
  const operation = tree.readMeta(JOURNAL)?.split(" ").at(-1);
  if (operation === undefined || operationUnderWay(tree)) return;
  const refs = tree.repository
    .refsBelow(`${OWN_REFS}/${operation}`)
    .filter((name) => name.endsWith(`-${tree.uuid}`));
  tree.repository.setRefs(Object.fromEntries(refs.map((name) => [name, undefined])));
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
  tree.removeMeta(JOURNAL);
  progress.printTotals("merge");
  return progress;
}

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
