/** Finds the roots from which upkeep decides which objects to keep. Git's own list of roots is in its `reachable.c`. */

import { join } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { damaged, listed, readingFrom } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { linkStatusOf, listFolder, readLines, statusOf } from "../../base/fs/file-system.js";
import { resolveRef } from "../../format/refs/ref-store.js";
import { stagedObjects } from "../../repository/checkout/staged-objects.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { heldObjects } from "../../repository/walk/held-objects.js";
import { ObjectSet } from "../../repository/walk/object-set.js";
import { unpromised } from "../../repository/walk/promises.js";

/**
 * Returns the ids of the refs and of every work tree's HEAD. Throws if a ref is unreadable, so that nothing is deleted.
 */
export function refTips(
  repository: Repository,
  isHarmless: (name: string) => boolean = () => false,
): string[] {
  const tips = new Set<string>();
  for (const { gitDir, refs, isCurrent } of repository
    .workTrees()
    .filter(({ isKnownToGit }) => isKnownToGit)) {
    const broken = refs.broken
      .filter(({ name }) => (isCurrent || name === "HEAD") && !refs.passedOver.has(name) && !isHarmless(name))
      .map(({ name, reason }) => `${isCurrent ? name : join(gitDir, name)}: ${reason}`);
    if (broken.length > 0)
      throw damaged(
        `some refs cannot be read, so nothing was deleted. Mend or remove them:${listed(broken)}`,
        repository.commonDir,
      );
    for (const name of isCurrent ? refs.values.keys() : ["HEAD"])
      tips.add(resolveRef(refs.values, name) ?? "");
  }
  tips.delete("");
  return [...tips];
}

/**
 * Throws if an object in `tips` is missing, unless a partial clone's remote has promised it. Upkeep uses this quick
 * check when it does not walk the history.
 */
export function* checkPresent(repository: Repository, tips: string[]): Work<void> {
  const present = new Set(repository.objects.present(tips));
  const objects = new ObjectSet(repository.hash.length);
  const absent = tips
    .filter((id) => !present.has(id))
    .map((id) => objects.meet(Buffer.from(id, "hex"), 0, 0));
  const lost = yield* unpromised(repository, objects, absent);
  if (lost.length > 0)
    throw repository.objects.missing(lost.map((number) => `object ${objects.hex(number)}`));
}

export interface OtherRoots {
  /** The ids whose history `git gc` keeps: those in reflogs, in indexes, and of a rebase in progress. */
  keptByGit: string[];
  /** The ids that only gitbale keeps, such as ORIG_HEAD. Git may already have pruned part of their history. */
  keptByUs: string[];
  /** Messages that each say why the lists of roots may be incomplete. If there are any, upkeep must drop no object. */
  doubts: string[];
}

/** Returns the roots other than refs. Ids whose objects no longer exist are left out. */
export function otherRoots(repository: Repository): OtherRoots {
  const { fs, hash, commonDir, objects, environment } = repository;
  const present = (ids: string[]): string[] =>
    objects.present([...new Set(ids)].filter((id) => isHexId(id, hash)));
  const idsIn = (path: string): string[] => readLines(fs, path).flatMap((line) => line.split(/\s/));
  const keptByGit: string[][] = [];
  const keptByUs = [idsIn(join(commonDir, "shallow"))];
  const doubts: string[] = [];
  // Read indexes before reflogs and refs, so that an object that is committed or stashed meanwhile is not missed.
  for (const { gitDir, refDir, isCurrent, isKnownToGit, refs } of repository.workTrees()) {
    const { needed, spare } = readingFrom(join(gitDir, "index"), () => stagedObjects(repository, gitDir));
    (isKnownToGit ? keptByGit : keptByUs).push(needed);
    keptByUs.push(spare, idsIn(join(gitDir, "FETCH_HEAD")));
    const mustBeWhole = isKnownToGit && !repository.partialFilters();
    if (mustBeWhole && present(needed).length < new Set(needed).size)
      doubts.push(`${join(gitDir, "index")} names an object that is missing`);
    const logs = join(refDir, "logs");
    if (linkStatusOf(fs, logs)?.isSymbolicLink() && listFolder(fs, logs).length === 0)
      doubts.push(`${logs} is a link that leads nowhere, or to an empty folder`);
    for (const { name, cause } of isCurrent ? refs.broken : [])
      if (cause === "dangling-link") doubts.push(`${name} is a link that leads nowhere`);
  }
  if (environment.indexFile && !statusOf(fs, environment.indexFile))
    doubts.push(`GIT_INDEX_FILE names ${environment.indexFile}, which does not exist`);
  if (environment.indexFile)
    keptByGit.push(stagedObjects(repository, repository.gitDir, environment.indexFile).needed);
  for (const [id, { isKeptByGit }] of heldObjects(repository))
    (isKeptByGit ? keptByGit : keptByUs).push([id]);
  return { keptByGit: present(keptByGit.flat()), keptByUs: present(keptByUs.flat()), doubts };
}
