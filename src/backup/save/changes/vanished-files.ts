/**
 * Notices work trees and files of a Git folder that have disappeared since the last backup, where no Git command would
 * have removed them.
 */

import { dirname, join, posix, resolve } from "node:path";
import { listed } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import { quoted, type Remedy } from "../../../base/findings/remedy.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  readLines,
  unlessItFails,
} from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import type { RefSnapshot } from "../../../format/refs/ref-store.js";
import { repositoryAt } from "../../../repository/gitdir/discovery.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import type { PartState } from "../../../store/records/state.js";
import type { SourceObjects } from "../objects/source-objects.js";
import type { Comparison, SeenList } from "../source/comparison.js";
import { recallWorkTree, rememberWorkTree } from "./work-tree-paths.js";

/** One Git repository on disk: the main one, or a submodule. */
export interface WatchedPart {
  /** The path of a submodule's Git folder below the main Git folder. Empty for the main repository. */
  path: string;
  repository: Repository;
  state: PartState;
  objects: SourceObjects;
  refs: RefSnapshot;
  /** The refs that `--omit` leaves out. They are in neither `refs` nor `logs`. */
  omitted: ReadonlySet<string>;
  logs: Map<string, Buffer>;
  /**
   * The repository's work trees. `name` is empty for its main work tree, and `top` is the top folder, if that was
   * found.
   */
  workTrees: { name: string; top: string | undefined }[];
  /** The paths of the submodules' Git folders, below the main Git folder. */
  submodules: string[];
}

export const STASH = "refs/stash";
const STASH_LOG = `logs/${STASH}`;
/** Files that Git never removes or empties once it has made them. */
const LASTING_FILES = ["config", "index", "packed-refs"];
const HOOK_FOLDERS = ["hooks", "custom_hooks"];

/**
 * Reports the config, hooks, submodules and work trees that a repository or submodule had at the last backup and has no
 * longer.
 */
export function findVanished(
  job: Job,
  comparison: Comparison,
  part: WatchedPart,
  savesUncommitted: boolean,
  findings: Findings,
): void {
  findVanishedFiles(comparison.list("files", part.path), part, findings);
  findVanishedWorkTrees(job, comparison, part, savesUncommitted, findings);
}

/**
 * Warns of files that have gone from the Git folder, and the warning makes `forget` keep the last snapshot. The
 * snapshot does not count as incomplete, as a hook may have been removed on purpose.
 */
function findVanishedFiles(list: SeenList, part: WatchedPart, findings: Findings): void {
  const { fs, commonDir } = part.repository;
  const hasContent = (name: string): boolean => {
    const status = unlessItFails(() => linkStatusOf(fs, join(commonDir, name)));
    return status !== undefined && (status.size > 0 || !status.isFile());
  };
  const hooks = HOOK_FOLDERS.flatMap((folder) =>
    (unlessItFails(() => listFolder(fs, join(commonDir, folder))) ?? [])
      .filter((name) => !name.endsWith(".sample"))
      .map((name) => `${folder}/${name}`),
  );
  for (const name of [...LASTING_FILES, ...hooks].filter(hasContent)) list.addNamed(name);
  for (const path of part.submodules) list.addNamed(posix.relative(part.path, path));
  if (part.logs.get(STASH)?.length) list.add(STASH_LOG);
  const gone = list
    .gone([...LASTING_FILES, ...hooks, STASH_LOG])
    .map(({ name }) => name)
    // Git removes the stash's reflog together with the last stash.
    .filter((name) => name !== STASH_LOG || part.refs.values.has(STASH))
    // `git refs migrate` moves the packed refs into a reftable.
    .filter((name) => name !== "packed-refs" || part.repository.refFormat === "files");
  if (gone.length === 0) return;
  const names = gone.filter((name) => name !== undefined);
  const unnamed = gone.length - names.length;
  if (unnamed > 0) names.push(unnamed === 1 ? "a hook or a submodule" : `${unnamed} hooks or submodules`);
  findings.add("file-gone", commonDir, `these are gone from ${commonDir}, or are empty now:${listed(names)}`);
}

/**
 * Reports a work tree that has lost either its folder or its entry below `worktrees`. If both are gone, nothing is
 * reported, as `git worktree remove` removes both.
 */
function findVanishedWorkTrees(
  job: Job,
  comparison: Comparison,
  { path, repository: { fs, commonDir }, state, workTrees }: WatchedPart,
  savesUncommitted: boolean,
  findings: Findings,
): void {
  const list = comparison.list("work-trees", path);
  const lostEntries = comparison.list("lost-entries", path);
  const realGitDir = state.source?.gitDir ?? commonDir;
  for (const { name, top } of workTrees) {
    if (top) list.add(name, list.isClear ? top : undefined);
    if (top && name && !list.isClear) rememberWorkTree(job, realGitDir, list.digestOf(name), top);
  }
  for (const gone of list.gone(workTrees.map(({ name }) => name))) {
    const { name, value: top = recallWorkTree(job, realGitDir, gone.digest) } = gone;
    const hasEntry = workTrees.some((each) => each.name === name);
    if (!hasEntry && !(top && hasLostItsEntry(fs, top))) continue;
    const subject = top ?? join(commonDir, name ? `worktrees/${name}` : "");
    const remedy = hasEntry && name ? commandToForget(fs, commonDir, name) : undefined;
    const choices = `. If it was moved, run ${quoted(["git", "worktree", "repair"])} in its new folder. Only if it is gone for good, tell Git so`;
    const message = hasEntry
      ? `the work tree ${subject} is gone or was moved${remedy ? choices : ""}`
      : `the work tree ${subject} has lost its entry in the Git folder`;
    // Without --uncommitted, a vanished work tree is reported only once. Its files were never part of the backup, so
    // nothing that the backup covers is lost.
    if (savesUncommitted) list.keepMissing(gone);
    findings.add(savesUncommitted ? "missing-work-tree" : "work-tree-gone", subject, message, { remedy });
    if (hasEntry) continue;
    // The finding above can end without the files being saved again, as when the work tree's name is reused. So the first
    // backup that finds it also gives the warning that keeps the last snapshot for good.
    if (!lostEntries.earlier(gone.digest))
      findings.add(
        "file-gone",
        commonDir,
        `the entry of ${subject} is gone from ${join(commonDir, "worktrees")}`,
      );
    lostEntries.add(gone.digest);
  }
}

/**
 * The command that makes Git forget one lost work tree. `git worktree prune` is the last resort, as it skips a locked
 * work tree and also drops the entries of work trees that were only moved.
 */
function commandToForget(fs: FileSystem, commonDir: string, name: string): Remedy {
  const git = ["git", "--git-dir", commonDir, "worktree"];
  const entry = join(commonDir, "worktrees", name);
  const isThere = (path: string): boolean => unlessItFails(() => linkStatusOf(fs, path)) !== undefined;
  const link = unlessItFails(() => readLines(fs, join(entry, "gitdir")))?.[0];
  if (!link) return [...git, "prune"];
  const top = dirname(resolve(entry, link));
  const isLocked = isThere(join(entry, "locked"));
  // Git refuses to remove a folder that is no work tree any more.
  if (isThere(top)) return isLocked ? [...git, "unlock", top] : [...git, "prune"];
  return [...git, "remove", ...(isLocked ? ["--force", "--force"] : []), top];
}

function hasLostItsEntry(fs: FileSystem, top: string): boolean {
  const isLinked = unlessItFails(() => linkStatusOf(fs, join(top, ".git"))?.isFile());
  return isLinked === true && !unlessItFails(() => repositoryAt(fs, top));
}
