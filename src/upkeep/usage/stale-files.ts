/**
 * Finds the files that crashed programs leave behind. A file counts as stale once it is too old for a running program
 * to be still using it.
 */

import { hostname } from "node:os";
import { join, relative, sep } from "node:path";
import { isHeldByLiveRun, ownerOf } from "../../base/durable/lock-files.js";
import { hasEndedOn } from "../../base/durable/process-identity.js";
import { isTemporaryAmongObjects } from "../../base/durable/temporary-names.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  readLines,
  readText,
  removeEmptyFolder,
  removeTree,
  statusOf,
  unlessItFails,
} from "../../base/fs/file-system.js";
import { absolutePath, realPathFrom } from "../../base/fs/paths.js";
import { readPointerFile } from "../../repository/gitdir/discovery.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { packedRefsPath } from "../../repository/refs/packed-file.js";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

const AGES = {
  lock: 15 * MINUTE,
  "ref lock": HOUR,
  "temporary file": DAY,
  "empty ref": DAY,
  "empty ref folder": DAY,
  "quarantine folder": 3 * DAY,
  "leftover .keep": 7 * DAY,
  // Git waits three months before it prunes a work tree, and three months are never longer than this.
  "lost work tree": 92 * DAY + HOUR,
};

/**
 * The locks that Git holds only for a moment, so that an old one must be stale. Others are left out because Git may
 * hold them for hours: `index.lock` while a message is written, `shallow.lock` during a fetch, `multi-pack-index.lock`
 * while it builds a bitmap, and `maintenance.lock`.
 */
const LOCKS = [
  "config.lock",
  "config.worktree.lock",
  "HEAD.lock",
  "info/attributes.lock",
  "objects/info/alternates.lock",
  "objects/info/commit-graph.lock",
  "objects/info/commit-graphs/commit-graph-chain.lock",
];

/** The kinds of stale file that may be protecting objects, which upkeep could drop once the file is removed. */
export const HOLDING_OBJECTS: StaleFile["kind"][] = ["empty ref", "leftover .keep", "lost work tree"];

export interface StaleFile {
  /** The path relative to the Git folder, with forward slashes. */
  path: string;
  kind: keyof typeof AGES;
}

export function findStaleFiles(
  { fs, gitDir, commonDir, config, refLocation }: Repository,
  now: number,
): StaleFile[] {
  const stale: StaleFile[] = [];
  const consider = (
    path: string,
    kind: StaleFile["kind"],
    modified = linkStatusOf(fs, path)?.mtimeMs,
  ): boolean => {
    const isStale =
      modified !== undefined &&
      now - modified > AGES[kind] &&
      !isHeldByLiveRun(fs, path) &&
      !isHeldByLiveGit(fs, path);
    if (isStale) stale.push({ path: relative(commonDir, path).replaceAll(sep, "/"), kind });
    return isStale;
  };
  const below = (folder: string): [string, string][] =>
    listFolder(fs, folder).map((name) => [name, join(folder, name)]);

  for (const name of LOCKS) consider(join(commonDir, name), "lock");
  const indexLock = join(commonDir, "objects/pack/multi-pack-index.lock");
  if (ownerOf(fs, indexLock)) consider(indexLock, "lock");
  const packed = packedRefsPath(refLocation);
  if (!isHeldByLiveGit(fs, `${packed}.lock`))
    for (const suffix of [".lock", ".new"]) consider(packed + suffix, "ref lock");
  for (const [name, path] of below(join(refLocation.commonDir, "reftable")))
    if (name.endsWith(".lock")) consider(path, "ref lock");
  /** Collects the stale files in a folder of refs, and returns whether everything in the folder is stale. */
  const visitRefs = (folder: string, depth: number): boolean => {
    const verdicts = below(folder).map(([name, path]) => {
      const status = linkStatusOf(fs, path);
      if (name.startsWith(".")) return false;
      if (status?.isDirectory())
        return visitRefs(path, depth + 1) && depth > 0 && consider(path, "empty ref folder");
      return name.endsWith(".lock")
        ? consider(path, "ref lock")
        : depth > 0 && status?.isFile() && status.size === 0 && consider(path, "empty ref");
    });
    return verdicts.every(Boolean);
  };
  visitRefs(join(refLocation.commonDir, "refs"), 0);
  const visitObjects = (folder: string): void => {
    for (const [name, path] of below(folder)) {
      const stem = path.replace(/\.[a-z]+$/, "");
      const isPartOfPack =
        name.startsWith(".tmp-") && [".pack", ".idx"].every((suffix) => statusOf(fs, stem + suffix));
      if (isPartOfPack) continue;
      if (/^(tmp_objdir-|incoming-)/.test(name)) consider(path, "quarantine folder");
      else if (isTemporaryAmongObjects(name)) consider(path, "temporary file");
      else if (/^([0-9a-f]{2}|pack|info|commit-graphs)$/.test(name)) visitObjects(path);
      else if (name.endsWith(".keep") && /^(receive-pack|gitbale load) \d/.test(readLines(fs, path)[0] ?? ""))
        consider(path, "leftover .keep");
    }
  };
  visitObjects(join(commonDir, "objects"));
  // If the user has set an expiry for work trees, leave them to Git, whose time formats gitbale does not all parse.
  if (config.get("gc.worktreepruneexpire") !== undefined) return stale;
  for (const [name, entry] of below(join(commonDir, "worktrees"))) {
    if (
      name.startsWith(".") ||
      !isLost(fs, entry) ||
      realPathFrom(fs, entry, ".") === realPathFrom(fs, gitDir, ".")
    )
      continue;
    // Nothing records when a work tree was deleted, so its age is counted from its last use.
    const uses = ["gitdir", "index", "HEAD"].flatMap(
      (name) => statusOf(fs, join(entry, name))?.mtimeMs ?? [],
    );
    consider(entry, "lost work tree", uses.length > 0 ? Math.max(...uses) : undefined);
  }
  return stale;
}

/** Whether an entry in `worktrees` is unlocked and its work tree is gone. False if that cannot be checked. */
function isLost(fs: FileSystem, entry: string): boolean {
  const dotGit = readPointerFile(fs, join(entry, "gitdir"));
  const signs = [join(entry, "locked"), ...(dotGit ? [dotGit] : [])];
  return (
    unlessItFails(() => signs.every((path) => !linkStatusOf(fs, absolutePath(fs, path, entry)))) === true
  );
}

/**
 * Whether a Git process that may still be running holds a lock. With `core.lockfilePid`, Git writes its process id
 * beside each lock. It does not record the machine, so this machine is assumed.
 */
function isHeldByLiveGit(fs: FileSystem, path: string): boolean {
  if (!path.endsWith(".lock")) return false;
  const text = unlessItFails(() => readText(fs, path.replace(/(~pid)?\.lock$/, "~pid.lock")));
  const pid = /^pid (\d{1,9})\n/.exec(text ?? "")?.[1];
  return pid !== undefined && !hasEndedOn(hostname(), Number(pid));
}

export function removeStaleFiles({ fs, commonDir }: Repository, stale: StaleFile[]): void {
  for (const { path, kind } of stale)
    (kind === "empty ref folder" ? removeEmptyFolder : removeTree)(fs, join(commonDir, path));
}
