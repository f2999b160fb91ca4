import type { Damage } from "../backup/drill/repository-drill.js";
import { hasCode } from "../base/core/errors.js";
import type { Job } from "../base/jobs/job.js";
import { mapRequests } from "../store/backends/store.js";
import { openStore, type StoreChoice } from "../store/choose.js";
import { filesOf } from "../store/records/manifest.js";
import { SHARED_DATA } from "../store/shared/shared-data.js";

/**
 * Sets `repositories` on each damaged shared file to all the repositories that need the file, whether or not they were
 * drilled.
 */
export async function traceSharedDamage(
  job: Job,
  store: StoreChoice["store"],
  damage: Damage[],
): Promise<void> {
  const shared = damage.filter(
    ({ file, spoils }) => file?.startsWith(`${SHARED_DATA}/`) && spoils.length > 0,
  );
  if (shared.length === 0) return;
  const users = new Map(shared.map(({ file }) => [file, new Set<string>()]));
  const open = await openStore(job, { store });
  await mapRequests(open.store, open.storedRepositories, async (repository) => {
    for (const manifest of await repository.soundManifests(repository.listedIds)) {
      await job.pause();
      const files = await repository.allFilesOf(manifest).catch((error) => {
        if (!hasCode(error, "DAMAGED", "LIMIT")) throw error;
        return filesOf(manifest);
      });
      for (const file of files) users.get(repository.dataKey(file))?.add(repository.name);
    }
  });
  for (const each of shared) each.repositories = [...(users.get(each.file) ?? [])].sort();
}
