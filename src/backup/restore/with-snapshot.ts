import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import {
  chooseSnapshot,
  type OpenStore,
  openStore,
  type SnapshotChoice,
  type StoreChoice,
} from "../../store/choose.js";
import { findingsIfEnded, PresentPaths } from "../../store/identity/present-paths.js";
import type { Manifest } from "../../store/records/manifest.js";
import { MARKER } from "../../store/records/marker.js";
import { DamagedFile, type StoredRepository } from "../../store/repositories/stored-repository.js";
import { drillAdvice } from "./drill-advice.js";

/**
 * Opens the store, and runs `use` on the snapshot that the options choose. If a stored file is damaged, the error
 * suggests a drill. If the snapshot was removed by a `forget` meanwhile, the error says that instead.
 */
export async function withSnapshot<T>(
  job: Job,
  options: StoreChoice & SnapshotChoice,
  use: (storedRepository: StoredRepository, manifest: Manifest, open: OpenStore) => Promise<T>,
): Promise<T> {
  const open = await openStore(job, options);
  if (open.markerProblem) job.findings.add("damaged-store-file", MARKER, open.markerProblem);
  try {
    const [storedRepository, manifest] = await chooseSnapshot(open, options);
    const { name } = storedRepository;
    job.findings.setRepository(name);
    job.findings.adopt(await findingsIfEnded(storedRepository));
    if (!options.isStoredName) job.findings.adopt((await PresentPaths.read(open.store)).renaming(name));
    return await use(storedRepository, manifest, open).catch(async (error) => {
      const isThere =
        !(error instanceof DamagedFile) || (await open.store.stat(storedRepository.manifestKey(manifest.id)));
      throw isThere ? error : storedRepository.forgotten(manifest.id);
    });
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
    throw new GitbaleError(
      "DAMAGED",
      `${error.message}. ${drillAdvice(job, open.store, options)} finds the newest snapshot that still restores`,
    );
  }
}
