/** A folder that exists is filled entry by entry. A journal lets the next run take back what a killed one had moved. */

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

/** It lies beside the staged folder, under that one's name and this. */
export const JOURNAL = ".moving";

/** Names, kinds and sizes, and the latest time of a file. A folder's own time changes as it is moved. */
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

/** The entries that were moved out of a staged folder that still has others, if they are exactly as they were. */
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

export function takeBack(fs: FileSystem, staged: string, names: string[]): void {
  for (const name of names) renameFile(fs, join(dirname(staged), name), join(staged, name));
  if (names.length > 0) syncFolder(fs, dirname(staged));
}
