import { compareText } from "../../base/core/byte-text.js";
import { hasCode } from "../../base/core/errors.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import { isTemporaryName } from "../../base/durable/temporary-names.js";
import { type ExactStatus, typeOfFile } from "../../base/fs/exact-status.js";
import { listFolder } from "../../base/fs/file-system.js";
import { idOfObject } from "../repository/new-objects.js";
import { foldersAbove, isAtOrBelow, isVersionable, joinPaths } from "../repository/paths.js";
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
type Tracked = Map<string, { entry?: IndexedFile; below?: Tracked }>;

/** The files at or below some paths, in order and each once. A path that is nowhere has the code `N`. */
export function statusOf(
  tree: WorkTree,
  paths: string[],
  { unversioned, withUnchanged, passedOver }: StatusOptions = {},
): PathStatus[] {
  const { files } = tree;
  const ignores = unversioned === "all" ? undefined : new IgnoreFiles(files);
  const found: PathStatus[] = [];
  const visit = (
    path: string,
    status: ExactStatus | undefined,
    entry: IndexedFile | undefined,
    below: Tracked | undefined,
    isHidden: boolean,
  ): void => {
    const type = status && typeOfFile(status);
    const isShown = (): boolean =>
      !isHidden && (path === "" || (isVersionable(path) && !ignores?.matches(path, type === "directory")));
    if (entry) {
      const code = status ? statusCodeOf(tree, entry, status) : entry.isRemoved ? "D" : "!";
      if (code !== " " || entry.staged !== " " || withUnchanged) found.push({ path, code, entry });
    } else if ((type === "file" || type === "symlink") && isShown()) {
      found.push({ path, code: "?", entry });
    }
    if (type !== "directory" && !below) return;
    const isListed = type === "directory" && isShown();
    const names = isListed ? namesIn(tree, path) : [];
    if (!names) passedOver?.(path, true);
    const others = names?.filter((name) => !below?.has(name) && !isTemporaryName(name)) ?? [];
    for (const name of passedOver ? others : [])
      if (!isVersionable(name) && (path || name !== META_FOLDER)) passedOver?.(joinPaths(path, name), false);
    for (const name of [...(below?.keys() ?? []), ...others].sort(compareText)) {
      const inner = joinPaths(path, name);
      const node = below?.get(name);
      try {
        visit(
          inner,
          type === "directory" ? files.statusInFolder(inner) : undefined,
          node?.entry,
          node?.below,
          !isListed,
        );
      } catch (error) {
        if (!passedOver || !hasCode(error, "EACCES", "EPERM")) throw error;
        passedOver(inner, true);
      }
    }
  };
  const top = trackedNames(tree.index.values());
  for (const path of paths.filter(
    (each) => !paths.some((other) => other !== each && isAtOrBelow(each, other)),
  )) {
    let node: { entry?: IndexedFile; below?: Tracked } | undefined = { below: top };
    for (const name of path ? path.split("/") : []) node = node?.below?.get(name);
    const status = files.status(path);
    const isHidden =
      unversioned === "none" || foldersAbove(path).some((folder) => ignores?.matches(folder, true));
    if (status || node) visit(path, status, node?.entry, node?.below, isHidden);
    else found.push({ path, code: "N", entry: undefined });
  }
  return found;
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
  const folders = new Map<string, Tracked>([["", new Map()]]);
  const nodeOf = (path: string): { entry?: IndexedFile; below?: Tracked } => {
    const slash = path.lastIndexOf("/");
    const parent = path.slice(0, Math.max(0, slash));
    let folder = folders.get(parent);
    if (!folder) {
      folder = nodeOf(parent).below = new Map();
      folders.set(parent, folder);
    }
    const node = folder.get(path.slice(slash + 1)) ?? {};
    folder.set(path.slice(slash + 1), node);
    return node;
  };
  for (const entry of entries) nodeOf(entry.path).entry = entry;
  return folders.get("") as Tracked;
}
