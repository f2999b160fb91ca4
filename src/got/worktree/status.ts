import { hasCode } from "../../base/core/errors.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import { isTemporaryName } from "../../base/durable/temporary-names.js";
import { type ExactStatus, typeOfFile } from "../../base/fs/exact-status.js";
import { listFolder } from "../../base/fs/file-system.js";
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
  const unversionedNames = (path: string, below: Tracked | undefined): string[] => {
    if (unversioned === "none" || (!below && !isShown(path, true))) return [];
    const names = namesIn(tree, path);
    if (!names && isShown(path, true)) passedOver?.(path, true);
    const others = names?.filter((name) => !below?.has(name) && !isTemporaryName(name)) ?? [];
    if (others.length === 0 || !isShown(path, true)) return [];
    for (const name of passedOver ? others : [])
      if (!isVersionable(name) && (path || name !== META_FOLDER)) passedOver?.(joinPaths(path, name), false);
    return others;
  };
  const visit = (path: string, status: ExactStatus | undefined, { entry, below }: TrackedName = {}): void => {
    const type = status && typeOfFile(status);
    if (entry) {
      const code = status ? statusCodeOf(tree, entry, status) : entry.isRemoved ? "D" : "!";
      if (code !== " " || entry.staged !== " " || withUnchanged) found.push({ path, code, entry });
    } else if ((type === "file" || type === "symlink") && isShown(path, false)) {
      found.push({ path, code: "?", entry });
    }
    const isFolder = type === "directory";
    if (!isFolder && !below) return;
    for (const name of [...(below?.keys() ?? []), ...(isFolder ? unversionedNames(path, below) : [])]) {
      const inner = joinPaths(path, name);
      try {
        visit(inner, isFolder ? files.statusInFolder(inner) : undefined, below?.get(name));
      } catch (error) {
        if (!passedOver || !hasCode(error, "EACCES", "EPERM")) throw error;
        passedOver(inner, true);
      }
    }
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

function namesIn({ repository, files }: WorkTree, folder: string): string[] | undefined {
  try {
    return listFolder(repository.job.fs, files.fullPath(folder));
  } catch (error) {
    if (hasCode(error, "EACCES")) return undefined;
    throw error;
  }
}

function trackedNames(entries: Iterable<IndexedFile>): Tracked {
  const top: Tracked = new Map();
  let [folder, names] = ["", top];
  const nodeIn = (tracked: Tracked, name: string): TrackedName => {
    const node = tracked.get(name) ?? { entry: undefined, below: undefined };
    tracked.set(name, node);
    return node;
  };
  for (const entry of entries) {
    const parent = parentPath(entry.path);
    // The index is sorted, so most files lie beside the one before.
    if (parent !== folder) {
      [folder, names] = [parent, top];
      for (const name of parent ? parent.split("/") : []) {
        const node = nodeIn(names, name);
        node.below ??= new Map();
        names = node.below;
      }
    }
    nodeIn(names, entry.path.slice(parent ? parent.length + 1 : 0)).entry = entry;
  }
  return top;
}
