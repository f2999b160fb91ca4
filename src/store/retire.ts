import { GitbaleError, hasCode } from "../base/core/errors.js";
import type { Reported } from "../base/findings/findings.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { checkOptions, type OptionsOf, required, text } from "../base/jobs/options.js";
import { PresentPaths } from "./identity/present-paths.js";
import { StoreLocation } from "./location.js";
import { openExisting } from "./open.js";
import { checkMarker, MARKER } from "./records/marker.js";
import { ANY_STORE_BUT_AN_ARCHIVE } from "./registry.js";
import { Catalog } from "./repositories/catalog.js";
import { metadataNameOf } from "./repositories/metadata-names.js";
import { RepositoryLock } from "./repositories/repository-lock.js";
import { StoredRepository } from "./repositories/stored-repository.js";

const OPTIONS = {
  /** A folder, or a store on a server. */
  store: required(text),
  name: required(text),
};

export interface RetireOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface RetireResult extends Reported {
  name: string;
  /** How many snapshots the repository has. Retiring removes none. */
  snapshots: number;
}

/**
 * Marks a repository as gone on purpose, so that it is no longer reported as missing or stale. Its snapshots stay,
 * and a new backup removes the mark.
 */
export async function retire(options: RetireOptions): Promise<RetireResult> {
  checkOptions(options, OPTIONS);
  const job = new Job(options);
  return job.finish(async () => {
    if (!options.name) throw new GitbaleError("USAGE", "name the repository to retire with --name");
    const location = new StoreLocation(job.fs, options.store);
    if (location.isArchive) throw new GitbaleError("USAGE", `retire needs ${ANY_STORE_BUT_AN_ARCHIVE}`);
    const store = await openExisting(job, location);
    const markerProblem = await checkMarker(store);
    if (markerProblem) job.findings.add("damaged-store-file", MARKER, markerProblem);
    const catalog = new Catalog(store);
    const paths = await PresentPaths.read(store);
    const [storedRepository] = await paths.find(options.name, true, job.findings).catch(async (error) => {
      // A repository whose first backup failed, or that is retired already, may have only its catalog entry.
      if (!hasCode(error, "NOT_FOUND") || !(await catalog.entryOf(options.name))) throw error;
      return [new StoredRepository(store, options.name)];
    });
    const { name } = storedRepository;
    const snapshots = await markRetired(job, storedRepository);
    // A repository's metadata is backed up only along with the repository, and would otherwise seem overdue.
    const metadata = await metadataNameOf(store, name);
    if (metadata.isSaved) await markRetired(job, new StoredRepository(store, metadata.name));
    return { name, snapshots, ...job.findings.reported };
  });
}

/** Returns the number of the repository's snapshots. */
function markRetired(job: Job, storedRepository: StoredRepository): Promise<number> {
  const { store, name } = storedRepository;
  const catalog = new Catalog(store);
  return RepositoryLock.hold(job, storedRepository, "retire", async () => {
    const ids = await storedRepository.snapshotIds();
    const accepted = (await catalog.entryOf(name))?.accepted;
    await catalog.put({ name, accepted, retiredAfter: ids.at(-1) ?? "" });
    return ids.length;
  });
}
