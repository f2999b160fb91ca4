import { dirname, join } from "node:path";
import { hasValidTrailer, SHA1, SHA256 } from "../../base/bytes/hash.js";
import { GitbaleError } from "../../base/core/errors.js";
import { syncFolder, syncPathTo, writeFileDurably } from "../../base/durable/durable.js";
import { clearLeftovers } from "../../base/durable/leftovers.js";
import { clearAbandonedLock } from "../../base/durable/lock-files.js";
import { isAbandoned } from "../../base/durable/owner-mark.js";
import { packOfTemporaryIndex } from "../../base/durable/temporary-names.js";
import {
  type FileSystem,
  ifPresent,
  listFolder,
  readFile,
  readText,
  removeFile,
  statusOf,
  unlessItFails,
} from "../../base/fs/file-system.js";
import { packedRefsPath } from "../refs/packed-file.js";
import { walkRefFolder } from "../refs/ref-folders.js";
import { COMPANIONS } from "./install-pack.js";
import type { Repository } from "./repository.js";

/**
 * The folders in a Git folder where gitbale locks or writes files, apart from the subfolders for refs and loose
 * objects.
 */
const FOLDERS = [
  "",
  "info",
  "reftable",
  "objects",
  "objects/pack",
  "objects/info",
  "objects/info/commit-graphs",
];

function rootsOf({ gitDir, commonDir, refLocation }: Repository): string[] {
  return [...new Set([commonDir, gitDir, refLocation.commonDir, refLocation.gitDir])];
}

function foldersWrittenIn(repository: Repository): Set<string> {
  return new Set([
    ...rootsOf(repository).flatMap((root) => [
      ...FOLDERS.map((name) => join(root, name)),
      ...refFolders(repository.fs, root),
    ]),
    dirname(packedRefsPath(repository.refLocation)),
  ]);
}

/**
 * Throws if gitbale must not write to this repository, so that a command fails before its first write and not halfway
 * through.
 */
export function checkWritable(repository: Repository): void {
  const { environment, foreign } = repository;
  if (environment.objectFolder || environment.alternates.length > 0) {
    const variable = environment.objectFolder ? "GIT_OBJECT_DIRECTORY" : "GIT_ALTERNATE_OBJECT_DIRECTORIES";
    throw new GitbaleError("UNSUPPORTED", `gitbale only reads a repository while ${variable} is set`);
  }
  if (foreign) for (const folder of foldersWrittenIn(repository)) foreign.checkWritesIn(folder);
}

/**
 * Call this before changing a repository. It removes the locks and temporary files that killed gitbale runs have left.
 * It also syncs the folders that those runs or Git may have left unsynced, as this run will depend on them.
 */
export function recover(repository: Repository): void {
  checkWritable(repository);
  const { fs, commonDir } = repository;
  const packs = join(commonDir, "objects", "pack");
  for (const name of listFolder(fs, packs)) {
    restoreIndex(fs, packs, name);
    const isAbandonedKeepFile =
      name.endsWith(".keep") && isAbandoned(unlessItFails(() => readText(fs, join(packs, name))) ?? "");
    if (isAbandonedKeepFile) removeFile(fs, join(packs, name));
  }
  for (const folder of foldersWrittenIn(repository)) clearFolder(fs, folder);
  for (const root of rootsOf(repository)) {
    for (const folder of ["reftable", "objects/pack", "objects"].map((name) => join(root, name)))
      ifPresent(() => syncFolder(fs, folder));
    syncPathTo(fs, root);
  }
}

function refFolders(fs: FileSystem, root: string): string[] {
  const entries =
    unlessItFails(() => [...walkRefFolder(fs, root, "refs", (name) => name.startsWith("."))]) ?? [];
  return entries.filter(({ status }) => status?.isDirectory()).map(({ path }) => path);
}

function clearFolder(fs: FileSystem, folder: string): void {
  clearLeftovers(fs, folder);
  for (const name of unlessItFails(() => listFolder(fs, folder)) ?? [])
    if (name.endsWith(".lock")) clearAbandonedLock(fs, join(folder, name));
}

/**
 * Repairs a pack that a killed run was installing or removing, whose index has the temporary name `name`. If the pack
 * exists, the index gets its real name. If not, the pack's `.rev`, `.bitmap` and `.mtimes` are removed.
 */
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
