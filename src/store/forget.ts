import { prefixDamage } from "../base/core/errors.js";
import { isTemporaryInStore } from "../base/durable/temporary-names.js";
import type { Job, JobOptions } from "../base/jobs/job.js";
import { filesOf, type Manifest } from "./records/manifest.js";
import { type RetentionPolicy, reasonsToKeep } from "./retention.js";
import { RepositoryLock } from "./v1/repository-lock.js";
import { DamagedFile, type StoredRepository } from "./v1/stored-repository.js";

export interface ForgetOptions extends JobOptions, RetentionPolicy {
  store: string;
  /** Default: every repository, each by itself. */
  name?: string;
  dryRun?: boolean;
}

interface Named {
  id: string;
  name: string;
  time: string;
}

export interface ForgetResult {
  dryRun: boolean;
  kept: (Named & { reasons: string[] })[];
  removed: Named[];
  freedBytes: number;
  warnings: string[];
}

/** Removes the snapshots that no rule keeps, then the files that no snapshot lists. */
export async function forgetRepository(
  job: Job,
  storedRepository: StoredRepository,
  options: RetentionPolicy & { dryRun?: boolean },
): Promise<ForgetResult> {
  const dryRun = Boolean(options.dryRun);
  const result: ForgetResult = { dryRun, kept: [], removed: [], freedBytes: 0, warnings: job.warnings };
  const work = (lock?: RepositoryLock): Promise<void> =>
    forgetOn(job, storedRepository, options, result, lock).catch((error) => {
      throw prefixDamage(error, `nothing of '${storedRepository.name}' was deleted`);
    });
  await (dryRun ? work() : RepositoryLock.hold(job, storedRepository, "forget", work));
  return result;
}

/** Without a lock it only plans. */
async function forgetOn(
  job: Job,
  storedRepository: StoredRepository,
  policy: RetentionPolicy,
  result: ForgetResult,
  lock?: RepositoryLock,
): Promise<void> {
  const manifests: Manifest[] = [];
  for (const id of await storedRepository.snapshotIds()) {
    await job.pause();
    manifests.push(await storedRepository.readManifest(id));
  }
  const reasons = reasonsToKeep(
    manifests.map(({ time }) => Date.parse(time)),
    policy,
  );
  // An incomplete snapshot may lack the very thing that is wanted back.
  const complete = reasons[manifests.findLastIndex(({ skipped }) => skipped === 0)];
  if (complete?.length === 0) complete.push("newest complete");
  const unneeded = await storedRepository.dataFiles();
  const stored = new Map(unneeded);
  const removed: string[] = [];
  for (const [position, manifest] of manifests.entries()) {
    const named = { id: manifest.id, name: storedRepository.name, time: manifest.time };
    if (reasons[position].length === 0) {
      result.removed.push(named);
      removed.push(storedRepository.manifestKey(manifest.id));
      continue;
    }
    result.kept.push({ ...named, reasons: reasons[position] });
    for (const file of await storedRepository.allFilesOf(manifest)) {
      unneeded.delete(file.sha256);
      // While the newest is broken, an older one may be the only one that restores.
      if (position === manifests.length - 1 && stored.get(file.sha256)?.size !== file.size) {
        throw new DamagedFile(
          storedRepository.store,
          storedRepository.dataKey(file),
          "is missing or damaged, and the newest snapshot needs it; take a backup first",
        );
      }
    }
  }
  for (const file of removed.length > 0 ? filesOf(manifests[manifests.length - 1]) : []) {
    await job.pause();
    const damage = await storedRepository.examine(file);
    if (damage) throw damage;
  }
  const garbage = [...unneeded.values()].filter(
    ({ name }) => /^[0-9a-f]{64}$/.test(name) || isTemporaryInStore(name),
  );
  result.freedBytes += garbage.reduce((total, { size }) => total + size, 0);
  if (!lock) return;
  await job.pause();
  await lock.confirm();
  // Manifests go first, so that none is ever left without its files.
  await storedRepository.store.remove(removed);
  await storedRepository.store.remove(garbage.map(({ name }) => storedRepository.dataKey({ sha256: name })));
}
