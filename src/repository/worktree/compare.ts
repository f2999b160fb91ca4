/** Compares a work tree's files with its index, and its index with HEAD. */

import { createHash, type Hash } from "node:crypto";
import { encodeText } from "../../base/core/byte-text.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import { readBlocks, readFile, readLink } from "../../base/fs/file-system.js";
import { startObjectHash } from "../../format/object/id.js";
import { workFileIdOf } from "../../format/object/lfs-pointer.js";
import { BLOB } from "../../format/object/types.js";
import { withCrlf } from "../checkout/conversion.js";
import { type IndexEntry, SIZE_FIELD, statFields } from "../checkout/index-file.js";
import { lfsPointerOfFile } from "../objects/lfs-pointers.js";
import { EXECUTABLE, FOLDER, GITLINK, readAs, SYMLINK } from "../objects/trees.js";
import type { FoundFile } from "./scan.js";
import type { WorkTree } from "./work-tree.js";

/** The positions of ctime, mtime and the inode in an entry's `stat`. Each time is seconds, then nanoseconds. */
const [CTIME, MTIME, INODE] = [0, 2, 5];

/**
 * Whether Git would assume that a file is unchanged without reading it. The file's `stat` data must match its index
 * entry. The file must also be older than the index, since a change within the same second could go unseen.
 */
function isUpToDate(tree: WorkTree, file: FoundFile): boolean {
  return hasSameStat(tree, file) && (file.entry as IndexEntry).stat[MTIME] < tree.indexTime;
}

function hasSameStat({ repository: { config } }: WorkTree, { entry, status }: FoundFile): boolean {
  if (entry?.stage !== 0 || entry.isIntentToAdd) return false;
  const now = statFields(status);
  const isSame = (field: number): boolean => now[field] === entry.stat[field];
  // Some builds of Git do not record nanoseconds or inodes, and store 0.
  const isSameIfKnown = (field: number): boolean => entry.stat[field] === 0 || isSame(field);
  if (!isSame(MTIME) || !isSame(SIZE_FIELD)) return false;
  if (config.get("core.checkstat") === "minimal") return true;
  return (
    isSameIfKnown(MTIME + 1) &&
    (process.platform === "win32" ||
      (isSameIfKnown(INODE) &&
        (config.isOn("core.trustctime") === false || (isSame(CTIME) && isSameIfKnown(CTIME + 1)))))
  );
}

/** Whether a filter, `ident` or an encoding converts the file, so that it can differ from its blob and be unchanged. */
function isFiltered({ rules, path }: FoundFile): boolean {
  const attributes = rules.apply(path);
  return ["filter", "ident", "working-tree-encoding"].some((name) => attributes.get(name));
}

function blobSizeOf({ objects }: WorkTree, entry: IndexEntry | undefined): number | undefined {
  if (entry?.stage !== 0 || entry.isIntentToAdd || entry.mode === GITLINK) return undefined;
  const id = Buffer.from(entry.id, "hex");
  return objects.isListed(id) ? objects.sizeOf(id) : undefined;
}

function* digestOf({ repository: { fs } }: WorkTree, file: FoundFile, hasher: Hash): Work<string> {
  const blocks =
    file.type === "symlink" ? [encodeText(readLink(fs, file.fullPath))] : readBlocks(fs, file.fullPath);
  for (const block of blocks) yield void hasher.update(block);
  return hasher.digest("hex");
}

/**
 * Compares a file with its blob in the index. Returns "same" if the bytes are equal, "crlf" if the file is the blob
 * with CRLF line ends, and otherwise undefined.
 */
export function* formOfBlob(tree: WorkTree, file: FoundFile): Work<"same" | "crlf" | undefined> {
  const { objects, repository } = tree;
  const [size, blobSize] = [Number(file.status.size), blobSizeOf(tree, file.entry)];
  if (!file.entry || blobSize === undefined) return undefined;
  if (size === blobSize) {
    if (isUpToDate(tree, file) && (file.type === "symlink" || !isFiltered(file))) return "same";
    const id = yield* digestOf(tree, file, startObjectHash(objects.hash, BLOB, size));
    return id === file.entry.id ? "same" : undefined;
  }
  if (file.type !== "file" || size < blobSize || size > Math.min(2 * blobSize, LARGE_OBJECT))
    return undefined;
  const text = withCrlf(readAs(objects, file.entry.id, BLOB).data, "text");
  return text.length === size && readFile(repository.fs, file.fullPath)?.equals(text) ? "crlf" : undefined;
}

/**
 * Whether a tracked file differs from the index. A file with a filter that only Git can run is judged by size alone.
 */
export function* isEdited(tree: WorkTree, file: FoundFile & { entry: IndexEntry }): Work<boolean> {
  const { objects, repository } = tree;
  const { entry, status, type } = file;
  const isOff = (key: string): boolean => repository.config.isOn(key) === false;
  if ((type === "symlink") !== (entry.mode === SYMLINK) && !(type === "file" && isOff("core.symlinks")))
    return true;
  const isExecutable = (status.mode & 0o100n) !== 0n;
  if (type === "file" && isExecutable !== (entry.mode === EXECUTABLE) && !isOff("core.filemode")) return true;
  if (isUpToDate(tree, file)) return false;
  const knownSize = entry.stat[SIZE_FIELD];
  if (knownSize !== 0 && statFields(status)[SIZE_FIELD] !== knownSize) return true;
  if (yield* formOfBlob(tree, file)) return false;
  const blobSize = blobSizeOf(tree, entry);
  if (blobSize === undefined) return false;
  const pointer = lfsPointerOfFile(objects, Buffer.from(entry.id, "hex"));
  if (pointer) return workFileIdOf(pointer) !== (yield* digestOf(tree, file, createHash("sha256")));
  return !isFiltered(file) && (knownSize === 0 || blobSize === Number(status.size));
}

/** Whether it is certain that Git would find the file's content unchanged. `form` is the result of `formOfBlob`. */
export function* isCleanFile(
  tree: WorkTree,
  file: FoundFile,
  form: "same" | "crlf" | undefined,
): Work<boolean> {
  const { entry } = file;
  if (!entry) return false;
  if (hasSameStat(tree, file))
    return isUpToDate(tree, file) || form !== undefined || !(yield* isEdited(tree, { ...file, entry }));
  return (
    form === "same" &&
    !isFiltered(file) &&
    [0, statFields(file.status)[SIZE_FIELD]].includes(entry.stat[SIZE_FIELD])
  );
}

/** The entries of the index that HEAD does not have, and the paths of HEAD that the index does not. */
export function stagedChanges(tree: WorkTree): { added: IndexEntry[]; removed: string[] } {
  const { index } = tree;
  if (!index) return { added: [], removed: [] };
  const unmatched = new Map(
    tree.committed.map((entry) => [entry.name + (entry.mode === FOLDER ? "/" : ""), entry]),
  );
  const added = index.entries.filter(({ path, id, mode, stage }) => {
    const original = unmatched.get(path);
    unmatched.delete(path);
    return stage !== 0 || original?.id !== id || original.mode !== mode;
  });
  return { added, removed: [...unmatched.keys()] };
}
