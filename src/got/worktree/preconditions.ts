/** The checks that a command makes before it changes a work tree. */

import { GitbaleError } from "../../base/core/errors.js";
import { BRANCHES } from "../../format/refs/names.js";
import { changesBetweenCommits } from "../repository/changes.js";
import { isAtOrBelow } from "../repository/paths.js";
import { gotCommandIn } from "./advice.js";
import { hasMixedCommits } from "./file-index.js";
import { localChanges } from "./status.js";
import { OWN_REFS, type WorkTree } from "./work-tree.js";

export type Operation = "rebase" | "histedit" | "merge";

export function refused(message: string): GitbaleError {
  return new GitbaleError("REFUSED", message);
}

export function operationUnderWay(tree: WorkTree): Operation | undefined {
  if (tree.repository.hasRef(tree.ownRef("merge/branch"))) return "merge";
  const name = (["rebase", "histedit"] as const).find((each) => tree.branch === tree.ownRef(`${each}/tmp`));
  return hasLostBranch(tree) ? undefined : name;
}

/** Whether the temporary branch of a rebase or histedit is gone, as after a fetch that prunes a mirror. */
export function hasLostBranch({ repository, branch }: WorkTree): boolean {
  return isAtOrBelow(branch, OWN_REFS) && !repository.hasRef(branch);
}

/**
 * Throws if the temporary branch of a rebase or histedit is gone. The commits made so far are then reachable only from
 * the work tree's base commit, and could be lost.
 */
export function refuseLostBranch(tree: WorkTree): void {
  if (hasLostBranch(tree))
    throw refused(
      `${tree.branch} has been deleted; got branch NAME, with a name of your choice, keeps the work so far`,
    );
}

/** Throws if a rebase, histedit or merge is in progress, unless it is one of the `allowed` operations. */
export function refuseOperations(tree: WorkTree, ...allowed: Operation[]): void {
  const name = operationUnderWay(tree);
  if (name && !allowed.includes(name))
    throw refused(
      `a ${name} is under way; ${gotCommandIn(tree.files.root, name, "-c")} continues it, and -a gives it up`,
    );
}

/** Throws unless the operation `name` is in progress and can be continued or aborted. */
export function needOperation(tree: WorkTree, name: Operation): void {
  refuseOperations(tree, name);
  refuseLostBranch(tree);
  if (!operationUnderWay(tree)) throw refused(`no ${name} is under way`);
  refuseStaged(tree);
}

export function needBranch(name: string): void {
  if (!name.startsWith(BRANCHES))
    throw refused(
      `${name} is not a branch below ${BRANCHES}, so it takes no commits; got branch NAME, with a name of your choice, makes one`,
    );
}

export function refuseStaged({ index }: WorkTree, paths = [""]): void {
  for (const { path, staged } of index.values())
    if (staged !== " " && paths.some((each) => isAtOrBelow(path, each)))
      throw refused(`${path} has staged changes; commit or unstage them first`);
}

export function refuseMixedCommits(tree: WorkTree): void {
  if (hasMixedCommits(tree.index.values(), tree.base))
    throw refused(
      `the files are based on several commits; run ${gotCommandIn(tree.files.root, "update")} first`,
    );
}

export function needClean(tree: WorkTree): void {
  refuseMixedCommits(tree);
  refuseStaged(tree);
  const [changed] = localChanges(tree);
  if (changed) throw refused(`${changed.path} has local changes; commit or revert them first`);
}

export function needUpToDate({ repository, branch, base, files }: WorkTree): void {
  if (repository.tipOf(branch) !== base)
    throw refused(
      `the work tree is not at the tip of ${branch}; run ${gotCommandIn(files.root, "update")} first`,
    );
}

/** Throws if the changes between two commits touch paths outside the folder that this work tree has checked out. */
export function needWithinPrefix(
  { repository, prefix }: WorkTree,
  from: string | undefined,
  to: string,
): void {
  const outside =
    prefix && changesBetweenCommits(repository, from, to).find(({ path }) => !isAtOrBelow(path, prefix));
  if (outside) throw refused(`commit ${to} changes ${outside.path}, and this work tree holds only ${prefix}`);
}
