/** What crashed programs leave behind. Each kind is stale once it is older than any live program's would be. */

import { join, relative, sep } from "node:path";
import {
  linkStatusOf,
  listFolder,
  readLines,
  removeEmptyFolder,
  removeTree,
  statusOf,
} from "../base/file-system.js";
import { isHeldByLiveRun } from "../base/lock-files.js";
import { absolutePath } from "../base/paths.js";
import type { Repository } from "../repository/repository.js";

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
  "lost work tree": 90 * DAY,
};

/** Not `index.lock`, which Git holds for as long as a commit message is being written. */
const LOCKS = [
  "config.lock",
  "config.worktree.lock",
  "HEAD.lock",
  "shallow.lock",
  "info/attributes.lock",
  "objects/info/alternates.lock",
  "objects/info/commit-graph.lock",
  "objects/info/commit-graphs/commit-graph-chain.lock",
  "objects/pack/multi-pack-index.lock",
];

export interface StaleFile {
  /** Below the Git folder, with slashes. */
  path: string;
  kind: keyof typeof AGES;
}

export function findStaleFiles({ fs, commonDir, config }: Repository, now: number): StaleFile[] {
  const stale: StaleFile[] = [];
  const consider = (
    path: string,
    kind: StaleFile["kind"],
    modified = linkStatusOf(fs, path)?.mtimeMs,
  ): boolean => {
    const isStale = modified !== undefined && now - modified > AGES[kind] && !isHeldByLiveRun(fs, path);
    if (isStale) stale.push({ path: relative(commonDir, path).replaceAll(sep, "/"), kind });
    return isStale;
  };
  const below = (folder: string): [string, string][] =>
    listFolder(fs, folder).map((name) => [name, join(folder, name)]);

  for (const name of LOCKS) consider(join(commonDir, name), "lock");
  for (const name of ["packed-refs.lock", "packed-refs.new"]) consider(join(commonDir, name), "ref lock");
  for (const [name, path] of below(join(commonDir, "reftable")))
    if (name.endsWith(".lock")) consider(path, "ref lock");
  /** Says whether all that is in the folder is stale. */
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
  visitRefs(join(commonDir, "refs"), 0);
  const visitObjects = (folder: string): void => {
    for (const [name, path] of below(folder)) {
      if (/^(tmp_objdir-|incoming-)/.test(name)) consider(path, "quarantine folder");
      else if (/^(tmp_|\.tmp-|\..*\.tmp-\w+$)/.test(name)) consider(path, "temporary file");
      else if (/^([0-9a-f]{2}|pack|info|commit-graphs)$/.test(name)) visitObjects(path);
      else if (
        name.endsWith(".keep") &&
        /^(receive-pack|fetch-pack|gitbale load) \d/.test(readLines(fs, path)[0] ?? "")
      )
        consider(path, "leftover .keep");
    }
  };
  visitObjects(join(commonDir, "objects"));
  // Git has many ways to write a time, so any choice of the user's is left to Git.
  if (config.get("gc.worktreepruneexpire") !== undefined) return stale;
  for (const [name, entry] of below(join(commonDir, "worktrees"))) {
    if (name.startsWith(".")) continue;
    const [dotGit] = readLines(fs, join(entry, "gitdir"));
    if (
      statusOf(fs, join(entry, "locked")) ||
      (dotGit !== undefined && statusOf(fs, absolutePath(fs, dotGit, entry)))
    )
      continue;
    // Nothing records when it went, so its last use counts.
    const uses = ["gitdir", "index", "HEAD"].flatMap(
      (name) => statusOf(fs, join(entry, name))?.mtimeMs ?? [],
    );
    consider(entry, "lost work tree", uses.length > 0 ? Math.max(...uses) : undefined);
  }
  return stale;
}

export function removeStaleFiles({ fs, commonDir }: Repository, stale: StaleFile[]): void {
  for (const { path, kind } of stale)
    (kind === "empty ref folder" ? removeEmptyFolder : removeTree)(fs, join(commonDir, path));
}
