/**
 * A clone downloads only the LFS files that it checks out. Other versions stay on the server, so their absence is
 * normal.
 */
import { hasCode } from "../../../base/core/errors.js";
import type { Job } from "../../../base/jobs/job.js";
import { BLOB } from "../../../format/object/types.js";
import { namespaceOf, REMOTES } from "../../../format/refs/names.js";
import { resolveRef } from "../../../format/refs/ref-store.js";
import { findLfsFile } from "../../../repository/gitdir/lfs.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import { lfsIdOfObject } from "../../../repository/objects/lfs-pointers.js";
import { treeOfCommit } from "../../../repository/objects/trees.js";
import { walkObjects } from "../../../repository/walk/walk.js";
import { idsOfRefs, refValues } from "../../../store/records/state.js";
import type { SourcePart } from "../source/source.js";

/** The namespaces of refs that only copy a server's refs, and so hold no unpushed work. */
const FETCHED = [REMOTES, "refs/prefetch/", "refs/pull/", "refs/merge-requests/"];

/**
 * Returns the LFS `ids` whose files are absent because the clone never needed them. A file is needed if a work tree's
 * HEAD, an index, a stash or an unpushed commit names it. As in `git lfs prune`, commits that only a reflog reaches do
 * not count.
 */
export async function unfetchedAmong(
  job: Job,
  repository: Repository,
  { state: { refs, staged = [], otherHeads, workTree }, held }: SourcePart,
  ids: string[],
): Promise<string[]> {
  const { objects: store } = repository;
  const pushed = idsOfRefs(refs.filter(({ name }) => name.startsWith(REMOTES)));
  const head = resolveRef(refValues(refs), "HEAD");
  if (workTree === null || pushed.length === 0 || !head) return [];
  const unfetched = new Set(ids.filter((id) => !findLfsFile(repository, id)));
  const shallow = repository.shallowCommits();
  const heads = [head, ...otherHeads.filter(({ name }) => name.endsWith("/HEAD")).map(({ id }) => id)];
  const own = refs.filter(({ name }) => !FETCHED.includes(namespaceOf(name)));
  const stashes = [...held].flatMap(([id, { mustExist }]) => (mustExist ? id : []));
  try {
    for (const request of [
      { wanted: [...heads.map((id) => treeOfCommit(store, id)), ...staged] },
      { wanted: [...idsOfRefs(own), ...heads, ...stashes], excluded: pushed },
    ]) {
      const { objects } = await job.run(walkObjects(store, { ...request, shallow }, { done: 0 }));
      for (const number of objects.included()) {
        if (objects.types[number] === BLOB) unfetched.delete(lfsIdOfObject(store, objects.id(number)) ?? "");
        await job.pause();
      }
    }
  } catch (error) {
    if (!hasCode(error, "DAMAGED")) throw error;
    return [];
  }
  return [...unfetched];
}
