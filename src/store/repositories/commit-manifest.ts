import { hasCode } from "../../base/core/errors.js";
import { formatNumbered } from "../records/formats.js";
import type { Manifest } from "../records/manifest.js";
import type { RepositoryLock } from "./repository-lock.js";
import type { StoredData } from "./stored-data.js";

/** Makes a snapshot exist, once its files are durable. */
export async function commitManifest(
  stored: StoredData,
  { id, format }: Pick<Manifest, "id" | "format">,
  bytes: Buffer,
  lock: RepositoryLock,
): Promise<void> {
  const { store, folder } = stored.repository;
  const key = stored.repository.manifestKey(id);
  const staged = store.stage(`${folder}/data`);
  try {
    staged.write(bytes);
    // On a file system with a journal, syncing the manifest first leaves the syncs of the folders little to do.
    if (store.sync) staged.seal();
    stored.sync();
    await lock.confirm();
    await store.put(key, staged);
  } finally {
    staged.discard();
  }
  if (!formatNumbered(format).sharesFiles) return;
  // If this process slept just now, a `forget` may have deleted the shared files before the manifest was there.
  await lock.confirm().catch(async (error) => {
    if (hasCode(error, "LOCKED")) await store.remove([key]);
    throw error;
  });
}
