import { GitbaleError, listed } from "../base/core/errors.js";
import { isLocalTime, parseTime } from "../base/core/times.js";
import type { Findings } from "../base/findings/findings.js";
import { quoted } from "../base/findings/remedy.js";
import type { Job } from "../base/jobs/job.js";
import { checkOptions, type OptionsOf, ofType, required, text, textList } from "../base/jobs/options.js";
import type { Store } from "./backends/store.js";
import { snapshotOrderWarning, warnOfUnknownTimeZone } from "./clocks.js";
import { PresentPaths } from "./identity/present-paths.js";
import { Identities } from "./keys/identities.js";
import { StoreLocation, type StoreSource } from "./location.js";
import { openExisting } from "./open.js";
import type { Manifest } from "./records/manifest.js";
import { checkMarker } from "./records/marker.js";
import { storeCommand } from "./repositories/remedies.js";
import { StoredRepository } from "./repositories/stored-repository.js";

/** Thrown if a repository's first snapshot is later than the time that `--at` asks for. */
export class NoSnapshotThatOld extends GitbaleError {
  constructor(name: string, oldest: string) {
    super("NOT_FOUND", `'${name}' has no snapshot that old; its first is from ${oldest}`);
  }
}

/** The options that name a store to read, and a repository in it. */
export const STORE_CHOICE = {
  /** A folder, a store on a server, a `.tar` file, or a stream of such a file. */
  store: required(ofType<StoreSource>()),
  /** Picks one repository, by its name in the store or by its current path on its forge. */
  name: text,
  /** Files of age's secret keys, for an encrypted backup. */
  identities: ofType<readonly string[]>(),
};

export interface StoreChoice extends OptionsOf<typeof STORE_CHOICE> {
  /**
   * @internal Set by a run over all repositories, which takes `name` from the store's own listing. `name` is then never
   * interpreted as a repository's path on a forge.
   */
  isStoredName?: boolean;
}

/** The options that pick one snapshot. Default: the newest snapshot. */
export const SNAPSHOT_CHOICE = {
  /**
   * `latest`, a sequence number, or a snapshot id such as `000012-3fa9c01b`. A prefix of the id or of its random half
   * is enough.
   */
  snapshot: text,
  /** Picks the newest snapshot at or before this time. */
  at: ofType<string | Date>(),
};

export interface SnapshotChoice extends OptionsOf<typeof SNAPSHOT_CHOICE> {}

/** A `StoreChoice` whose location the caller may have parsed already. */
type ParsedChoice = Omit<StoreChoice, "store"> & { store: StoreSource | StoreLocation };

export interface OpenStore {
  location: StoreLocation;
  store: Store;
  storedRepositories: StoredRepository[];
  identities: Identities;
  /** What is wrong with the marker file that gives the store's format, if anything. The caller reports it. */
  markerProblem: string | undefined;
  findings: Findings;
}

/**
 * Opens a store and finds the repository that `choice` names, or all repositories if it names none. With `orLost`,
 * repositories that should have snapshots but have none are found too.
 */
export async function openStore(job: Job, choice: ParsedChoice, orLost = false): Promise<OpenStore> {
  return (await openUnnamed(job, choice)).named(choice.name, orLost);
}

/**
 * An open store in which no repository is chosen yet, for a caller that must look into the store to know which name
 * it wants.
 */
export interface UnnamedStore extends Omit<OpenStore, "storedRepositories"> {
  /** Chooses the repository with this name, or all repositories if `name` is undefined. */
  named(name: string | undefined, orLost?: boolean): Promise<OpenStore>;
}

export async function openUnnamed(job: Job, choice: ParsedChoice): Promise<UnnamedStore> {
  const { store: source, identities, isStoredName } = choice;
  // `identities` is checked here and not in `STORE_CHOICE`. A mend that reads only bundles opens no store and never
  // uses the option, so it must accept any value.
  checkOptions({ identities }, { identities: textList });
  const keys = await Identities.read(job, identities);
  const location = source instanceof StoreLocation ? source : new StoreLocation(job.fs, source);
  const store = await openExisting(job, location);
  keys.withKeysOf(store);
  const open = {
    location,
    identities: keys,
    store,
    markerProblem: await checkMarker(store),
    findings: job.findings,
  };
  return {
    ...open,
    async named(name, orLost = false) {
      const paths = name === undefined || isStoredName ? undefined : await PresentPaths.read(store);
      const storedRepositories = await (paths?.find(name as string, orLost, job.findings) ??
        StoredRepository.find(store, name, orLost));
      for (const storedRepository of storedRepositories) storedRepository.identities = keys;
      return { ...open, storedRepositories };
    },
  };
}

