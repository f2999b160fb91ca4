import { join } from "node:path";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { encodeText } from "../../base/core/byte-text.js";
import { damaged, prefixDamage } from "../../base/core/errors.js";
import { readFile } from "../../base/fs/file-system.js";
import { objectId } from "../../format/object/id.js";
import { TREE } from "../../format/object/types.js";
import type { Repository } from "../gitdir/repository.js";
import { FOLDER, GITLINK } from "../objects/trees.js";
import type { IndexEntry } from "./index-file.js";
import { parseWholeIndex } from "./split-index.js";

export interface StagedObjects {
  /** The ids that must exist: those of the index's entries, its cached trees and its resolve-undo records. */
  needed: string[];
  /**
   * Ids that should be kept but may be missing: the entries that a split index has replaced, and the trees that Git
   * computes from a sparse index.
   */
  spare: string[];
}

/** Lists the objects that a work tree's index refers to. */
export function stagedObjects(
  repository: Pick<Repository, "fs" | "hash">,
  gitDir: string,
  path = join(gitDir, "index"),
): StagedObjects {
  const { fs, hash } = repository;
  const file = readFile(fs, path);
  if (!file) return { needed: [], spare: [] };
  try {
    const { entries, extensions, superseded } = parseWholeIndex(repository, gitDir, file);
    return {
      needed: [
        ...idsOf(entries),
        ...cachedTrees(extensions.get("TREE"), hash.length),
        ...undoneConflicts(extensions.get("REUC"), hash.length),
      ],
      // Keep the trees that Git computes from a sparse index too. Git recreates them whenever it reads the index, but
      // if they were pruned, the next `git fsck` would still fail once.
      spare: [...idsOf(superseded), ...(extensions.has("sdir") ? [...treesOf(entries, hash).keys()] : [])],
    };
  } catch (error) {
    throw prefixDamage(error, `${path} cannot be read`);
  }
}

function idsOf(entries: IndexEntry[]): string[] {
  return entries.filter(({ mode }) => mode !== GITLINK).map(({ id }) => id);
}

/**
 * Returns the trees that `git write-tree` would make, by id, with the root tree last. No sorting is needed, because an
 * index orders its entries as trees do.
 */
export function treesOf(entries: IndexEntry[], hash: HashAlgorithm): Map<string, Buffer> {
  const trees = new Map<string, Buffer>();
  const staged = entries.filter(({ isIntentToAdd }) => !isIntentToAdd);
  let next = 0;
  const treeAt = (folder: string): Buffer => {
    const parts: Buffer[] = [];
    while (next < staged.length && staged[next].path.startsWith(folder)) {
      // In a sparse index, a folder outside the checkout is a single entry whose path ends in a slash.
      const [name, below] = staged[next].path.slice(folder.length).split("/", 2);
      const mode = below ? FOLDER : staged[next].mode;
      const id = below ? treeAt(`${folder}${name}/`) : Buffer.from(staged[next++].id, "hex");
      parts.push(encodeText(`${mode.toString(8)} ${name}\0`), id);
    }
    const data = Buffer.concat(parts);
    const id = objectId(hash, { type: TREE, data });
    trees.set(id.toString("hex"), data);
    return id;
  };
  treeAt("");
  return trees;
}

function after(bytes: Buffer, byte: number, from: number): number {
  const at = bytes.indexOf(byte, from);
  if (at < 0) throw damaged("an extension is cut short");
  return at + 1;
}

function idIn(bytes: Buffer, at: number, idLength: number): string {
  if (at + idLength > bytes.length) throw damaged("an extension is cut short");
  return bytes.toString("hex", at, at + idLength);
}

/**
 * Yields the tree ids in the index's `TREE` extension. Each record is `<name>\0<entries> <subtrees>\n`, then an id
 * unless `entries` is negative.
 */
function* cachedTrees(bytes: Buffer = Buffer.alloc(0), idLength = 0): Generator<string> {
  for (let at = 0; at < bytes.length; ) {
    const counts = after(bytes, 0, at);
    at = after(bytes, 10, counts);
    if (bytes[counts] === 45) continue;
    yield idIn(bytes, at, idLength);
    at += idLength;
  }
}

/**
 * Yields the blob ids in the index's `REUC` (resolve-undo) extension. Each record is a path and three modes, all ending
 * in NUL, then an id for each mode that is not 0.
 */
export function* undoneConflicts(bytes: Buffer = Buffer.alloc(0), idLength = 0): Generator<string> {
  for (let at = 0; at < bytes.length; ) {
    at = after(bytes, 0, at);
    const modes: number[] = [];
    for (let stage = 1; stage <= 3; stage++) {
      const start = at;
      at = after(bytes, 0, at);
      modes.push(Number.parseInt(bytes.toString("latin1", start, at - 1), 8));
    }
    for (const mode of modes.filter((each) => each !== 0)) {
      if (mode !== GITLINK) yield idIn(bytes, at, idLength);
      at += idLength;
    }
  }
}
