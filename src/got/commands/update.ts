/** The commands `got checkout`, `got update` and `got integrate`. */

import { basename, join } from "node:path";
import { isVacant } from "../../base/durable/staged-folder.js";
import { linkStatusOf } from "../../base/fs/file-system.js";
import { liesInside, realPathFrom, realPathToBe } from "../../base/fs/paths.js";
import { BRANCHES } from "../../format/refs/names.js";
import { finalName } from "../../format/refs/ref-store.js";
import { FOLDER } from "../../repository/objects/trees.js";
import { type UpdateOptions, updateTo } from "../operations/update.js";
import { areInLine, forkPoint } from "../repository/ancestry.js";
import { GotRepository } from "../repository/got-repository.js";
import { commitNamed } from "../repository/revisions.js";
import { Progress } from "../terminal/progress.js";
import {
  needBranch,
  needClean,
  refused,
  refuseLostBranch,
  refuseOperations,
  refuseStaged,
} from "../worktree/preconditions.js";
import { createWorkTree, META_FOLDER, WorkTree } from "../worktree/work-tree.js";
import type { Context, InWorkTree } from "./context.js";

export async function checkout({ job, terminal, options }: Context): Promise<void> {
  const { fs } = job;
  const [source, typed] = options.expectOperands(1, 2);
  const repository = new GotRepository(job, source);
  const home = realPathToBe(fs, repository.git.workTree ?? repository.git.commonDir);
  const prefix = (options.get("p") ?? "")
    .split("/")
    .filter((name) => name !== "" && name !== ".")
    .join("/");
  const root = realPathToBe(fs, typed ?? (basename(prefix || home).replace(/\.git$/, "") || "."));
  if (liesInside(fs, root, home) || liesInside(fs, home, root))
    throw refused(`the work tree ${root} and the repository ${home} would overlap`);
  if (!options.has("E") && !isVacant(fs, root))
    throw refused(`${root} is not an empty folder; -E checks out there all the same`);
  const branch = finalName(repository.refs, repository.needRef(options.get("b") ?? "HEAD"));
  const tip = repository.tipOf(branch);
  const commit = commitNamed({ repository, tree: { base: tip, branch } }, options.get("c"));
  needOnBranch(repository, commit, branch);
  if (repository.needEntry(commit, prefix).mode !== FOLDER) throw refused(`${prefix} is not a folder`);
  const shownRoot = typed === undefined || realPathFrom(fs, ".", typed) ? root : typed.replace(/\/+$/, "");
  if (!linkStatusOf(fs, join(root, META_FOLDER, "repository")))
    createWorkTree(repository, root, branch, commit, prefix);
  const tree = WorkTree.open(job, root, true);
  if (tree.prefix !== prefix || tree.repository.git.commonDir !== repository.git.commonDir)
    throw refused(`${root} is a work tree already, of another repository or with another prefix`);
  refuseOperations(tree);
  refuseLostBranch(tree);
  const base = options.has("c") || tree.branch !== branch ? commit : tree.base;
  warnOfDeletedBranch(tree, base);
  try {
    updateTo(
      tree,
      base,
      new Progress(terminal, (_, path) => (options.has("q") ? undefined : `${shownRoot}/${path}`)),
      { branch },
    );
  } finally {
    await tree.close();
  }
  terminal.print(`Checked out ${branch}: ${base}`, "Now shut up and hack");
}

export function update(context: InWorkTree): void {
  const { terminal, options, repository, tree } = context;
  refuseOperations(tree);
  refuseLostBranch(tree);
  const paths = tree.resolveAll(options.operands);
  const named = options.get("b");
  if (named !== undefined && paths.some(Boolean))
    throw options.misuse("-b switches the whole work tree, so it takes no path");
  const branch = named === undefined ? tree.branch : finalName(repository.refs, repository.needRef(named));
  const commit = options.has("c") ? commitNamed(context, options.get("c")) : repository.tipOf(branch);
  if (named === undefined && !areInLine(repository, commit, tree.base))
    throw refused(
      `${commit} is on another line of history than the work tree; name its branch with -b to switch over`,
    );
  needOnBranch(repository, commit, branch);
  const progress = new Progress(terminal, (code, path) =>
    code === "E" || options.has("q") ? undefined : path,
  );
  if (named !== undefined) announceSwitch(context, branch, commit);
  updateAndTell(context, commit, { paths, branch }, progress);
}

/** Before an update that may switch branches: throws if changes are staged, and tells the user about the switch. */
export function announceSwitch(
  { terminal, repository, tree }: InWorkTree,
  branch: string,
  commit: string,
): void {
  refuseStaged(tree);
  warnOfDeletedBranch(tree, commit);
  if (branch !== tree.branch) terminal.print(`Switching work tree from ${tree.branch} to ${branch}`);
  else if (!areInLine(repository, commit, tree.base))
    terminal.print(
      `Reference ${branch} now points at a different branch`,
      `Switching work tree from ${tree.base} to ${branch}`,
    );
}

function warnOfDeletedBranch(tree: WorkTree, commit: string): void {
  const { repository } = tree;
  if (commit !== tree.base && !repository.findRef(tree.branch))
    repository.job.findings.add(
      "got-work-tree",
      tree.branch,
      `${tree.branch} is gone, so nothing may lead to its commits now; this keeps them`,
      {
        remedy: [
          "gitbale",
          "got",
          "branch",
          "-r",
          repository.git.commonDir,
          "-c",
          tree.base,
          `kept-${tree.base.slice(0, 8)}`,
        ],
      },
    );
}

export function updateAndTell(
  { terminal, tree }: InWorkTree,
  commit: string,
  options: UpdateOptions,
  progress = new Progress(terminal),
): void {
  updateTo(tree, commit, progress, options);
  terminal.print(progress.didSomething ? `Updated to ${tree.branch}: ${commit}` : "Already up-to-date");
  progress.printTotals("update");
}

export function integrate({ terminal, options, repository, tree }: InWorkTree): void {
  const [name] = options.expectOperands(1);
  refuseOperations(tree);
  const other = repository.needRef(name.startsWith(BRANCHES) ? name : BRANCHES + name);
  needBranch(tree.branch);
  needClean(tree);
  const [commit, tip] = [other, tree.branch].map((ref) => repository.tipOf(ref));
  if (commit === tip) throw refused(`${tree.branch} has all of ${other} already`);
  if (forkPoint(repository, commit, tip) !== tip)
    throw refused(`${other} is not based on the tip of ${tree.branch}; rebase it first`);
  const progress = new Progress(terminal);
  updateTo(tree, commit, progress, { refs: { [tree.branch]: commit } });
  terminal.print(`Integrated ${other} into ${tree.branch}`);
  progress.printTotals("update");
}

function needOnBranch(repository: GotRepository, commit: string, branch: string): void {
  if (forkPoint(repository, commit, repository.tipOf(branch)) !== commit)
    throw refused(
      `${commit} is not on ${branch}; name its branch with -b, or first make a branch at that commit`,
    );
}
