import { mapRequests, type Store } from "../backends/store.js";
import { Catalog, isRetired } from "./catalog.js";
import { StoredRepository } from "./stored-repository.js";

/** Those of the names that are retired. */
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
