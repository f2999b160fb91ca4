/** Compares what a scan has found with the catalog's record of earlier scans, and updates the record. */
import { dirname, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { exactStatusOf } from "../../base/fs/exact-status.js";
import { type FileSystem, unlessItFails } from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";
import { mapRequests } from "../../store/backends/store.js";
import { pairsByHistory } from "../../store/identity/match-run.js";
import { lastHistoryOf } from "../../store/identity/stored-history.js";
import { Catalog, type ScanRecord } from "../../store/repositories/catalog.js";
import { amendSourceRecord } from "../../store/repositories/source-records.js";
import { overlapOnDisk } from "../names/history-overlap.js";
import { type Absence, type MissingRepository, reportMissing, stillExpected } from "../names/missing.js";

export interface Scan {
  /** The scanned folder's absolute path. */
  root: string;
  earlier: ScanRecord;
  /** The folder of each repository that the scan has found, by name, even if the repository could not be saved. */
  found: Map<string, string>;
  isExcluded(name: string): boolean;
}

/**
 * Reports the repositories that earlier scans found and this run did not, and returns their names. `saved` holds the
 * names that this run has backed up, and `moved` is the record of the folder that `--moved-from` names.
 */
export async function compareScans(
  absence: Absence,
  scans: Scan[],
  saved: ReadonlySet<string>,
  moved?: Pick<Scan, "root" | "earlier">,
): Promise<string[]> {
  const { job, store, dryRun } = absence;
  const catalog = new Catalog(store);
  const isFound = (name: string): boolean => saved.has(name) || scans.some(({ found }) => found.has(name));
  const known = new Set([...scans, ...(moved ? [moved] : [])].flatMap(({ earlier }) => earlier.names));
  const newcomers = scans
    .flatMap(({ found }) => [...found].map(([name, folder]) => ({ name, folder })))
    .filter(({ name }) => saved.has(name) && !known.has(name));
  const gone: string[] = [];
  for (const { root, earlier, found, isExcluded } of scans) {
    // The first scanned folder inherits the names of the `--moved-from` folder, so that a repository which did not come
    // along is reported as gone.
    const inherited = root === scans[0].root ? (moved?.earlier.names ?? []) : [];
    const before = [...new Set([...earlier.names, ...inherited])];
    const onOtherDisks = new Set(earlier.onOtherDisks);
    const unseen = before
      .filter((name) => !isFound(name) && !isExcluded(name))
      .map((name) => ({
        name,
        path: name,
        hasLostDisk: onOtherDisks.has(name) && !isOnOtherDisk(job.fs, root, join(root, name)),
      }));
    const missing = await stillExpected(store, unseen);
    await findRenamed(absence, missing, newcomers);
    const staying = before.filter((name) => found.has(name));
    await reportMissing(
      absence,
      { label: root, staying, isEmpty: found.size === 0, question: "Is a disk not mounted?" },
      missing,
    );
    gone.push(...missing.map(({ name }) => name));

    // A name is removed from the catalog's record of this scanned folder if the repository was found in another folder.
    const own = new Set(earlier.names);
    const stays = before.filter((name) => !isFound(name) || (found.has(name) && own.has(name)));
    const names = [...new Set([...stays, ...[...found.keys()].filter((name) => saved.has(name))])].sort();
    const apart = names.filter((name) =>
      found.has(name) ? isOnOtherDisk(job.fs, root, found.get(name) as string) : onOtherDisks.has(name),
    );
    const record = apart.length > 0 ? { names, onOtherDisks: apart } : { names };
    if (!dryRun && !isDeepStrictEqual(record, earlier)) await catalog.putScan(root, record);
  }
  const unsaved = moved?.earlier.names.filter((name) => isFound(name) && !saved.has(name)) ?? [];
  if (moved && !dryRun && unsaved.length < moved.earlier.names.length)
    await catalog.putScan(moved.root, { names: unsaved });
  return gone;
}

/**
 * Whether `path` is on another device than `root`. A missing path is judged by the nearest existing folder above it.
 */
function isOnOtherDisk(fs: FileSystem, root: string, path: string): boolean {
  const diskOf = (each: string): bigint | undefined =>
    unlessItFails(() => exactStatusOf(fs, realPathFrom(fs, each, ".") as string).dev) ??
    (dirname(each) === each ? undefined : diskOf(dirname(each)));
  return diskOf(path) !== diskOf(root);
}

/** Sets `renamedTo` for each missing repository whose history has turned up under a new name. */
async function findRenamed(
  { job, store, dryRun }: Absence,
  missing: MissingRepository[],
  newcomers: { name: string; folder: string }[],
): Promise<void> {
  const open = newcomers.length > 0 ? missing.filter(({ renamedTo }) => renamedTo === undefined) : [];
  const known = await mapRequests(store, open, async (gone) => ({
    gone,
    history: await lastHistoryOf(store, gone.name),
  }));
  const pairs = await pairsByHistory(newcomers, known, ({ folder }, some) =>
    overlapOnDisk(
      job,
      folder,
      some.map(({ history }) => history),
    ),
  );
  for (const { found, known } of pairs) {
    known.gone.renamedTo = found.name;
    if (!dryRun) await amendSourceRecord({ store, name: known.gone.name }, { renamedTo: found.name });
  }
}
