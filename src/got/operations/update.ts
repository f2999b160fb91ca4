import { type ExactStatus, typeOfFile } from "../../base/fs/exact-status.js";
import type { Version } from "../../inspect/diff/changes.js";
import { EXECUTABLE, FILE, FOLDER, GITLINK, SYMLINK } from "../../repository/objects/trees.js";
import { changesIn } from "../repository/changes.js";
import { comparePaths, foldersAbove, isAtOrBelow, isVersionable } from "../repository/paths.js";
import type { Progress } from "../terminal/progress.js";
import type { IndexedFile } from "../worktree/file-index.js";
import { refused, refuseStaged } from "../worktree/preconditions.js";
import { isExecutable, statusCodeOf } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import {
  baseLabel,
  install,
  mergedLabel,
  mergeFile,
  mergeLink,
  modeOfEntry,
  withMode,
} from "./file-merges.js";

export interface UpdateOptions {
  paths?: string[];
  /** A branch to switch to, and `refs` to move. Neither change is made until the update is known to be possible. */
  branch?: string;
  refs?: Record<string, string>;
}

/** Updates the work tree's files to a commit, merging in their local changes. */
export function updateTo(
  tree: WorkTree,
  commit: string,
  progress: Progress,
  { paths = [""], branch, refs }: UpdateOptions = {},
): void {
  const wanted = new Map<string, Version>();
  for (const path of paths) {
    const top = tree.repository.needEntry(commit, tree.inRepository(path));
    if (path === "" && top.mode !== FOLDER)
      throw refused(`${tree.prefix} is not a folder in commit ${commit}`);
    for (const change of changesIn(tree.repository, path, undefined, top))
      if (change.new && change.new.mode !== GITLINK) wanted.set(change.path, change.new);
  }
  refuseStaged(tree, paths);
  tree.setBase(commit, refs);
  if (branch) tree.setBranch(branch);
  const gone = [...tree.index.keys()].filter(
    (path) => !wanted.has(path) && paths.some((each) => isAtOrBelow(path, each)),
  );
  const wantedFolders = new Set([...wanted.keys()].flatMap(foldersAbove));
  // A folder must go before a file can take its place.
  const isInTheWay = (path: string): boolean => foldersAbove(path).some((folder) => wanted.has(folder));
  const rest = [...wanted.keys(), ...gone.filter((path) => !isInTheWay(path))].sort(comparePaths);
  for (const path of [...gone.filter(isInTheWay), ...rest]) {
    const [entry, version] = [tree.index.get(path), wanted.get(path)];

    const code = !version
      ? dropFile(tree, entry as IndexedFile, wantedFolders.has(path))
      : entry
        ? updateFile(tree, entry, version)
        : addFile(tree, path, version);
    // Remove the emptied folders here too, because `dropFile` does not if the file was already missing.
    if (!version && isInTheWay(path))
      for (const folder of foldersAbove(path).reverse())
        if (tree.files.typeOf(folder) === "directory") tree.files.removeIfEmpty(folder);

    progress.report(code, path);
  }
}

/** Removes a file that the new commit lacks. If the file has local changes, it stays and is scheduled for addition. */
function dropFile(tree: WorkTree, entry: IndexedFile, isFolderNow: boolean): string {
  const { path } = entry;
  const code = statusCodeOf(tree, entry);
  if (!"MCA".includes(code)) {
    if (code === " " || (code === "m" && isFolderNow)) tree.files.remove(path);
    tree.index.delete(path);
    return "D";
  }
  if (isFolderNow) return "d";
  if (code === "M" && tree.files.typeOf(path) === "symlink") {
    entry.commit = tree.base;
    return mergeLink(tree, path, undefined, undefined, tree.base);
  }
  tree.scheduleAddition(path);
  return "G";
}

/** Adds a file that is new in the commit. An unversioned file at its path is kept, and so may show as modified. */
function addFile(tree: WorkTree, path: string, version: Version): string {
  const { files, base: commit } = tree;
  if (!isVersionable(path)) return "?";
  const type = files.typeOf(path);
  if (files.isBelowAFile(path) || type === "other" || type === "directory") return "~";
  if (type === "file" || type === "symlink") {
    noteMode(tree.record(path, { blob: version.id, commit }, false), version.mode);
    return version.mode === SYMLINK ? "?" : "E";
  }
  replace(tree, path, version);
  return "A";
}

function updateFile(tree: WorkTree, entry: IndexedFile, version: Version): string {
  const { repository, files, base: commit } = tree;
  const { path } = entry;
  const status = files.status(path);
  const code = statusCodeOf(tree, entry, status);
  if (code === "~" || (code === "!" && files.isBelowAFile(path))) return "~";
  if (code === "C") return "#";
  const isCurrent =
    entry.blob === version.id && (entry.commit === commit || modeOfEntry(entry) === version.mode);
  if (code === "D") {
    Object.assign(entry, { blob: version.id, commit, ctimeNs: 0n });
    return isCurrent ? "E" : "G";
  }
  // A symlink that leads out of the work tree can be committed with `-S`. An update replaces it with a plain file.
  const isUnsafe = code === " " && entry.type === "symlink" && files.isUnsafeLink(path, files.read(path));
  if (isCurrent && code !== "!" && !isUnsafe) {
    if (code === " ") tree.record(path, entry, true, status).type = entry.type;
    (tree.index.get(path) as IndexedFile).commit = commit;
    return "E";
  }
  if (code === " " || code === "!") {
    replace(tree, path, version);
    return code === "!" ? "!" : "U";
  }
  const [base, incoming] = [
    entry.blob ? repository.blob(entry.blob) : undefined,
    repository.blob(version.id),
  ];
  const isLink = typeOfFile(status as ExactStatus) === "symlink";
  if (version.mode === SYMLINK && !isLink && (code === "m" || files.read(path).equals(incoming))) {
    replace(tree, path, version);
    return "G";
  }
  const hasOwnMode =
    isLink || !entry.blob || isExecutable(status as ExactStatus) !== (modeOfEntry(entry) === EXECUTABLE);
  const outcome =
    isLink && (version.mode === SYMLINK || entry.blob === version.id)
      ? mergeLink(tree, path, base, incoming, commit, entry.commit)
      : mergeFile(tree, path, {
          base,
          incoming,
          labels: { first: mergedLabel(commit), base: baseLabel(entry.commit) },
          mode: hasOwnMode ? undefined : version.mode,
        });
  noteMode(tree.record(path, { blob: version.id, commit }, false), version.mode);
  return outcome;
}

function replace(tree: WorkTree, path: string, version: Version): void {
  const type = install(tree, path, version);
  tree.record(path, { blob: version.id, commit: tree.base }, true).type = type;
}

/** Records the committed mode in a file index entry, so that a different mode on disk shows as a change. */
function noteMode(entry: IndexedFile, mode: number): void {
  if (mode === SYMLINK && entry.type === "file") entry.type = "unsafe link";
  if (mode === FILE || mode === EXECUTABLE)
    Object.assign(entry, { type: "file", permissions: withMode(entry.permissions || 0o644, mode) });
}
