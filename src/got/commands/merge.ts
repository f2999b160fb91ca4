import { symbolic, targetOf } from "../../format/refs/ref-store.js";
import { baseAllFiles, commitFiles, committable } from "../operations/commit.js";
import {
  announceMerge,
  endOperation,
  isMergeUnfinished,
  mergeAnnounced,
  stoppedFor,
} from "../operations/merge-journal.js";
import { refusePicks } from "../operations/picked-commits.js";
import { giveUp } from "../operations/revert.js";
import { updateTo } from "../operations/update.js";
import { mergeBase } from "../repository/ancestry.js";
import { changesBetweenCommits, isFileChange } from "../repository/changes.js";
import { signedNow } from "../repository/new-objects.js";
import { needAuthor } from "../repository/settings.js";
import { Progress } from "../terminal/progress.js";
import {
  needBranch,
  needClean,
  needOperation,
  needUpToDate,
  needWithinPrefix,
  refused,
  refuseOperations,
} from "../worktree/preconditions.js";
import { localChanges } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import type { InWorkTree } from "./context.js";

interface Merge {
  /** The name of the ref that is being merged. `tip` is its commit. */
  name: string;
  tip: string;
  base: string | undefined;
}

export function merge(context: InWorkTree): void {
  const { terminal, options, repository, tree } = context;
  for (const letters of ["acM", "acn"]) options.atMostOneOf(letters);
  options.onlyWith("C", "c");
  const [typed] = options.expectOperands(options.has("ac") ? 0 : 1);
  refusePicks(tree);
  if (typed !== undefined) return void start(context, repository.needRef(typed));
  needOperation(tree, "merge");
  const name = targetOf(repository.refs.get(tree.ownRef("merge/branch"))) as string;
  const tip = repository.refs.get(tree.ownRef("merge/commit"));
  const head = repository.commit(repository.tipOf(tree.branch));
  // If the branch already has the merge commit, an earlier run was killed just after making it.
  const isDone = tip !== undefined && head.parents[1] === tip;
  if (options.has("a") || isDone) {
    repository.setRefs({ [tree.ownRef("merge/commit")]: isDone ? tip : undefined });
    if (isDone) updateTo(tree, head.id, new Progress(terminal, () => undefined));
    else giveUp(tree, terminal, tree.base, tip ? { from: tree.base, to: tip } : undefined);
    leave(tree);
    return void terminal.print(
      isDone ? `Merged ${name} into ${tree.branch}: ${head.id}` : `Merge of ${name} aborted`,
    );
  }
  if (!tip)
    throw refused(
      `the merge was being given up, or ${tree.ownRef("merge/commit")} has been deleted; -a ends it, and reverts all local changes`,
    );
  if (head.id !== tree.base)
    throw refused(`${tree.branch} has moved meanwhile; give the merge up with -a, update, and merge again`);
  const base = mergeBase(repository, tree.base, tip);
  const progress = isMergeUnfinished(tree, tip) ? mergeAnnounced(tree, terminal, base, tip, true) : undefined;
  if (progress?.needsAttention) throw stoppedFor(tree, progress, "merge");
  finish(context, { name, tip, base });
}

function start(context: InWorkTree, name: string): void {
  const { terminal, options, repository, tree } = context;
  refuseOperations(tree);
  needBranch(tree.branch);
  needAuthor(context);
  const tip = repository.tipOf(name);
  const base = mergeBase(repository, repository.tipOf(tree.branch), tip);
  needWithinPrefix(tree, base, tip);
  needClean(tree);
  needUpToDate(tree);
  if (base === tree.base && !options.has("M")) {
    if (options.has("n"))
      throw refused(`${name} is based on ${tree.branch}, so -n has no merge to stop; -M makes one`);
    terminal.print(`Forwarding ${tree.branch} to ${name}`);
    const progress = new Progress(terminal);
    updateTo(tree, tip, progress, { refs: { [tree.branch]: tip } });
    terminal.print(progress.didSomething ? `Updated to commit ${tip}` : "Already up-to-date");
    return void progress.printTotals("update");
  }
  if (changesBetweenCommits(repository, base, tip).length === 0)
    return void terminal.print("Already up-to-date");
  announceMerge(tree, "merge", tip);
  repository.setRefs({ [tree.ownRef("merge/commit")]: tip, [tree.ownRef("merge/branch")]: symbolic(name) });
  const progress = mergeAnnounced(tree, terminal, base, tip, false);
  if (options.has("n")) return void terminal.print(`Merge of ${name} interrupted on request`);
  if (progress.needsAttention) throw stoppedFor(tree, progress, "merge");
  finish(context, { name, tip, base });
}

function finish(context: InWorkTree, { name, tip, base }: Merge): void {
  const { terminal, options, repository, tree } = context;
  const author = signedNow(needAuthor(context));
  const id = commitFiles(tree, {
    files: committable(tree, localChanges(tree), terminal, options.has("C")),
    text: { author, committer: author, message: `merge ${name} into ${tree.branch}` },
    merged: tip,
    submodules: changesBetweenCommits(repository, base, tip).filter((change) => !isFileChange(change)),
    report: (code, path) => options.has("c") && terminal.print(`${code}  ${path}`),
  });
  baseAllFiles(tree);
  leave(tree);
  terminal.print(`Merged ${name} into ${tree.branch}: ${id}`);
}

function leave(tree: WorkTree): void {
  tree.save();
  endOperation(tree, "merge", () => tree.repository.setRefs({ [tree.ownRef("merge/branch")]: undefined }));
}
