/** Where the walks start that decide what must stay. Git's own list is in its `reachable.c`. */
import { join } from "node:path";
import { damaged, listed } from "../base/errors.js";
import { readLines } from "../base/file-system.js";
import { isHexId } from "../base/hash.js";
import { resolveRef } from "../refs/ref-store.js";
import { heldObjects } from "../repository/held-objects.js";
import type { Repository } from "../repository/repository.js";
import { stagedObjects } from "../repository/staged-objects.js";

/** The ids of the refs, and of every work tree's HEAD. Nothing may be deleted unless all refs can be read. */
export function refTips(
  repository: Repository,
  isHarmless: (name: string) => boolean = () => false,
): string[] {
  const tips = new Set<string>();
  for (const { refs, isCurrent } of repository.workTrees()) {
    const broken = refs.broken
      .filter(({ name }) => !refs.passedOver.has(name) && !isHarmless(name))
      .map(({ name, reason }) => `${name}: ${reason}`);
    if (broken.length > 0)
      throw damaged(
        `some refs cannot be read, so nothing was deleted. Mend or remove them:${listed(broken)}`,
      );
    for (const name of isCurrent ? refs.values.keys() : ["HEAD"])
      tips.add(resolveRef(refs.values, name) ?? "");
  }
  tips.delete("");
  return [...tips];
}

export interface OtherRoots {
  /** Git keeps all that these reach: logs, indexes, a rebase under way. */
  keptByGit: string[];
  /** Only we keep these, such as ORIG_HEAD. Git may have pruned a part of their history. */
  keptByUs: string[];
}

/** Those that are gone already are left out. */
export function otherRoots(repository: Repository): OtherRoots {
  const { fs, hash, commonDir, objects, environment } = repository;
  const idsIn = (path: string): string[] => readLines(fs, path).flatMap((line) => line.split(/\s/));
  const gitDirs = repository.workTrees().map(({ gitDir }) => gitDir);
  // The index is read first: what leaves it for a commit or a stash is then found in a log or a ref.
  const keptByGit = gitDirs.flatMap((gitDir) => stagedObjects(repository, gitDir));
  const namedIndex = environment.indexFile
    ? stagedObjects(repository, repository.gitDir, environment.indexFile)
    : [];
  const keptByUs = [
    ...gitDirs.map((gitDir) => join(gitDir, "FETCH_HEAD")),
    join(commonDir, "shallow"),
  ].flatMap(idsIn);
  for (const [id, { isKeptByGit }] of heldObjects(repository)) (isKeptByGit ? keptByGit : keptByUs).push(id);
  const present = (ids: string[]): string[] =>
    objects.present([...new Set(ids)].filter((id) => isHexId(id, hash)));
  return { keptByGit: present([...keptByGit, ...namedIndex]), keptByUs: present(keptByUs) };
}
