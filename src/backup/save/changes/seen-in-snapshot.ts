/**
 * Reads an unencrypted snapshot to reconstruct the record of what the last backup saw in the source. Older gitbale
 * releases did not write that record.
 */
import { unlessDamagedFile } from "../../../store/identity/stored-history.js";
import { ANNEXED, separateFilesSchema, uncommittedSchema } from "../../../store/records/file-lists.js";
import type { State } from "../../../store/records/state.js";
import type { SeenLists } from "../../../store/repositories/source-records.js";
import type { StoredRepository } from "../../../store/repositories/stored-repository.js";
import { Comparison } from "../source/comparison.js";
import { keyOfPath } from "./annexed-files.js";
import { watchRefs } from "./rewritten-refs.js";

export async function seenInSnapshot(repository: StoredRepository, state: State): Promise<SeenLists> {
  const comparison = new Comparison(undefined, undefined);
  watchRefs(comparison, state.parts[0]);
  for (const { part, key } of await annexedIn(repository, state)) comparison.list("annexed", part).add(key);
  const trees =
    state.uncommitted && (await unlessDamagedFile(repository.readJson(state.uncommitted, uncommittedSchema)));
  for (const { part, name, source, isGot } of trees ?? [])
    if (source && !isGot) comparison.list("work-trees", part).add(name ?? "", source);
  return comparison.seen;
}

/**
 * The annex keys of a snapshot's annexed files, each with the `PartState.path` of the repository or submodule that has
 * the file.
 */
export async function annexedIn(
  repository: StoredRepository,
  { separateFiles }: State,
): Promise<{ part: string; key: string }[]> {
  const files =
    separateFiles && (await unlessDamagedFile(repository.readJson(separateFiles, separateFilesSchema)));
  return (files ?? []).flatMap(({ path }) => {
    const at = `/${path}`.indexOf(`/${ANNEXED}`);
    const key = at >= 0 && keyOfPath(path);
    return key ? { part: path.slice(0, Math.max(0, at - 1)), key } : [];
  });
}
