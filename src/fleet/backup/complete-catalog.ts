import { mapRequests, type Store } from "../../store/backends/store.js";
import { REPOSITORIES } from "../../store/records/marker.js";
import { Catalog } from "../../store/repositories/catalog.js";
import { folderOfName, mayBeShortened, nameOfFolder } from "../../store/repositories/names.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";

/**
 * Writes a catalog entry for each repository that has snapshots, if its entry is missing or still has `isBegun` set. An
 * older gitbale release or an interrupted run leaves such repositories.
 */
export async function completeCatalog(store: Store, justSaved: string[]): Promise<void> {
  const catalog = new Catalog(store);
  const known = new Set(justSaved.map(folderOfName));
  const others = (await store.list(REPOSITORIES)).folders
    .filter((folder) => !known.has(folder))
    .map(nameOfFolder);
  await mapRequests(store, others, async (name) => {
    const entry = await catalog.entryOf(name);
    if (entry ? !entry.isBegun : mayBeShortened(name)) return;
    if ((await new StoredRepository(store, name).snapshotIds()).length > 0)
      await catalog.put({ name: entry?.name ?? name });
  });
}
