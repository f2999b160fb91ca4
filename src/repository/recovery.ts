import { join } from "node:path";
import { isAbandoned } from "../base/claim.js";
import { syncFolder, syncPathTo, writeFileDurably } from "../base/durable.js";
import {
  type FileSystem,
  ifPresent,
  linkStatusOf,
  listFolder,
  readFile,
  readText,
  removeFile,
  statusOf,
  unlessItFails,
} from "../base/file-system.js";
import { hasValidTrailer, SHA1, SHA256 } from "../base/hash.js";
import { clearLeftovers } from "../base/leftovers.js";
import { clearAbandonedLock } from "../base/lock-files.js";
import { COMPANIONS, packOfTemporaryIndex } from "./install-pack.js";
import type { Repository } from "./repository.js";

/** Below the Git folder, where gitbale locks or writes files. Refs and loose objects lie deeper too. */
const FOLDERS = [
  "",
  "info",
  "reftable",
  "objects",
  "objects/pack",
  "objects/info",
  "objects/info/commit-graphs",
];

/**
 * To be called before a repository is changed. It clears what killed runs of ours have left, and makes durable what
 * they or Git may not have synced, as this run is about to lean on it.
 */
export function recover({ fs, gitDir, commonDir }: Repository): void {
  const packs = join(commonDir, "objects", "pack");
  for (const name of listFolder(fs, packs)) {
    restoreIndex(fs, packs, name);
    const isShield =
      name.endsWith(".keep") && isAbandoned(unlessItFails(() => readText(fs, join(packs, name))) ?? "");
    if (isShield) removeFile(fs, join(packs, name));
  }
  for (const root of new Set([commonDir, gitDir])) {
    for (const folder of FOLDERS.map((name) => join(root, name))) clearFolder(fs, folder, false);
    clearFolder(fs, join(root, "refs"), true);
    for (const folder of ["reftable", "objects/pack", "objects"].map((name) => join(root, name)))
      ifPresent(() => syncFolder(fs, folder));
    syncPathTo(fs, root);
  }
}

function clearFolder(fs: FileSystem, folder: string, isDeep: boolean): void {
  clearLeftovers(fs, folder);
  for (const path of (unlessItFails(() => listFolder(fs, folder)) ?? []).map((name) => join(folder, name))) {
    if (path.endsWith(".lock")) clearAbandonedLock(fs, path);
    else if (isDeep && linkStatusOf(fs, path)?.isDirectory()) clearFolder(fs, path, true);
  }
}

/** A pack that was coming or going has its index under a temporary name. With that back, it is a pack like any other. */
function restoreIndex(fs: FileSystem, folder: string, name: string): void {
  const stem = isAbandoned(name) ? packOfTemporaryIndex(name) : undefined;
  if (!stem || statusOf(fs, join(folder, `${stem}.idx`))) return;
  const bytes = readFile(fs, join(folder, name));
  if (!statusOf(fs, join(folder, `${stem}.pack`))) {
    for (const suffix of COMPANIONS) removeFile(fs, join(folder, stem + suffix));
  } else if (bytes && [SHA1, SHA256].some((hash) => hasValidTrailer(bytes, hash))) {
    writeFileDurably(fs, join(folder, `${stem}.idx`), bytes, 0o444);
  }
}
