import type { Job } from "../../base/jobs/job.js";
import { headFirst } from "../../format/refs/names.js";
import { resolveRef, targetOf } from "../../format/refs/ref-store.js";
import type { ReadSource } from "../../repository/gitdir/read-source.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";

export interface ListedRef {
  name: string;
  id: string;
  /** The name that a symbolic ref points at. */
  target: string | null;
}

export interface ChangedRef {
  name: string;
  old: string | null;
  new: string | null;
  /** `moved` means that the ref's old commit is an ancestor of its new one, and `rewritten` that it is not. */
  kind: "made" | "moved" | "rewritten" | "deleted";
}

/** Lists a source's refs, HEAD first and then by name. A symbolic ref whose target does not exist is left out. */
export function listRefs({ refs }: ReadSource): ListedRef[] {
  return [...refs.keys()].sort(headFirst).flatMap((name) => {
    const id = resolveRef(refs, name);
    return id ? [{ name, id, target: targetOf(refs.get(name)) ?? null }] : [];
  });
}

/**
 * Compares the refs of two sources, for the names that `isChosen` accepts. It opens objects only if a ref has moved.
 */
export async function changedRefs(
  job: Job,
  earlier: ReadSource,
  later: ReadSource,
  isChosen: (name: string) => boolean,
): Promise<ChangedRef[]> {
  const [before, after] = [earlier, later].map(
    (source) =>
      new Map(
        listRefs(source)
          .filter(({ target }) => target === null)
          .map(({ name, id }) => [name, id]),
      ),
  );
  const changes: ChangedRef[] = [];
  let history: CommitHistory | undefined;
  let store: ObjectStore | undefined;
  for (const name of [...new Set([...before.keys(), ...after.keys()])].filter(isChosen).sort(headFirst)) {
    const [old = null, id = null] = [before.get(name), after.get(name)];
    if (old === id) continue;
    let kind: ChangedRef["kind"] = old ? "deleted" : "made";
    if (old && id) {
      store ??= await later.openObjects();
      history ??= new CommitHistory(store);
      kind = (await job.run(history.isAncestor(store.peel(old) ?? old, store.peel(id) ?? id)))
        ? "moved"
        : "rewritten";
    }
    changes.push({ name, old, new: id, kind });
  }
  return changes;
}
