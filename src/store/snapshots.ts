import { hasCode } from "../base/core/errors.js";
import { counted, localTime, sized, table } from "../base/core/format.js";
import type { Reported } from "../base/findings/findings.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { checkOptions } from "../base/jobs/options.js";
import type { SkippedRef } from "../format/refs/ref-store.js";
import { mapRequests } from "./backends/store.js";
import { openStore, STORE_CHOICE, type StoreChoice } from "./choose.js";
import { warnOfUnknownTimeZone } from "./clocks.js";
import { PresentPaths } from "./identity/present-paths.js";
import { type DataFile, filesOf, type Manifest, sizeOf } from "./records/manifest.js";
import { MARKER } from "./records/marker.js";
import { retiredAmong } from "./repositories/retired.js";
import { DamagedFile, type StoredRepository } from "./repositories/stored-repository.js";

export interface SnapshotsOptions extends JobOptions, StoreChoice {}

export interface SnapshotSummary {
  id: string;
  name: string;
  /** The repository's current path on its forge, if that differs from `name`. */
  path: string | null;
  retired: boolean;
  time: string;
  /** How many bundles the main repository's chain has. */
  bundles: number;
  /**
   * The size of the snapshot's files. Files that it shares with other repositories are counted, but LFS files are not.
   */
  bytes: number;
  /** The size of the files, LFS files included, that this snapshot has and no earlier snapshot in the list has. */
  addedBytes: number;
  complete: boolean;
  encrypted: boolean;
}

export interface SnapshotsResult extends Reported {
  snapshots: SnapshotSummary[];
  /** The size of all the listed snapshots together, with each file counted once. */
  totalBytes: number;
  /** Manifests that could not be read. */
  skipped: SkippedRef[];
}

interface Listed {
  storedRepository: StoredRepository;
  manifest: Manifest;
}

/** How many snapshots' lists of LFS files are held in memory at once. */
const LISTS_AT_ONCE = 32;

/**
 * Lists snapshots, oldest first. Only manifests and lists of LFS files are read, so damage to other files does not
 * show.
 */
export async function snapshots(options: SnapshotsOptions): Promise<SnapshotsResult> {
  checkOptions(options, STORE_CHOICE);
  const job = new Job(options);
  return job.finish(async () => {
    const { storedRepositories, markerProblem } = await openStore(job, options);
    if (markerProblem) job.findings.add("damaged-store-file", MARKER, markerProblem);
    warnOfUnknownTimeZone(job);
    const found = await listSnapshots(job, storedRepositories);
    job.findings.addSkipped("damaged-manifest", found.skipped);
    return { ...found, ...job.findings.reported };
  });
}

export async function listSnapshots(
  job: Job,
  storedRepositories: StoredRepository[],
): Promise<Omit<SnapshotsResult, keyof Reported>> {
  const found: (Listed & { order: number })[] = [];
  const skipped: SkippedRef[] = [];
  if (storedRepositories.length === 0) return { snapshots: [], totalBytes: 0, skipped };
  const { store } = storedRepositories[0];
  const wanted = storedRepositories.flatMap((each) =>
    each.listedIds.map((id) => ({ storedRepository: each, id })),
  );
  const manifests = await mapRequests(store, wanted, async ({ storedRepository, id }) => {
    await job.pause();
    return storedRepository.readManifest(id).catch((error) => {
      if (error instanceof DamagedFile) skipped.push({ name: id, reason: error.message });
      else if (!hasCode(error, "NOT_FOUND")) throw error;
    });
  });
  // The list is sorted by time, but each repository's snapshots stay in the order of their ids even if a clock ran
  // backwards.
  const orders = new Map<StoredRepository, number>();
  for (const [i, { storedRepository }] of wanted.entries()) {
    const manifest = manifests[i];
    if (!manifest) continue;
    const order = Math.max(orders.get(storedRepository) ?? -Infinity, Date.parse(manifest.time));
    orders.set(storedRepository, order);
    found.push({ order, storedRepository, manifest });
  }
  found.sort((a, b) => a.order - b.order);
  const sizes = await addedSizes(job, found);
  const paths = await PresentPaths.read(store);
  const names = storedRepositories.map(({ name }) => name);
  const retired = await retiredAmong(store, names);
  return {
    snapshots: found.map((each, i) => summaryOf(each, sizes[i], paths, retired)),
    totalBytes: sizes.reduce((total, size) => total + size, 0),
    skipped,
  };
}

/** Each snapshot's `addedBytes`. A damaged list of LFS files counts as empty, and is left for a drill to report. */
async function addedSizes(job: Job, listed: Listed[]): Promise<number[]> {
  const seen = new Set<string>();
  const sizes: number[] = [];
  const listsRead = new Set<string>();
  const listedBy = async ({ storedRepository, manifest }: Listed): Promise<DataFile[]> => {
    const lists = manifest.parts.flatMap(({ lfs }) =>
      lfs && !listsRead.has(storedRepository.dataKey(lfs)) ? lfs : [],
    );
    for (const list of lists) listsRead.add(storedRepository.dataKey(list));
    let files: DataFile[] = [];
    for (const list of lists)
      files = files.concat(
        await storedRepository.readLfsList(list).catch((error) => {
          if (!hasCode(error, "DAMAGED", "LIMIT")) throw error;
          return [];
        }),
      );
    return files;
  };
  for (let start = 0; start < listed.length; start += LISTS_AT_ONCE) {
    await job.pause();
    const batch = listed.slice(start, start + LISTS_AT_ONCE);
    const more = await mapRequests(batch[0].storedRepository.store, batch, listedBy);
    for (const [i, { storedRepository, manifest }] of batch.entries()) {
      let size = 0;
      for (const file of [...filesOf(manifest), ...more[i]]) {
        if (!seen.has(storedRepository.dataKey(file))) size += file.size;
        seen.add(storedRepository.dataKey(file));
      }
      sizes.push(size);
    }
  }
  return sizes;
}

function summaryOf(
  { storedRepository: { name }, manifest }: Listed,
  addedBytes: number,
  paths: PresentPaths,
  retired: Set<string>,
): SnapshotSummary {
  return {
    id: manifest.id,
    name,
    path: paths.pathOf(name) ?? null,
    retired: retired.has(name),
    time: manifest.time,
    bundles: manifest.parts[0].bundles.length,
    bytes: sizeOf(manifest),
    addedBytes,
    complete: manifest.skipped === 0,
    encrypted: manifest.encryption !== null,
  };
}

export function snapshotTable(snapshots: SnapshotSummary[]): string[] {
  return table(
    snapshots.map((each) => [
      each.id,
      localTime(each.time),
      each.name,
      counted(each.bundles, "bundle"),
      sized(each.bytes),
      `+${sized(each.addedBytes)}`,
      [
        each.encrypted && "encrypted",
        !each.complete && "incomplete",
        each.retired && "retired",
        each.path && `now ${each.path}`,
      ]
        .filter(Boolean)
        .join(", "),
    ]),
  );
}
