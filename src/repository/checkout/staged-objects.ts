import { join } from "node:path";
import { damaged, prefixDamage } from "../../base/core/errors.js";
import { readFile } from "../../base/fs/file-system.js";
import type { Repository } from "../gitdir/repository.js";
import { GITLINK } from "../objects/trees.js";
import { parseIndexFile } from "./index-file.js";

/** Every id in a work tree's index: its entries, its shared part, its cached trees and its undone conflicts. */
export function stagedObjects(
  repository: Pick<Repository, "fs" | "hash">,
  gitDir: string,
  path = join(gitDir, "index"),
): { ids: string[]; isSplit: boolean } {
  const own = readIds(repository, path);
  if (!own?.shared) return { ids: own?.ids ?? [], isSplit: false };
  const sharedPath = join(gitDir, `sharedindex.${own.shared}`);
  const shared = readIds(repository, sharedPath);
  if (!shared) throw damaged(`${path} cannot be read: ${sharedPath} is missing`);
  return { ids: [...own.ids, ...shared.ids], isSplit: true };
}

/** `shared` names the other part of a split index. */
function readIds(
  { fs, hash }: Pick<Repository, "fs" | "hash">,
  path: string,
): { ids: string[]; shared: string | undefined } | undefined {
  const file = readFile(fs, path);
  if (!file) return undefined;
  try {
    const { entries, extensions } = parseIndexFile(file, hash);
    const shared = extensions.get("link")?.toString("hex", 0, hash.length) ?? "";
    const ids = [
      ...entries.filter(({ mode }) => mode !== GITLINK).map(({ id }) => id),
      ...cachedTrees(extensions.get("TREE"), hash.length),
      ...undoneConflicts(extensions.get("REUC"), hash.length),
    ];
    return { ids, shared: /[^0]/.test(shared) ? shared : undefined };
  } catch (error) {
    throw prefixDamage(error, `${path} cannot be read`);
  }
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

/** Each is `<name>\0<entries> <subtrees>\n`, then an id unless `entries` is negative. */
function* cachedTrees(bytes: Buffer = Buffer.alloc(0), idLength = 0): Generator<string> {
  for (let at = 0; at < bytes.length; ) {
    const counts = after(bytes, 0, at);
    at = after(bytes, 10, counts);
    if (bytes[counts] === 45) continue;
    yield idIn(bytes, at, idLength);
    at += idLength;
  }
}

/** Each is a path and three modes, all ending in NUL, then an id for each mode that is not 0. */
function* undoneConflicts(bytes: Buffer = Buffer.alloc(0), idLength = 0): Generator<string> {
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
