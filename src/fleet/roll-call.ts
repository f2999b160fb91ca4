import type { Job } from "../base/jobs/job.js";
import type { SkippedRef } from "../format/refs/ref-store.js";
import { mapRequests, type Store } from "../store/backends/store.js";
import { REPOSITORIES } from "../store/records/marker.js";
import { Catalog, isRetired } from "../store/repositories/catalog.js";
import { folderOfName, mayBeShortened, nameOfFolder } from "../store/repositories/names.js";
import { StoredRepository } from "../store/repositories/stored-repository.js";
import type { FoundSources } from "./find-repositories.js";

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

/** For each scanned folder, the repositories that earlier scans have saved from it. */
export async function earlierScans(store: Store, roots: string[]): Promise<Map<string, string[]>> {
  const earlier = new Map<string, string[]>();
  for (const root of roots) earlier.set(root, await new Catalog(store).foundBelow(root));
  return earlier;
}

/** Names the repositories that have gone from their folders. Returns those, and the folders that have none left. */
export async function callRoll(
  job: Job,
  store: Store,
  { scans, excludedBelow }: FoundSources,
  earlier: Map<string, string[]>,
  saved: string[],
): Promise<{ gone: string[]; skipped: SkippedRef[] }> {
  const catalog = new Catalog(store);
  const [isSaved, isFound] = [
    new Set(saved),
    new Set([...saved, ...[...scans.values()].flatMap((names) => [...names])]),
  ];
  const all: string[] = [];
  const skipped: SkippedRef[] = [];
  for (const [root, names] of scans) {
    const before = earlier.get(root) ?? [];
    const isExcluded = excludedBelow(root);
    const missing = before.filter((name) => !isFound.has(name) && !isExcluded(name));
    const retired = await retiredAmong(store, missing);
    const gone = missing.filter((name) => !retired.has(name));
    for (const name of gone)
      job.findings.add(
        "repository-gone",
        name,
        `'${name}' is gone from ${root}; if that is on purpose, say so with \`gitbale retire\``,
      );
    if (gone.length > 0 && names.size === 0)
      skipped.push({ name: root, reason: "it held repositories and now has none. Is its disk mounted?" });
    all.push(...gone);
    // One that another folder of this run now has was moved there.
    const stays = before.filter((name) => names.has(name) || !isFound.has(name));
    const now = [...new Set([...stays, ...[...names].filter((name) => isSaved.has(name))])].sort();
    if (JSON.stringify(now) !== JSON.stringify(before)) await catalog.putScan(root, now);
  }
  return { gone: all, skipped };
}

/** Enters in the catalog the repositories that only a release without one, or a run that was cut short, has saved. */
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
