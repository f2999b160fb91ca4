import { join } from "node:path";
import { damaged } from "../../base/core/errors.js";
import { readFile } from "../../base/fs/file-system.js";
import { ewahEnd, hasBit, newBitSet, xorEwah } from "../../format/lookup/ewah.js";
import type { Repository } from "../gitdir/repository.js";
import { type IndexEntry, type IndexFile, inIndexOrder, parseIndexFile } from "./index-file.js";

export interface WholeIndex extends IndexFile {
  /** The entries of a split index's shared file that the main file deletes or replaces. */
  superseded: IndexEntry[];
}

/** Parses an index. For a split index, it also reads the `sharedindex.*` file and merges the entries of both. */
export function parseWholeIndex(
  { fs, hash }: Pick<Repository, "fs" | "hash">,
  gitDir: string,
  file: Buffer,
): WholeIndex {
  const { entries: own, extensions } = parseIndexFile(file, hash);
  // The `link` extension has the shared file's id, then two bit sets. The first marks the deleted entries of the shared
  // file, and the second marks the replaced entries.
  const link = extensions.get("link");
  if (!link?.subarray(0, hash.length).some(Boolean)) return { entries: own, extensions, superseded: [] };
  const path = join(gitDir, `sharedindex.${link.toString("hex", 0, hash.length)}`);
  const sharedFile = readFile(fs, path);
  if (!sharedFile) throw damaged(`${path} is missing`);
  const shared = parseIndexFile(sharedFile, hash).entries;
  const view = new DataView(link.buffer, link.byteOffset, link.length);
  const [isDeleted, isReplaced] = [newBitSet(shared.length), newBitSet(shared.length)];
  if (link.length > hash.length) {
    xorEwah(view, hash.length, isDeleted);
    xorEwah(view, ewahEnd(view, hash.length), isReplaced);
  }
  const entries = new Map<string, IndexEntry>();
  const superseded: IndexEntry[] = [];
  const add = (entry: IndexEntry): void => {
    const key = entry.stage + entry.path;
    const earlier = entries.get(key);
    if (earlier) superseded.push(earlier);
    entries.set(key, entry);
  };
  // The entries that replace shared entries come first in the main file, and are stored without their paths.
  let replaced = 0;
  for (const [position, entry] of shared.entries()) {
    if (hasBit(isDeleted, position)) superseded.push(entry);
    else if (!hasBit(isReplaced, position)) add(entry);
    else if (replaced === own.length) throw damaged("it replaces more entries than it has");
    else {
      superseded.push(entry);
      add({ ...own[replaced++], path: entry.path });
    }
  }
  for (const entry of own.slice(replaced)) add(entry);
  return { entries: [...entries.values()].sort(inIndexOrder), extensions, superseded };
}
