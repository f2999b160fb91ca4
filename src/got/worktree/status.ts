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

/** As `got status` prints them. A space is a file with no changes. */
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

/** How a file differs from what is staged, or else from what it is based on. */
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
  /** Which files to give besides the versioned ones. Default: those that are not ignored. */
  unversioned?: "all" | "none";
  withUnchanged?: boolean;
  /** Hears of each path that may not be read, and of each folder of another repository. */
  passedOver?(path: string, isUnreadable: boolean): void;
}

/** The files at or below some paths, in order and each once. A path that is nowhere has the code `N`. */
export function statusOf(
  tree: WorkTree,
  paths: string[],
  { unversioned, withUnchanged, passedOver }: StatusOptions = {},
): PathStatus[] {
  const { files } = tree;
  const ignores = unversioned === "all" ? undefined : new IgnoreFiles(files);
  const found: PathStatus[] = [];
  // Ignore files are read only on the way to a name that is not versioned, which a clean tree never takes.
  const shownFolders = new Map([["", unversioned !== "none"]]);
  const isShown = (path: string, isFolder: boolean): boolean => {
    const shown =
      shownFolders.get(path) ??
      (isShown(parentPath(path), true) && isVersionable(path) && !ignores?.matches(path, isFolder));
    if (isFolder) shownFolders.set(path, shown);
    return shown;
  };
  // The walk goes along the file index, and `next` is the first entry that it has not come to.
  const entries = (paths.includes("") ? tree.entriesInOrder() : tree.sortedEntries())[Symbol.iterator]();
  let next: IndexedFile | undefined = entries.next().value;
  const nextIn = (path: string): IndexedFile | undefined =>
    next && isAtOrBelow(next.path, path) ? next : undefined;
  const advance = (): void => {
    next = entries.next().value;
  };
  const visitEntry = (entry: IndexedFile, status: ExactStatus | undefined): void => {
    const code = status ? statusCodeOf(tree, entry, status) : entry.isRemoved ? "D" : "!";
    if (code !== " " || entry.staged !== " " || withUnchanged) found.push({ path: entry.path, code, entry });
    advance();
  };
  const visit = (path: string, status: ExactStatus | undefined): void => {
    const type = status && typeOfFile(status);
    if (next?.path === path) visitEntry(next, status);
    else if ((type === "file" || type === "symlink") && isShown(path, false))
      found.push({ path, code: "?", entry: undefined });
    if (type === "directory") visitFolder(path);
    else for (let entry = nextIn(path); entry; entry = nextIn(path)) visitEntry(entry, undefined);
  };
  const visitName = (path: string, isFolder: boolean): void => {
    try {
      if (isFolder && next?.path !== path) visitFolder(path);
      else visit(path, files.statusInFolder(path));
    } catch (error) {
      if ((nextIn(path) && !passedOver) || !hasCode(error, "EACCES", "EPERM")) throw error;
      passedOver?.(path, true);
      while (nextIn(path)) advance();
    }
  };
  const visitFolder = (folder: string): void => {
    const isListed = unversioned !== "none" && (nextIn(folder) || isShown(folder, true));
    const listed = isListed ? namesIn(tree, folder) : [];
    if (!listed && isShown(folder, true)) passedOver?.(folder, true);
    const areFolders = new Map<string, boolean>();
    for (const each of listed ?? []) areFolders.set(each.name, each.isDirectory());
    const start = folder ? folder.length + 1 : 0;
    for (let entry = nextIn(folder); entry; entry = nextIn(folder)) {
      const slash = entry.path.indexOf("/", start + 1);
      const path = slash < 0 ? entry.path : entry.path.slice(0, slash);
      const name = path.slice(start);
      visitName(path, areFolders.get(name) === true);
      areFolders.delete(name);
    }
    for (const [name, isFolder] of areFolders) {
      if (isTemporaryName(name) || !isShown(folder, true)) continue;
      const path = joinPaths(folder, name);
      if (!isVersionable(name) && path !== META_FOLDER) passedOver?.(path, false);
      visitName(path, isFolder);
    }
  };
  let last: string | undefined;
  for (const path of paths.toSorted(comparePaths)) {
    if (last !== undefined && isAtOrBelow(path, last)) continue;
    last = path;
    while (next && comparePaths(next.path, path) < 0) advance();
    const status = files.status(path);
    if (status || nextIn(path)) visit(path, status);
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