export function noSnapshotsError(store: Store): GitbaleError {
  return new GitbaleError("NOT_FOUND", `${store.describe()} has no snapshots`);
}

export function severalRepositoriesError({ storedRepositories }: OpenStore): GitbaleError {
  return new GitbaleError(
    "USAGE",
    `the store has several repositories; pick one with --name:${listed(storedRepositories.map(({ name }) => name))}`,
  );
}

/** The snapshot ids that the user may mean by `wanted`. `ids` are one repository's, oldest first. */
function idsMatching(ids: string[], wanted: string): string[] {
  if (wanted === "latest") return ids.slice(-1);
  if (wanted === "") return [];
  return ids.filter((id) => {
    const [sequence, random] = id.split("-");
    const isItsNumber = /^\d+$/.test(wanted) && Number(wanted) === Number(sequence);
    return isItsNumber || id.startsWith(wanted) || (wanted.length >= 4 && random.startsWith(wanted));
  });
}

/**
 * Finds the one snapshot that `wanted` means. An ambiguous value is refused, since a guess could restore the wrong
 * snapshot.
 */
export async function findSnapshot(
  { store, storedRepositories }: OpenStore,
  wanted: string,
): Promise<[StoredRepository, string]> {
  const found: [StoredRepository, string][] = [];
  for (const storedRepository of storedRepositories) {
    for (const id of idsMatching(await storedRepository.snapshotIds(), wanted))
      found.push([storedRepository, id]);
  }
  if (found.length === 1) return found[0];
  if (found.length === 0)
    throw new GitbaleError(
      "NOT_FOUND",
      `${store.describe()} has no snapshot '${wanted}'; ${quoted(storeCommand("snapshots", { store }))} lists them`,
    );
  const advice = found.some(([each]) => each !== found[0][0]) ? "a whole id, or --name" : "a whole id";
  throw new GitbaleError(
    "NOT_FOUND",
    `'${wanted}' could be any of these snapshots; give ${advice}:${listed(found.map(([{ name }, id]) => `${id} (${name})`))}`,
  );
}

/** Chooses a snapshot by id or by time. The default is the newest snapshot of the store's only repository. */
export async function chooseSnapshot(
  open: OpenStore,
  { snapshot, at }: SnapshotChoice,
): Promise<[StoredRepository, Manifest]> {
  if (snapshot !== undefined && at !== undefined)
    throw new GitbaleError("USAGE", "give a snapshot or a time, not both");
  const limit = at === undefined ? Infinity : parseTime(at);
  if (isLocalTime(at)) warnOfUnknownTimeZone(open);
  const checked = async (
    storedRepository: StoredRepository,
    manifest: Manifest,
  ): Promise<[StoredRepository, Manifest]> => {
    const others = (await storedRepository.snapshotIds()).filter((id) => id !== manifest.id);
    const doubt = snapshotOrderWarning(await storedRepository.soundManifests(others), manifest, limit);
    if (doubt) open.findings.add("snapshot-order", storedRepository.name, doubt);
    return [storedRepository, manifest];
  };
  if (snapshot !== undefined) {
    const [storedRepository, id] = await findSnapshot(open, snapshot);
    const manifest = await storedRepository.readManifest(id);
    return snapshot === "latest" ? checked(storedRepository, manifest) : [storedRepository, manifest];
  }
  const [storedRepository, other] = open.storedRepositories;
  if (!storedRepository) throw noSnapshotsError(open.store);
  if (other) throw severalRepositoriesError(open);
  let oldest = "";
  for (const id of (await storedRepository.snapshotIds()).reverse()) {
    const manifest = await storedRepository.readManifest(id);
    if (Date.parse(manifest.time) <= limit) return checked(storedRepository, manifest);
    oldest = manifest.time;
  }
  throw new NoSnapshotThatOld(storedRepository.name, oldest);
}
