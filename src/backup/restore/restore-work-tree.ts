/** Checks out HEAD in a restored repository, and writes the index. */

import { join, relative } from "node:path";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { encodeText } from "../../base/core/byte-text.js";
import { listed } from "../../base/core/errors.js";
import { setMode, syncFolder, writeFileDurably } from "../../base/durable/durable.js";
import { exactStatusOf } from "../../base/fs/exact-status.js";
import { type FileSystem, readFile, statusOf, trySymlink } from "../../base/fs/file-system.js";
import { slashed } from "../../base/fs/paths.js";
import { isSafePath } from "../../base/fs/safe-paths.js";
import type { Job } from "../../base/jobs/job.js";
import { syncAll } from "../../base/jobs/syncing.js";
import type { RefValue } from "../../format/refs/ref-store.js";
import { AttributeRules } from "../../repository/checkout/attributes.js";
import { Checkout } from "../../repository/checkout/checkout.js";
import {
  encodeIndexFile,
  type IndexEntry,
  parseIndexFile,
  statFields,
} from "../../repository/checkout/index-file.js";
import { lfsPath } from "../../repository/gitdir/lfs.js";
import { Repository } from "../../repository/gitdir/repository.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { treeOfCommit } from "../../repository/objects/trees.js";
import { listFiles } from "../../repository/objects/whole-trees.js";
import { writeInitialFiles, writeInitialReftable } from "../../repository/refs/initial-refs.js";

/**
 * Writes a work tree's `.git`, and returns whether that is a symlink. Usually it is a `gitdir:` file. But git-annex's
 * files are symlinks into `.git/annex`, which resolve only if `.git` leads to a folder. So with git-annex, `.git` is a
 * symlink and `core.worktree` stays unset, as git-annex itself arranges.
 */
export function pointAtGitFolder(
  fs: FileSystem,
  workTree: string,
  gitDir: string,
  hasAnnex: boolean,
): boolean {
  const path = join(workTree, ".git");
  const target = slashed(relative(workTree, gitDir));
  const isLink = hasAnnex && trySymlink(fs, target, path);
  if (isLink) syncFolder(fs, workTree);
  else writeFileDurably(fs, path, encodeText(`gitdir: ${target}\n`));
  return isLink;
}

export interface CheckoutRequest {
  head: string;
  top: string;
  /** The path that the work tree will be moved to. A drill has none, as its work tree is thrown away. */
  finalPath: string | undefined;
  /** Turns a path in this work tree into a path for messages, relative to the main work tree. */
  label(path: string): string;
  findAnnexed(key: string): string | undefined;
}

/** A work tree that is a plain checkout of the commit `head`. */
export interface CheckedOut {
  gitDir: string;
  top: string;
  hash: HashAlgorithm;
  head: string;
  checkout: Checkout;
}

export async function checkOutHead(
  job: Job,
  { gitDir, objects, hash }: Repository,
  { head, top, finalPath, label, findAnnexed }: CheckoutRequest,
): Promise<CheckedOut> {
  const { fs } = job;
  const tree = treeOfCommit(objects, head);
  // The config is read again, now that HEAD exists and `includeIf "onbranch:…"` can match.
  const repository = new Repository(job, { gitDir, commonDir: gitDir, workTree: top });
  const checkout = new Checkout(fs, objects, top, {
    config: repository.config,
    attributes: AttributeRules.of(repository),
    findAnnexed,
    findLfs: (id) => [lfsPath(join(gitDir, "lfs", "objects"), id)].find((path) => statusOf(fs, path)),
  });
  job.startPhase("Writing files");
  if (objects.isListed(Buffer.from(tree, "hex"))) await job.run(checkout.write(tree, job));
  else checkout.absent++;
  await syncAll(job, checkout.unsynced);
  writeFileDurably(fs, join(gitDir, "index"), encodeIndexFile(checkout.entries, hash));
  if (checkout.absent > 0)
    job.findings.add(
      "partial-clone",
      "the work tree",
      `this partial clone lacks ${checkout.absent} of HEAD's files or folders, so they are not in the work tree`,
    );
  for (const [attribute, paths] of checkout.unconverted) {
    job.findings.add(
      "restored-differently",
      attribute,
      `only Git can apply ${attribute}, so these files are as stored:${listed(paths.map(label), 5)}\nDelete them, and then have Git write them`,
      { remedy: finalPath === undefined ? undefined : ["git", "-C", finalPath, "checkout", "--", "."] },
    );
  }
  for (const { name, reason } of checkout.skipped) job.findings.add("not-written", label(name), reason);
  return { gitDir, top, hash, head, checkout };
}

/**
 * Writes HEAD's index for a repository whose work tree is not restored. Without an index, Git would show every file
 * as deleted.
 */
export function writeIndexOfHead({ fs, gitDir, objects, hash }: Repository, head: string): void {
  writeFileDurably(fs, join(gitDir, "index"), encodeIndexFile(indexEntriesOf(objects, head), hash));
}

/** The index entries that `git read-tree` would make of a commit, leaving out paths that are not safe to write. */
export function indexEntriesOf(objects: ObjectStore, commit: string): IndexEntry[] {
  return [...listFiles(objects, treeOfCommit(objects, commit))]
    .filter(({ name }) => isSafePath(name))
    .map(({ name: path, mode, id }) => ({ path, mode, id, stat: [], stage: 0, isSkipped: false }));
}

/**
 * Writes refs and reflogs into `gitDir`, which has none yet. It is the repository's Git folder or a linked work tree's.
 */
export function writeNewRefs(
  { fs, hash, objects, refFormat }: Repository,
  gitDir: string,
  values: ReadonlyMap<string, RefValue>,
  logs: ReadonlyMap<string, Buffer>,
): void {
  const write = refFormat === "files" ? writeInitialFiles : writeInitialReftable;
  write(fs, gitDir, { hash, values, logs, peel: (id) => objects.peel(id) });
}

/** Reads the `stat` data again for each index entry that has such data. */
export function refreshIndex(fs: FileSystem, gitDir: string, top: string, hash: HashAlgorithm): void {
  const path = join(gitDir, "index");
  const file = readFile(fs, path);
  if (!file) return;
  const { entries, extensions } = parseIndexFile(file, hash);
  for (const entry of entries)
    if (entry.stat[0] !== 0) entry.stat = statFields(exactStatusOf(fs, join(top, entry.path)));
  const mode = (statusOf(fs, path)?.mode ?? 0o666) & 0o777;
  writeFileDurably(fs, path, encodeIndexFile(entries, hash, extensions));
  setMode(fs, path, mode);
}
