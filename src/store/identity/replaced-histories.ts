/**
 * Finds the snapshots at which a repository's history was replaced, for older releases that did not record this in the
 * manifest.
 */
import { mapRequests } from "../backends/store.js";
import type { Manifest } from "../records/manifest.js";
import { idsOfRefs } from "../records/state.js";
import type { StoredRepository } from "../repositories/stored-repository.js";
import { idsOf, readHistory, unlessDamagedFile } from "./stored-history.js";

/**
 * The indexes of the manifests whose snapshots share no commit with the previous snapshot, as far as can be told
 * without a decryption key.
 */
export async function newHistoriesAmong(
  repository: StoredRepository,
  manifests: Manifest[],
): Promise<number[]> {
  const found = await mapRequests(repository.store, [...manifests.keys()].slice(1), async (i) =>
    !manifests[i].marksReplaced && (await hasNewHistory(repository, manifests[i - 1], manifests[i])) ? i : [],
  );
  return found.flat();
}

/**
 * Whether a snapshot adds an unrelated history to the previous snapshot's chain of bundles. The refs of an encrypted
 * snapshot cannot be read, so for such a snapshot a new orphan branch gives true as well.
 */
async function hasNewHistory(
  repository: StoredRepository,
  before: Manifest,
  manifest: Manifest,
): Promise<boolean> {
  const former = new Set(before.parts[0].bundles.map(({ sha256 }) => sha256));
  const { bundles } = manifest.parts[0];
  // A snapshot that starts a new chain of bundles needs no check here. Each chain records its root commit, and `forget`
  // notices a replaced history by comparing those root commits.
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
