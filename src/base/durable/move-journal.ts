/**
 * An existing folder cannot be filled by one rename, so `StagedFolder` moves the entries in one by one. It writes a
 * journal first, with which the next run can undo the moves of a run that was killed halfway.
 */

import { createHash } from "node:crypto";
import { dirname, join } from "node:path";
import { encodeText } from "../core/byte-text.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  readText,
  renameFile,
  statusOf,
  withFile,
  writeAll,
} from "../fs/file-system.js";
import { syncFolder } from "./durable.js";

/** The journal's path is the staged folder's path plus this suffix. */
export const JOURNAL = ".moving";

/**
 * Summarises a file or folder, to detect later changes: a hash of all names, kinds and sizes, and the newest file's
 * time. The times of folders are left out, because moving a folder can change its time.
 */
function fingerprint(fs: FileSystem, path: string): { shape: string; newest: number } {
  const hasher = createHash("sha256");
  let newest = 0;
  const visit = (below: string): void => {
    const status = linkStatusOf(fs, join(path, below));
    hasher.update(encodeText(`${below}\0${status?.isFile() ? status.size : status?.isDirectory()}\0`));
    if (status?.isDirectory()) for (const name of listFolder(fs, join(path, below))) visit(join(below, name));
    else if (status?.isFile()) newest = Math.max(newest, status.mtimeMs);
  };
  visit("");
  return { shape: hasher.digest("hex"), newest };
}

/** Records the entries that are about to be moved out of the folder `staged`, and syncs that record to disk. */
export function writeJournal(fs: FileSystem, staged: string, names: string[]): void {
  withFile(fs, staged + JOURNAL, "wx", (fd) => {
    writeAll(
      fs,
      fd,
      encodeText(names.map((name) => `${fingerprint(fs, join(staged, name)).shape}${name}\0`).join("")),
    );
    fs.fsyncSync(fd);
  });
  syncFolder(fs, dirname(staged));
}

/**
 * Returns the entries that an interrupted run had moved out of a staged folder, if they are unchanged since. Returns
 * none if the staged folder is empty, since the move then finished.
 */
export function halfMoved(fs: FileSystem, staged: string): string[] {
  const left = listFolder(fs, staged);
  const written = statusOf(fs, staged + JOURNAL)?.mtimeMs ?? 0;
  const records = left.length === 0 ? [] : (readText(fs, staged + JOURNAL) ?? "").split("\0");
  return records.flatMap((record) => {
    const name = record.slice(64);
    if (name === "" || name.includes("/") || left.includes(name)) return [];
    const { shape, newest } = fingerprint(fs, join(dirname(staged), name));
    return record.startsWith(shape) && newest <= written ? [name] : [];
  });
}

/** Undoes moves: puts the entries `names` from the parent folder back into the folder `staged`. */
export function takeBack(fs: FileSystem, staged: string, names: string[]): void {
  for (const name of names) renameFile(fs, join(dirname(staged), name), join(staged, name));
  if (names.length > 0) syncFolder(fs, dirname(staged));
}
