/** Puts a version of one file into the work tree, either replacing the file that is there or merging with it. */
import { encodeText } from "../../base/core/byte-text.js";
import { randomSuffix } from "../../base/durable/durable.js";
import { type ExactStatus, permissionBits } from "../../base/fs/exact-status.js";
import type { Version } from "../../inspect/diff/changes.js";
import { isBinary } from "../../inspect/diff/contents.js";
import { EXECUTABLE, FILE, SYMLINK } from "../../repository/objects/trees.js";
import { idOfObject } from "../repository/new-objects.js";
import { type Labels, MARKERS, markerLine, mergeTexts } from "../text/three-way-merge.js";
import type { FileType, IndexedFile } from "../worktree/file-index.js";
import type { WorkTree } from "../worktree/work-tree.js";

export const PLAIN_PERMISSIONS = 0o644;

export function mergedLabel(commit: string): string {
  return `merged change: commit ${commit}`;
}

export function baseLabel(commit: string | undefined): string | undefined {
  return commit && `3-way merge base: commit ${commit}`;
}

/** Returns the Git file mode that corresponds to an entry of the file index. */
export function modeOfEntry({ type, permissions }: Pick<IndexedFile, "type" | "permissions">): number {
  return type !== "file" ? SYMLINK : permissions & 0o100 ? EXECUTABLE : FILE;
}

/** Sets or clears the execute bits to match a Git mode. An executable file may be run by everyone who may read it. */
export function withMode(permissions: number, mode: number): number {
  return mode === EXECUTABLE ? permissions | 0o100 | ((permissions & 0o444) >> 2) : permissions & ~0o111;
}

/**
 * Writes a version of a file. A symlink that leads out of the work tree is written as a plain file, unless
 * `allowsUnsafe`.
 */
export function install(
  { repository, files }: WorkTree,
  path: string,
  { mode, id }: Version,
  allowsUnsafe = false,
): FileType {
  if (mode === SYMLINK) {
    const target = repository.blob(id);
    if ((allowsUnsafe || !files.isUnsafeLink(path, target)) && files.link(path, target)) return "symlink";
  }
  files.write(path, repository.reader.stream(id).blocks, withMode(PLAIN_PERMISSIONS, mode));
  return mode === SYMLINK ? "unsafe link" : "file";
}

/** Whether the repository has a blob with the same content as the file at `path`. */
export function isInRepository({ repository, files }: WorkTree, path: string): boolean {
  return repository.reader.has(idOfObject(repository, files.open(path)));
}

/** Whether `path` is a symbolic link, or an unedited plain file that was written in place of an unsafe symlink. */
export function isLinkAt({ repository, files, index }: WorkTree, path: string): boolean {
  const entry = index.get(path);
  return (
    files.typeOf(path) === "symlink" ||
    (entry?.type === "unsafe link" && idOfObject(repository, files.open(path)) === entry.blob)
  );
}

export interface FileMerge {
  /** The common ancestor's content, or undefined if both sides have added the file. */
  base: Buffer | undefined;
  incoming: Buffer;
  /** The labels for conflict markers. If `first` is set, a conflict shows the incoming side first. */
  labels: Labels;
  /** If set, the Git mode whose executable bit the merged file gets. */
  mode?: number;
}

/** Merges a change into the file on disk. Returns `C` if that leaves a conflict, and otherwise `G`. */
export function mergeFile(
  { files }: WorkTree,
  path: string,
  { base = Buffer.alloc(0), incoming, labels, mode }: FileMerge,
): "G" | "C" {
  const local = files.read(path);
  const own =
    files.typeOf(path) === "file" ? permissionBits(files.status(path) as ExactStatus) : PLAIN_PERMISSIONS;
  const write = (data: Buffer): void =>
    files.write(path, [data], mode ? withMode(own, mode) : own, !data.equals(incoming));
  const [first, second] = labels.first ? [incoming, local] : [local, incoming];
  if (local.equals(base) || local.equals(incoming)) write(incoming);
  else if (incoming.equals(base)) write(local);
  else if (![base, local, incoming].some(isBinary)) {
    const { data, conflicts } = mergeTexts(base, first, second, labels);
    write(data);
    return conflicts > 0 ? "C" : "G";
  } else {
    const setAside = (suffix: string, data: Buffer): string => {
      const copy = `${path}-${suffix}-${randomSuffix().slice(2)}`;
      files.write(copy, [data], 0o600, true);
      return `file ${files.fullPath(copy)}\n`;
    };
    const text = [
      "Binary files differ and cannot be merged automatically:\n",
      markerLine(MARKERS.first, labels.first) + setAside("1", first),
      base.length > 0 ? markerLine(MARKERS.base, labels.base) + setAside("orig", base) : "",
      markerLine(MARKERS.between) + setAside("2", second),
      markerLine(MARKERS.second, labels.second),
    ];
    write(encodeText(text.join("")));
    return "C";
  }
  return "G";
}

/**
 * Merges an incoming change of target into the symlink on disk. `incoming` is undefined if the incoming change deletes
 * the symlink.
 */
export function mergeLink(
  { files }: WorkTree,
  path: string,
  base: Buffer | undefined,
  incoming: Buffer | undefined,
  commit: string,
  baseCommit?: string,
): "G" | "C" {
  const local = files.read(path);
  if (incoming && (local.equals(incoming) || base?.equals(incoming))) return "G";
  if (incoming && base?.equals(local) && files.link(path, incoming)) return "G";
  const lines = [
    `${MARKERS.first} ${mergedLabel(commit)}`,
    incoming ?? "(symlink was deleted)",
    ...(base ? [baseLabel(baseCommit) ?? MARKERS.base, base] : []),
    MARKERS.between,
    local,
    MARKERS.second,
  ];
  const bytes = lines.flatMap((line) => [
    typeof line === "string" ? Buffer.from(line) : line,
    Buffer.from("\n"),
  ]);
  files.write(path, bytes, PLAIN_PERMISSIONS, true);
  return "C";
}
