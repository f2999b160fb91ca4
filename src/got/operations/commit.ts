import { LARGE_OBJECT } from "../../base/core/limits.js";
import type { ExactStatus } from "../../base/fs/exact-status.js";
import { typeOfFile } from "../../base/fs/exact-status.js";
import { type FileChange, isSameVersion, type Version } from "../../inspect/diff/changes.js";
import { EXECUTABLE, FILE, FOLDER, SYMLINK } from "../../repository/objects/trees.js";
import {
  type CommitText,
  editTree,
  storeCommit,
  storeObject,
  type TreeEdits,
} from "../repository/new-objects.js";
import type { Terminal } from "../terminal/terminal.js";
import { gotCommandIn } from "../worktree/advice.js";
import { refused } from "../worktree/preconditions.js";
import { isExecutable, type TrackedStatus } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import { announceStagedCommit, forgetStagedCommit, noteStagedAsCommitted } from "./commit-journal.js";
import { modeOfEntry } from "./file-merges.js";

/** Returns the status code that a commit would apply to a file: its staged change, or else its change on disk. */
export function actionOn({ code, entry }: TrackedStatus): string {
  return entry.staged === " " ? code : entry.staged;
}

/**
 * Returns the changed files that can be committed. Throws on a file with conflict markers, unless `allowsConflicts`.
 */
export function committable(
  tree: WorkTree,
  files: TrackedStatus[],
  terminal: Terminal,
  allowsConflicts: boolean,
): TrackedStatus[] {
  const conflicted =
    !allowsConflicts &&
    files.find(({ code, path }) => code === "C" || (code === "A" && hasMarkersOfMerge(tree, path)));
  if (conflicted) {
    terminal.print(`C  ${conflicted.path}`);
    throw refused(`${conflicted.path} has conflict markers; resolve the conflict, or let -C commit them`);
  }
  return files.filter(({ code }) => "MmADC".includes(code));
}

/**
 * Whether a file has the conflict markers that a merge writes. An added file needs this test, because its status stays
 * `A` even after a conflict, as when histedit folds in a later commit that changes the file.
 */
export function hasMarkersOfMerge({ files }: WorkTree, path: string): boolean {
  const isSmall = (files.status(path) as ExactStatus).size <= LARGE_OBJECT;
  return isSmall && /^[<>]{7} merged change: commit [0-9a-f]{40}/m.test(files.read(path).toString("latin1"));
}

/** Throws if the branch has a newer version of the file, since committing would then undo someone else's change. */
export function needCurrent(tree: WorkTree, tip: string, { path, entry }: TrackedStatus): void {
  if (entry.blob && entry.commit === tip) return;
  const found = tree.repository.entryAt(tip, tree.inRepository(path));
  // The branch may have a folder where this commit adds a file. Allow that, as the commit may also remove the folder.
  if (found?.id !== entry.blob && (entry.blob || found?.mode !== FOLDER))
    throw refused(
      `${path} has changed on ${tree.branch} meanwhile; run ${gotCommandIn(tree.files.root, "update")} first`,
    );
}

export function refuseUnsafeLink({ files }: WorkTree, path: string): void {
  if (files.typeOf(path) === "symlink" && files.isUnsafeLink(path, files.read(path)))
    throw refused(`the link ${path} leads out of what is under version control; -S allows that`);
}

export interface CommitRequest {
  files: TrackedStatus[];
  text: CommitText;
  /** For a merge commit, the id of the second parent. */
  merged?: string;
  /** Changes to submodules. They go into the commit directly, because a Got work tree does not check submodules out. */
  submodules?: FileChange[];
  /** If true, no commit is made when it would change nothing. */
  skipsEmpty?: boolean;
  report?(code: string, path: string): void;
}

/** Commits on the work tree's branch. Returns the new commit's id, if there is one. */
export function commitFiles(
  tree: WorkTree,
  { files, text, merged, submodules = [], skipsEmpty, report }: CommitRequest,
): string | undefined {
  const { repository, branch } = tree;
  const tip = repository.commit(repository.tipOf(branch));
  const edits: TreeEdits = new Map();
  const stored = files.map((file) => {
    // Take the status before reading the file, so that an edit made during the read later shows as a change.
    const status = tree.files.status(file.path);
    const version = versionToCommit(tree, file, status as ExactStatus);
    edits.set(tree.inRepository(file.path), version);
    return { file, status, version };
  });
  for (const { path, old, new: next } of submodules) {
    const own = repository.reader.find(tip.tree, path);
    if (edits.has(path) || isSameVersion(own, next) || (!next && own?.mode !== old?.mode)) continue;
    if (!isSameVersion(own, old))
      repository.job.findings.add(
        "got-work-tree",
        path,
        `both sides have changed the submodule ${path}; it is now as the merged side has it`,
      );
    edits.set(path, next);
  }
  const byPath = new Map(files.map((file) => [tree.inRepository(file.path), file]));
  const inOrder: TrackedStatus[] = [];
  const root = editTree(
    repository,
    tip.tree,
    edits,
    (path) => byPath.has(path) && inOrder.push(byPath.get(path) as TrackedStatus),
  );
  const id =
    skipsEmpty && root === tip.tree
      ? undefined
      : storeCommit(repository, root, merged ? [tip.id, merged] : [tip.id], text);
  const actions = inOrder.map((file) => [actionOn(file), file.path]);
  const commit = id ?? tip.id;
  if (files.some(({ entry }) => entry.staged !== " ")) announceStagedCommit(tree, commit);
  tree.setBase(commit, { [branch]: commit });
  for (const { file, status, version } of stored) {
    const { path, entry } = file;
    if (!version) tree.index.delete(path);
    else if (!entry.stagedBlob)
      tree.record(path, { blob: version.id, commit }, true, status).type = typeOf(version, status);
    else noteStagedAsCommitted(entry, commit);
  }
  tree.save();
  forgetStagedCommit(tree);
  for (const [code, path] of actions) report?.(code, path);
  return id;
}

function versionToCommit(
  { repository, files }: WorkTree,
  file: TrackedStatus,
  status: ExactStatus,
): Version | undefined {
  const { path, entry } = file;
  if (actionOn(file) === "D") return undefined;
  if (entry.stagedBlob && !repository.reader.has(entry.stagedBlob))
    throw refused(`the repository lacks what was staged for ${path}; stage it again`);
  if (entry.stagedBlob)
    return {
      id: entry.stagedBlob,
      mode: modeOfEntry({ ...entry, type: entry.stagedType === "symlink" ? "symlink" : "file" }),
    };
  const isLink = typeOfFile(status) === "symlink" || (entry.type === "unsafe link" && !entry.blob);
  return {
    id: storeObject(repository, () => files.open(path)),
    mode: isLink ? SYMLINK : isExecutable(status) ? EXECUTABLE : FILE,
  };
}

function typeOf({ mode }: Version, status: ExactStatus | undefined): "file" | "symlink" | "unsafe link" {
  return mode !== SYMLINK ? "file" : status && typeOfFile(status) === "symlink" ? "symlink" : "unsafe link";
}

/**
 * Records in the file index that every file is based on the work tree's base commit. After a merge, that holds even for
 * the files that the merge did not touch.
 */
export function baseAllFiles(tree: WorkTree): void {
  for (const entry of tree.index.values()) if (entry.commit) entry.commit = tree.base;
  tree.save();
}
