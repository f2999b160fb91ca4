import { hasCode } from "../../base/core/errors.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import { isTemporaryName } from "../../base/durable/temporary-names.js";
import { type ExactStatus, typeOfFile } from "../../base/fs/exact-status.js";
import { type ListedName, listWithTypes } from "../../base/fs/typed-listing.js";
import { parentPath } from "../../inspect/history/listing.js";
import { idOfObject } from "../repository/new-objects.js";
import { comparePaths, isAtOrBelow, isVersionable, joinPaths } from "../repository/paths.js";
import { hasNewConflict } from "../text/three-way-merge.js";
import type { IndexedFile } from "./file-index.js";
import { IgnoreFiles } from "./ignore.js";
import { META_FOLDER, type WorkTree } from "./work-tree.js";

/** The status codes that `got status` prints. A space means that the file is unchanged. */
export type StatusCode = " " | "M" | "m" | "A" | "D" | "C" | "!" | "~" | "?" | "N";

export interface PathStatus {
  path: string;
  code: StatusCode;
  entry: IndexedFile | undefined;
}

export interface TrackedStatus extends PathStatus {
  entry: IndexedFile;
}

export function isExecutable({ mode }: ExactStatus): boolean {
  return (Number(mode) & 0o100) !== 0;
}

/**
 * Returns a file's status code, compared with its staged version if it has one, and otherwise with its base version.
 */
export function statusCodeOf(
  tree: WorkTree,
  entry: IndexedFile,
  status = tree.files.status(entry.path),
): StatusCode {
  if (!status) return entry.isRemoved ? "D" : "!";
  const type = typeOfFile(status);
  if (type !== "file" && type !== "symlink") return entry.isRemoved ? "D" : "~";
  if (entry.isRemoved) return "D";
  const blob = entry.stagedBlob ?? entry.blob;
  if (!blob) return "A";
  const hasOtherMode =
    type === "file" &&
    entry.type !== "symlink" &&
    isExecutable(status) !== ((entry.permissions & 0o100) !== 0);
  const isUntouched =
    entry.ctimeNs === status.ctimeNs &&
    entry.mtimeNs === status.mtimeNs &&
    entry.size === Number(status.size & 0xffffffffn);
  if (isUntouched && !entry.stagedBlob) return hasOtherMode ? "m" : " ";
  const { repository, files } = tree;
  if (idOfObject(repository, files.open(entry.path)) === blob) {
    if ((type === "symlink") !== ((entry.stagedType ?? entry.type) === "symlink")) return "M";
    return hasOtherMode ? "m" : " ";
  }
  return status.size <= LARGE_OBJECT && hasNewConflict(files.read(entry.path), () => repository.blob(blob))
    ? "C"
    : "M";
}

export interface StatusOptions {
  /** Which unversioned files to list. By default, those that no ignore file matches are listed. */
  unversioned?: "all" | "none";
  withUnchanged?: boolean;
  /** Called for each path that is skipped: an unreadable path, or a nested repository's folder such as `.git`. */
  passedOver?(path: string, isUnreadable: boolean): void;
}

/**
 * Returns the status of the files at or below `paths`, sorted. A path that is neither on disk nor versioned gets `N`.
 */
