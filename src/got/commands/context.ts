import { GitbaleError } from "../../base/core/errors.js";
import { linkStatusOf } from "../../base/fs/file-system.js";
import { absolutePath, pathBelow, realPathToBe } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import type { GotRepository } from "../repository/got-repository.js";
import { normalizedPath } from "../repository/paths.js";
import type { Options } from "../terminal/options.js";
import type { Terminal } from "../terminal/terminal.js";
import type { WorkTree } from "../worktree/work-tree.js";

export interface Context {
  job: Job;
  terminal: Terminal;
  options: Options;
}

/** The context of a command that needs a repository. `tree` is set if the command runs inside a Got work tree. */
export interface InRepository extends Context {
  repository: GotRepository;
  tree?: WorkTree;
}

export interface InWorkTree extends InRepository {
  tree: WorkTree;
}

/**
 * Converts a typed path to a path from the top of the repository's trees. In a Git work tree, a path that exists on
 * disk is relative to the current folder.
 */
export function pathInRepository({ job, repository, tree }: InRepository, typed: string): string {
  if (tree) {
    const isFromTop =
      typed.startsWith("/") && pathBelow(tree.files.root, realPathToBe(job.fs, typed)) === undefined;
    return tree.inRepository(tree.resolve(isFromTop ? tree.files.root + typed : typed));
  }

  const { workTree } = repository.git;
  const exists = workTree && linkStatusOf(job.fs, typed);
  const below = exists ? pathBelow(workTree, absolutePath(job.fs, typed)) : undefined;
  return normalizedPath(below ?? typed);
}

export function needWorkTree(context: InRepository): InWorkTree {
  if (context.tree) return { ...context, tree: context.tree };
  throw noWorkTree();
}

export function noWorkTree(): Error {
  return new GitbaleError("NOT_FOUND", "this folder is in no Got work tree; the checkout command makes one");
}
