/**
 * `forget --snapshot` leaves a mark for the snapshot that it removes, so that `copy` does not bring the snapshot back
 * from another store. Each mark is a small file in the catalog, and only its name is ever read.
 */
import { SNAPSHOT_ID } from "../records/manifest.js";
import { CATALOG } from "../records/marker.js";
import { putCatalogFile } from "./catalog-files.js";
import { folderOfName } from "./names.js";
import type { StoredRepository } from "./stored-repository.js";

const MARK = ".json";
/** A second file beside a mark records that a `copy` has reported skipping the snapshot. */
const REPORTED = ".reported";

const folderOf = ({ name }: StoredRepository): string => `${CATALOG}/forgotten/${folderOfName(name)}`;

export function markForgotten(repository: StoredRepository, id: string): Promise<void> {
  return putCatalogFile(repository.store, `${folderOf(repository)}/${id}${MARK}`, {
    name: repository.name,
    id,
  });
}

export async function removeForgottenMark(repository: StoredRepository, id: string): Promise<void> {
  if (!(await forgottenIds(repository)).includes(id)) return;
  await repository.store.remove([REPORTED, MARK].map((ending) => `${folderOf(repository)}/${id}${ending}`));
}

/** The ids of the repository's marked snapshots. The store may have such a snapshot again, after `copy --snapshot`. */
export async function forgottenIds(repository: StoredRepository): Promise<string[]> {
  const { files } = await repository.store.list(folderOf(repository));
  return files
    .flatMap(({ name }) => (name.endsWith(MARK) ? name.slice(0, -MARK.length) : []))
    .filter((id) => SNAPSHOT_ID.test(id));
}

/** Records that a `copy` reports skipping a marked snapshot. Returns false if an earlier `copy` has reported that. */
export async function isFirstReport(repository: StoredRepository, id: string): Promise<boolean> {
  const key = `${folderOf(repository)}/${id}${REPORTED}`;
  if (await repository.store.stat(key)) return false;
  await putCatalogFile(repository.store, key, {}, "later");
  return true;
}
