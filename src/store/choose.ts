import { GitbaleError, listed } from "../base/core/errors.js";
import { parseTime } from "../base/core/times.js";
import { checkLists, type Job } from "../base/jobs/job.js";
import type { Store } from "./backends/store.js";
import { openForReading, type StoreSource } from "./open.js";
import { Identities } from "./records/age.js";
import type { Manifest } from "./records/manifest.js";
import { checkMarker } from "./records/marker.js";
import { Shelf } from "./v1/stored-repository.js";

export interface StoreChoice {
  /** A folder, `s3://bucket/prefix`, a `.tar` file, or a stream of such a file. */
  store: StoreSource;
  /** Picks one repository of the store. */
  name?: string;
  /** Files of age's secret keys, for an encrypted backup. */
  identities?: readonly string[];
}

export interface SnapshotChoice {
  /** An id, or the start of either of its halves. */
  snapshot?: string;
  /** Picks the newest snapshot at or before this time. */
  at?: string | Date;
}

export interface OpenStore {
  store: Store;
  shelves: Shelf[];
  markerProblem: string | undefined;
}

export async function openShelves(
  job: Job,
  { store: source, name, identities }: StoreChoice,
  orData = false,
): Promise<OpenStore> {
  checkLists({ identities }, "identities");
  const keys = await Identities.read(job, identities);
  const store = await openForReading(job, source);
  const markerProblem = await checkMarker(store);
  const shelves = await Shelf.find(store, name, orData);
  for (const shelf of shelves) shelf.identities = keys;
  return { store, shelves, markerProblem };
}

export function nothingIn(store: Store): GitbaleError {
  return new GitbaleError("NOT_FOUND", `${store.describe()} has no snapshots`);
}

export async function findSnapshot({ store, shelves }: OpenStore, wanted: string): Promise<[Shelf, string]> {
  const found: [Shelf, string][] = [];
  for (const shelf of shelves) {
    for (const id of await shelf.snapshotIds()) {
      const isMatch = id.startsWith(wanted) || (wanted.length >= 4 && id.split("-")[1].startsWith(wanted));
      if (wanted !== "" && isMatch) found.push([shelf, id]);
    }
  }
  if (found.length === 1) return found[0];
  if (found.length === 0)
    throw new GitbaleError(
      "NOT_FOUND",
      `${store.describe()} has no snapshot '${wanted}'; \`gitbale snapshots\` lists them`,
    );
  throw new GitbaleError(
    "NOT_FOUND",
    `'${wanted}' could be any of these snapshots:${listed(found.map(([{ name }, id]) => `${id} (${name})`))}`,
  );
}

/** One snapshot of one repository. The default is the newest of the only repository there. */
export async function chooseSnapshot(
  open: OpenStore,
  { snapshot, at }: SnapshotChoice,
): Promise<[Shelf, Manifest]> {
  if (snapshot !== undefined && at !== undefined)
    throw new GitbaleError("USAGE", "give a snapshot or a time, not both");
  const limit = at === undefined ? Infinity : parseTime(at);
  if (snapshot !== undefined) {
    const [shelf, id] = await findSnapshot(open, snapshot);
    return [shelf, await shelf.readManifest(id)];
  }
  const [shelf, other] = open.shelves;
  if (!shelf) throw nothingIn(open.store);
  if (other)
    throw new GitbaleError(
      "USAGE",
      `the store has several repositories; pick one with --name:${listed(open.shelves.map(({ name }) => name))}`,
    );
  let oldest = "";
  for (const id of (await shelf.snapshotIds()).reverse()) {
    const manifest = await shelf.readManifest(id);
    if (Date.parse(manifest.time) <= limit) return [shelf, manifest];
    oldest = manifest.time;
  }
  throw new GitbaleError(
    "NOT_FOUND",
    `'${shelf.name}' has no snapshot that old; its first is from ${oldest}`,
  );
}
