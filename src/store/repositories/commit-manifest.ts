import { hasCode } from "../../base/core/errors.js";
import { formatNumbered } from "../records/formats.js";
import type { Manifest } from "../records/manifest.js";
import type { RepositoryLock } from "./repository-lock.js";
import type { StoredData } from "./stored-data.js";

/** Writes a snapshot's manifest, which makes the snapshot exist. The snapshot's data files are synced first. */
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
    // The manifest's content is synced before the folders. On a journalling file system, that one sync commits most of
    // the folders' changes too, which makes their own syncs cheap.
    if (store.sync) staged.seal();
    stored.sync();
    await lock.confirm();
    await store.put(key, staged);
  } finally {
    staged.discard();
  }
  if (!formatNumbered(format).sharesFiles) return lock.holdUntilListed(key);
  // The lock is checked again after the write. If this process was suspended and lost the lock, a `forget` may have
  // deleted shared files that the snapshot needs. In that case the manifest is removed again.
  await lock.confirm().catch(async (error) => {
    if (hasCode(error, "LOCKED")) await store.remove([key]);
    throw error;
  });
  await lock.holdUntilListed(key);
}
