/** Finds where a history was replaced under an older release, which went on with the same chain and noted nothing. */
import { mapRequests } from "../backends/store.js";
import type { Manifest } from "../records/manifest.js";
import { idsOfRefs } from "../records/state.js";
import type { StoredRepository } from "../repositories/stored-repository.js";
import { idsOf, readHistory, unlessDamagedFile } from "./stored-history.js";

/** The positions of the snapshots that share no commit with the one before, as far as can be told without a key. */
export async function newHistoriesAmong(
  repository: StoredRepository,
  manifests: Manifest[],
): Promise<number[]> {
  const found = await mapRequests(repository.store, [...manifests.keys()].slice(1), async (i) =>
    !manifests[i].marksReplaced && (await hasNewHistory(repository, manifests[i - 1], manifests[i])) ? i : [],
  );
  return found.flat();
}

/** An encrypted snapshot hides its refs, so there a new branch with a first commit of its own looks the same. */
async function hasNewHistory(
  repository: StoredRepository,
  before: Manifest,
  manifest: Manifest,
): Promise<boolean> {
  const former = new Set(before.parts[0].bundles.map(({ sha256 }) => sha256));
  const { bundles } = manifest.parts[0];
  // A chain that begins anew has its own root, by which it is judged.
  if (!bundles.some(({ sha256 }) => former.has(sha256))) return false;
  const added = await Promise.all(
    bundles
      .filter(({ sha256 }) => !former.has(sha256))
      .map((bundle) => unlessDamagedFile(repository.readDescription(bundle))),
  );
  const [first] = added;
  if (!first || first.prerequisites.length > 0 || first.ancestors.length === 0) return false;
  const state = manifest.encryption ? undefined : await unlessDamagedFile(repository.readState(manifest));
  const known = new Set(idsOf(await readHistory(repository, before)));
  return ![
    ...added.flatMap((each) => each?.prerequisites ?? []),
    ...(state ? idsOfRefs(state.parts[0].refs) : []),
  ].some((id) => known.has(id));
}
