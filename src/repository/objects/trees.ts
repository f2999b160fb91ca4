/** Reads trees as lists of named entries, for code that works on files. `../walk` has its own, faster reader. */

import { findByte } from "../../base/bytes/bytes.js";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { damaged } from "../../base/core/errors.js";
import { CommitParser } from "../../format/object/commit.js";
import type { Content } from "../../format/object/content.js";
import { findTreeEntry, TreeLayout, TreeScanner } from "../../format/object/tree.js";
import { COMMIT, type GitObject, TREE, TYPE_NAMES } from "../../format/object/types.js";
import type { ObjectStore } from "./object-store.js";

export const FOLDER = 0o040000;
export const FILE = 0o100644;
export const EXECUTABLE = 0o100755;
export const SYMLINK = 0o120000;
export const GITLINK = 0o160000;

export interface TreeEntry {
  name: string;
  /** `FOLDER`, `FILE`, `EXECUTABLE`, `SYMLINK` or `GITLINK`. An unusual mode in the tree is mapped to one of them. */
  mode: number;
  id: string;
}

/** Loads an object that must have the given type. The next read from the store overwrites the result. */
function loadAs(store: ObjectStore, id: string, type: number): Content {
  const object = store.loadChecked(Buffer.from(id, "hex"));
  if (!object) throw store.missing([`${TYPE_NAMES[type]} ${id}`]);
  if (object.type !== type) throw damaged(`${id} is a ${TYPE_NAMES[object.type]}, not a ${TYPE_NAMES[type]}`);
  return object;
}

/** Reads an object that must exist and have the given type, and checks its hash. */
export function readAs(store: ObjectStore, id: string, type: number): GitObject {
  return loadAs(store, id, type).copy();
}

/** Returns the ids among `ids` that name commits in the store. */
export function commitsAmong(store: ObjectStore, ids: string[]): string[] {
  return store
    .present(ids.filter((id) => id.length === 2 * store.hash.length))
    .filter((id) => store.typeOf(Buffer.from(id, "hex")) === COMMIT);
}

export function treeOfCommit(store: ObjectStore, commit: string): string {
  const { data } = readAs(store, commit, COMMIT);
  const parser = new CommitParser(store.hash.length);
  parser.parse(data, 0, data.length);
  return Buffer.from(parser.links.subarray(0, store.hash.length)).toString("hex");
}

/**
 * Returns the id of the entry `name` in a commit's root tree, or "" if the tree has no such entry. Returns undefined if
 * the commit or its root tree is missing.
 */
export function topEntryOf(store: ObjectStore, commit: string | undefined, name: string): string | undefined {
  const has = (hex: string, type: number): boolean => {
    const id = Buffer.from(hex, "hex");
    return store.isListed(id) && store.typeOf(id) === type;
  };
  const tree = commit && has(commit, COMMIT) && treeOfCommit(store, commit);
  return tree && has(tree, TREE) ? (findInTree(store, tree, name)?.id ?? "") : undefined;
}

export function readTree(store: ObjectStore, id: string): TreeEntry[] {
  const data = loadAs(store, id, TREE).data();
  const scanner = new TreeScanner(store.hash.length);
  const layout = new TreeLayout();
  scanner.scan(data, 0, data.length, layout);
  const entries: TreeEntry[] = [];
  for (let entry = 0; entry < layout.count; entry++) {
    const idAt = layout.starts[entry + 1] - store.hash.length;
    const nameAt = findByte(data, 32, layout.starts[entry], idAt) + 1;
    entries.push({
      name: decodeText(data.subarray(nameAt, idAt - 1)),
      mode: canonicalMode(scanner.modes[entry]),
      id: data.toString("hex", idAt, layout.starts[entry + 1]),
    });
  }
  return entries;
}

/** Finds the first entry with this name in a tree. For a large tree this is much faster than `readTree`. */
export function findInTree(store: ObjectStore, id: string, name: string): TreeEntry | undefined {
  const data = loadAs(store, id, TREE).data();
  const { length } = store.hash;
  const found = findTreeEntry(data, encodeText(name), length);
  return (
    found && {
      name,
      mode: canonicalMode(found.mode),
      id: data.toString("hex", found.idAt, found.idAt + length),
    }
  );
}

function canonicalMode(mode: number): number {
  const kind = mode & 0o170000;
  if (kind === 0o100000) return mode & 0o100 ? EXECUTABLE : FILE;
  return kind === FOLDER || kind === SYMLINK ? kind : GITLINK;
}