export function statusOf(
  tree: WorkTree,
  paths: string[],
  { unversioned, withUnchanged, passedOver }: StatusOptions = {},
): PathStatus[] {
  const { files } = tree;
  const ignores = unversioned === "all" ? undefined : new IgnoreFiles(files);
  const found: PathStatus[] = [];
  // Ignore files are read only when an unversioned name is found, so a clean work tree needs none of them.
  const shownFolders = new Map([["", unversioned !== "none"]]);
  const isShown = (path: string, isFolder: boolean): boolean => {
    const shown =
      shownFolders.get(path) ??
      (isShown(parentPath(path), true) && isVersionable(path) && !ignores?.matches(path, isFolder));
    if (isFolder) shownFolders.set(path, shown);
    return shown;
  };
  // The walk moves through the file index in step with the folders. `next` is the first entry not visited yet.
  const next = tree.cursor();
  const hasEntryIn = (path: string): boolean => next.path !== undefined && isAtOrBelow(next.path, path);
  const visitEntry = (status: ExactStatus | undefined): void => {
    const entry = next.entry();
    const code = status ? statusCodeOf(tree, entry, status) : entry.isRemoved ? "D" : "!";
    if (code !== " " || entry.staged !== " " || withUnchanged) found.push({ path: entry.path, code, entry });
    next.advance();
  };
  const visitAbsentFolder = (path: string): void => {
    while (hasEntryIn(path)) visitEntry(undefined);
  };
  const visit = (path: string, status: ExactStatus | undefined): void => {
    const type = status && typeOfFile(status);
    if (next.path === path) visitEntry(status);
    else if ((type === "file" || type === "symlink") && isShown(path, false))
      found.push({ path, code: "?", entry: undefined });
    if (type === "directory") visitFolder(path);
    else visitAbsentFolder(path);
  };
  // The fast path. Nearly every file stops here, so V8 has only this small function to optimise.
  const visitUnlessUntouched = (path: string, status: ExactStatus | undefined): void => {
    if (!withUnchanged && status && next.path === path && next.isUntouched(status)) {
      next.advance();
      visitAbsentFolder(path);
    } else visit(path, status);
  };
  const visitName = (path: string, isFolder: boolean): void => {
    try {
      if (isFolder && next.path !== path) visitFolder(path);
      else visitUnlessUntouched(path, files.statusInFolder(path));
    } catch (error) {
      if ((hasEntryIn(path) && !passedOver) || !hasCode(error, "EACCES", "EPERM")) throw error;
      passedOver?.(path, true);
      while (hasEntryIn(path)) next.advance();
    }
  };
  const visitFolder = (folder: string): void => {
    const isListed = unversioned !== "none" && (hasEntryIn(folder) || isShown(folder, true));
    const listed = isListed ? namesIn(tree, folder) : [];
    if (!listed && isShown(folder, true)) passedOver?.(folder, true);
    const versioned: string[] = [];
    let inPlace = 0;
    const start = folder ? folder.length + 1 : 0;
    while (hasEntryIn(folder)) {
      const entryPath = next.path as string;
      const slash = entryPath.indexOf("/", start + 1);
      const path = slash < 0 ? entryPath : entryPath.slice(0, slash);
      const name = path.slice(start);
      // Most systems list a folder in the same order as the file index. So instead of searching the listing for this
      // name, compare it only with the listing's next name.
      const known = listed?.[inPlace]?.name === name ? listed[inPlace++] : undefined;
      versioned.push(name);
      visitName(path, known?.isDirectory() === true);
    }
    if (listed && inPlace < listed.length && isShown(folder, true))
      visitUnversioned(folder, listed, new Set(versioned));
  };
  const visitUnversioned = (folder: string, listed: ListedName[], versioned: Set<string>): void => {
    for (const each of listed) {
      if (versioned.has(each.name) || isTemporaryName(each.name)) continue;
      const path = joinPaths(folder, each.name);
      if (!isVersionable(each.name) && path !== META_FOLDER) passedOver?.(path, false);
      visitName(path, each.isDirectory());
    }
  };
  let last: string | undefined;
  for (const path of paths.toSorted(comparePaths)) {
    if (last !== undefined && isAtOrBelow(path, last)) continue;
    last = path;
    while (next.path !== undefined && comparePaths(next.path, path) < 0) next.advance();
    const status = files.status(path);
    if (status || hasEntryIn(path)) visit(path, status);
    else found.push({ path, code: "N", entry: undefined });
  }
  return found.sort((a, b) => comparePaths(a.path, b.path));
}

/** The versioned files that are changed or staged. */
export function localChanges(tree: WorkTree, paths = [""]): TrackedStatus[] {
  return statusOf(tree, paths, { unversioned: "none" }).filter(
    (file): file is TrackedStatus => file.entry !== undefined,
  );
}

function namesIn({ repository, files }: WorkTree, folder: string): ListedName[] | undefined {
  try {
    return listWithTypes(repository.job.fs, files.fullPath(folder));
  } catch (error) {
    if (hasCode(error, "EACCES")) return undefined;
    throw error;
  }
}
