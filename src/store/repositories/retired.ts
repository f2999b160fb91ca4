import { mapRequests, type Store } from "../backends/store.js";
import { Catalog, isRetired } from "./catalog.js";
import { StoredRepository } from "./stored-repository.js";

/** Returns the `names` of the repositories that are retired, that is, marked as gone on purpose. */
export async function retiredAmong(store: Store, names: string[]): Promise<Set<string>> {
  const catalog = new Catalog(store);
  const retired = await mapRequests(store, names, async (name) => {
    const entry = await catalog.entryOf(name);
    return (
      entry?.retiredAfter !== undefined &&
      isRetired(entry, await new StoredRepository(store, name).snapshotIds())
    );
  });
  return new Set(names.filter((_, i) => retired[i]));
}
