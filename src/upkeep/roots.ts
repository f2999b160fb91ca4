import { join } from "node:path";
import { damaged, listed } from "../base/errors.js";
import { readLines } from "../base/file-system.js";
import { isHexId } from "../base/hash.js";
import { resolveRef } from "../refs/ref-store.js";
import { heldObjects } from "../repository/held-objects.js";
import type { Repository } from "../repository/repository.js";
import { stagedObjects } from "../repository/staged-objects.js";

/** The ids of all refs of all work trees. Nothing may be deleted unless every one of them can be read. */
export function refTips(
  repository: Repository,
  isHarmless: (name: string) => boolean = () => false,
): string[] {
  const tips = new Set<string>();
  for (const { refs } of repository.workTrees()) {
    const broken = refs.broken
      .filter(({ name }) => !refs.passedOver.has(name) && !isHarmless(name))
      .map(({ name, reason }) => `${name}: ${reason}`);
    if (broken.length > 0)
      throw damaged(
        `some refs cannot be read, so nothing was deleted. Mend or remove them:${listed(broken)}`,
      );
    for (const name of refs.values.keys()) tips.add(resolveRef(refs.values, name) ?? "");
  }
  tips.delete("");
  return [...tips];
}

/** All else that Git keeps objects for. Those that are gone already are left out. */
export function otherRoots(repository: Repository): string[] {
  const { fs, hash, commonDir } = repository;
  const idsIn = (path: string): string[] => readLines(fs, path).flatMap((line) => line.split(/\s/));
  // The index is read first: what leaves it for a commit or a stash is then found in a log or a ref.
  const staged = repository
    .workTrees()
    .flatMap(({ gitDir }) => [...stagedObjects(repository, gitDir), ...idsIn(join(gitDir, "FETCH_HEAD"))]);
  const ids = [...staged, ...heldObjects(repository).keys(), ...idsIn(join(commonDir, "shallow"))];
  return repository.objects.present([...new Set(ids)].filter((id) => isHexId(id, hash)));
}
