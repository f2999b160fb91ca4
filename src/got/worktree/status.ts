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

/** The versioned names of a folder. */
type Tracked = Map<string, TrackedName>;

interface TrackedName {
  entry?: IndexedFile;
  below?: Tracked;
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
  const listingOf = (folder: string, below: Tracked | undefined): ListedName[] => {
    if (unversioned === "none" || (!below && !isShown(folder, true))) return [];
    const listed = namesIn(tree, folder);
    if (!listed && isShown(folder, true)) passedOver?.(folder, true);
    return listed ?? [];
  };
  const visit = (path: string, status: ExactStatus | undefined, tracked: TrackedName | undefined): void => {
    const type = status && typeOfFile(status);
    const entry = tracked?.entry;
    if (entry) {
      const code = status ? statusCodeOf(tree, entry, status) : entry.isRemoved ? "D" : "!";
      if (code !== " " || entry.staged !== " " || withUnchanged) found.push({ path, code, entry });
    } else if ((type === "file" || type === "symlink") && isShown(path, false)) {
      found.push({ path, code: "?", entry });
    }
    if (type === "directory") visitFolder(path, tracked?.below);
    else tracked?.below?.forEach((inner, name) => void visit(joinPaths(path, name), undefined, inner));
  };
  const visitName = (path: string, isFolder: boolean, tracked: TrackedName | undefined): void => {
    try {
      if (isFolder && !tracked?.entry) visitFolder(path, tracked?.below);
      else visit(path, files.statusInFolder(path), tracked);
    } catch (error) {
      if ((tracked && !passedOver) || !hasCode(error, "EACCES", "EPERM")) throw error;
      passedOver?.(path, true);
    }
  };
  const visitFolder = (folder: string, below: Tracked | undefined): void => {
    const listed = listingOf(folder, below);
    let versionedCount = 0;
    for (const each of listed) {
      const { name } = each;
      const path = joinPaths(folder, name);
      const tracked = below?.get(name);
      if (tracked) versionedCount++;
      else if (isTemporaryName(name) || !isShown(folder, true)) continue;
      else if (!isVersionable(name) && path !== META_FOLDER) passedOver?.(path, false);
      visitName(path, each.isDirectory(), tracked);
    }
    if (!below || versionedCount === below.size) return;
    // They are missing, or spelled in another way on a disk that ignores case, or the folder was not listed.
    const seen = new Set(listed.map(({ name }) => name));
    for (const [name, tracked] of below)
      if (!seen.has(name)) visitName(joinPaths(folder, name), false, tracked);
  };
  const groups: PathStatus[][] = [];
  const top = trackedNames(tree.index.values());
  for (const path of paths.filter(
    (each) => !paths.some((other) => other !== each && isAtOrBelow(each, other)),
  )) {
    let node: TrackedName | undefined = { below: top };
    for (const name of path ? path.split("/") : []) node = node?.below?.get(name);
    const status = files.status(path);

    if (status || node) visit(path, status, node);
    else found.push({ path, code: "N", entry: undefined });
    groups.push(found.splice(0).sort((a, b) => comparePaths(a.path, b.path)));
  }
  return groups.flat();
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

function trackedNames(entries: Iterable<IndexedFile>): Tracked {
  const top: Tracked = new Map();
  const folders = new Map([["", top]]);
  const nodeAt = (path: string): TrackedName => {
    const slash = path.lastIndexOf("/");
    const folder = slash < 0 ? "" : path.slice(0, slash);
    let names = folders.get(folder);
    if (!names) {
      names = new Map();
      folders.set(folder, names);
      nodeAt(folder).below = names;
    }
    const name = path.slice(slash + 1);
    const node = names.get(name) ?? { entry: undefined, below: undefined };
    names.set(name, node);
    return node;
  };
  for (const entry of entries) nodeAt(entry.path).entry = entry;
  return top;
}
