/** Prepares a store or an archive to take a snapshot. */
import { randomSuffix } from "../../base/durable/durable.js";
import { flagWith } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import type { Store } from "../../store/backends/store.js";
import type { StoreLocation, StoreTarget } from "../../store/location.js";
import { createArchive } from "../../store/open.js";
import type { Recipients } from "../../store/records/age.js";
import { ARCHIVE_FORMAT, formatNumbered } from "../../store/records/formats.js";
import { ensureMarker, writeMarker } from "../../store/records/marker.js";
import { Catalog, type CatalogEntry } from "../../store/repositories/catalog.js";
import { DataWriter } from "../../store/repositories/data-writer.js";
import { forgottenIds } from "../../store/repositories/forgotten-marks.js";
import { sequenceOf } from "../../store/repositories/names.js";
import { RepositoryKeys } from "../../store/repositories/repository-keys.js";
import { RepositoryLock } from "../../store/repositories/repository-lock.js";
import { StoredData } from "../../store/repositories/stored-data.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";
import { LastSnapshot } from "./changes/last-snapshot.js";

/** A snapshot that is being taken. It exists only once its manifest is written. */
export interface NewSnapshot {
  id: string;
  writer: DataWriter;
  /** Absent for an archive, which has no lock and no catalog. */
  inStore?: PlaceInStore;
  /** The newest snapshot of the same name that can be read. */
  last?: LastSnapshot;
}

/** The locked repository in a store that a snapshot is added to. */
export interface PlaceInStore {
  stored: StoredData;
  lock: RepositoryLock;
  /** The ids of the repository's snapshots, oldest first. */
  ids: string[];
  entry: CatalogEntry | undefined;
}

/** Begins a snapshot. A backup calls this function once for each try, after it has read the source's refs. */
export type BeginSnapshot = () => Promise<NewSnapshot>;

interface Target {
  name: string;
  origin: string;
  recipients: Recipients | undefined;
  task: string | undefined;
}

/** Locks the repository in the store, and runs `take` under the lock. An empty folder or bucket becomes a store. */
export async function intoStore<T>(
  job: Job,
  store: Store,
  { name, recipients, task }: Target,
  take: (begin: BeginSnapshot) => Promise<T>,
): Promise<T> {
  const repository = new StoredRepository(store, name);
  const markerVersion = await ensureMarker(store, job.findings);
  const begin = async (lock: RepositoryLock, ids: string[]): Promise<NewSnapshot> => {
    const last = await LastSnapshot.read(job, repository, ids, recipients?.encryption ?? null);
    const catalog = new Catalog(store);
    const entry = await catalog.entryOf(name);
    // `isBegun` records that a first backup has started. Without it, a repository whose first backup was interrupted
    // could be mistaken for one that has lost its snapshots.
    if (!entry && ids.length === 0) await catalog.put({ name, isBegun: true });
    // If two stores were copied into one folder, the store's marker file may state an older format than the last
    // snapshot has. The newer format counts.
    const format = formatNumbered(Math.max(markerVersion, last?.manifest.format ?? 1));
    if (format.version > markerVersion) await writeMarker(store, format.version);
    const beingDeleted = format.sharesFiles ? await lock.waitForSweep(job) : undefined;
    const stored = await StoredData.read(repository, beingDeleted);
    const writer = new DataWriter(job, { sink: store, keys: repository, format, recipients, stored });
    writer.remember(last?.reusableFiles() ?? []);
    // The number of a snapshot that `forget --snapshot` has removed is not used again, as another store may still have
    // that snapshot and would take it for the newer one.
    const id = idAfter([...ids, ...(await forgottenIds(repository))]);
    return { id, writer, last, inStore: { stored, lock, ids, entry } };
  };
  const whileLocked = async (lock: RepositoryLock): Promise<T> => {
    const ids = await repository.snapshotIds();
    if (ids.length > 0) job.mendSource = [store.describe(), ...flagWith("--name", name)];
    return take(() => begin(lock, ids));
  };
  const result = await RepositoryLock.hold(job, repository, "backup", whileLocked, task);
  store.keepFolders?.();
  return result;
}

/** Runs `take`, and ends the archive if that succeeds. */
export async function intoArchive<T>(
  job: Job,
  location: StoreLocation<StoreTarget>,
  { name, origin, recipients }: Target,
  take: (begin: BeginSnapshot) => Promise<T>,
): Promise<T> {
  const sink = await createArchive(job, location, {
    name,
    source: origin,
    encryption: recipients?.encryption ?? null,
  });
  const target = { sink, keys: new RepositoryKeys(name), format: ARCHIVE_FORMAT, recipients };
  await writeMarker(sink, ARCHIVE_FORMAT.version);
  const result = await take(async () => ({ id: idAfter([]), writer: new DataWriter(job, target) }));
  await sink.finish();
  return result;
}

/**
 * Makes the next snapshot id, such as `000012-3fa9c01b`. The number counts the repository's snapshots, and the random
 * suffix keeps two stores from using the same snapshot id.
 */
function idAfter(used: string[]): string {
  const last = used.reduce((highest, id) => Math.max(highest, sequenceOf(id)), 0);
  return `${String(last + 1).padStart(6, "0")}-${randomSuffix().slice(0, 8)}`;
}
