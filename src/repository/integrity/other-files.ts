/** The part of `check` that covers a repository's files other than refs and objects. */
import { join } from "node:path";
import { unlessDamaged } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { objectId } from "../../format/object/id.js";
import { BLOB, COMMIT } from "../../format/object/types.js";
import { stagedObjects } from "../checkout/staged-objects.js";
import type { Repository } from "../gitdir/repository.js";
import { heldObjects } from "../walk/held-objects.js";
import { linkedGitDirs } from "./git-links.js";
import { findBadLookupFiles } from "./lookup-files.js";
import { damagedOperations, hasDamagedOrigHead } from "./operation-files.js";
import { findRefusals } from "./refusals.js";

function gitDirsOf({ fs, commonDir }: Repository): string[] {
  return [commonDir, ...linkedGitDirs(fs, commonDir)];
}

/** Returns the ids that reflogs and indexes need. Each id maps to the name of a reflog or index that refers to it. */
export function rootsBesideRefs(repository: Repository): Map<string, string> {
  const roots = new Map<string, string>();
  for (const gitDir of gitDirsOf(repository))
    for (const id of unlessDamaged(() => stagedObjects(repository, gitDir).needed) ?? [])
      roots.set(id, join(gitDir, "index"));
  // `git add -N` puts the empty blob's id into the index, but does not always store that blob.
  roots.delete(objectId(repository.hash, { type: BLOB, data: Buffer.alloc(0) }).toString("hex"));
  for (const [id, { name, isKeptByGit }] of heldObjects(repository)) if (isKeptByGit) roots.set(id, name);
  return roots;
}

/**
 * Returns a message for each file that Git would refuse. A running Git command can leave files inconsistent for a
 * moment, so a file is reported only if a second check also finds it damaged.
 */
export async function findDamagedFiles(job: Job, repository: Repository): Promise<string[]> {
  const first = await lookAtFiles(job, repository);
  if (first.length === 0) return [];
  repository.objects.refresh();
  return (await lookAtFiles(job, repository)).filter((line) => first.includes(line));
}

async function lookAtFiles(job: Job, repository: Repository): Promise<string[]> {
  const { objects } = repository;
  // Treat a damaged object as a commit here, because the damage is already reported when the objects are checked.
  const isCommit = (id: string): boolean =>
    objects.isListed(Buffer.from(id, "hex")) &&
    unlessDamaged(() => objects.typeOf(Buffer.from(objects.peel(id) ?? id, "hex")) === COMMIT) !== false;
  const stateFiles = gitDirsOf(repository).flatMap((gitDir) =>
    [
      ...damagedOperations(repository, gitDir, isCommit).map(({ name }) => name),
      ...(hasDamagedOrigHead(repository, gitDir) ? ["ORIG_HEAD"] : []),
    ].map((name) => ({ path: join(gitDir, name), problem: "it is damaged" })),
  );
  return [
    ...(await findRefusals(job, repository)),
    ...stateFiles,
    ...findBadLookupFiles(repository, (id) => objects.isListed(id)),
  ].map(({ path, problem }) => `${path}: ${problem}`);
}
