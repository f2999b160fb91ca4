import { GitbaleError, prefixDamage } from "../../base/core/errors.js";
import type { Reported } from "../../base/findings/findings.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Job, JobOptions } from "../../base/jobs/job.js";
import { looseFlag, type OptionsOf, required, text } from "../../base/jobs/options.js";
import { mapRequests, totalSize } from "../backends/store.js";
import { newHistoriesAmong } from "../identity/replaced-histories.js";
import { unlessDamagedFile } from "../identity/stored-history.js";
import { filesOf, type Manifest } from "../records/manifest.js";
import { Catalog, isRetired } from "../repositories/catalog.js";
import { markForgotten, removeForgottenMark } from "../repositories/forgotten-marks.js";
import { storeCommand } from "../repositories/remedies.js";
import { RepositoryLock } from "../repositories/repository-lock.js";
import { removeSourceRecord } from "../repositories/source-records.js";
import { StoredData } from "../repositories/stored-data.js";
import { DamagedFile, type StoredRepository } from "../repositories/stored-repository.js";
import { addOverridingReasons, RETENTION_POLICY, type RetentionPolicy, reasonsToKeep } from "./retention.js";
import { isGarbage } from "./sweep.js";

export const FORGET_OPTIONS = {
  store: required(text),
  /**
   * The repository whose snapshots to remove. Default: every repository, with the rules applied to each separately.
   */
  name: text,
  /**
   * Removes only this snapshot. Unless the snapshot is damaged, `copy` into this store skips it from then on. Cannot be
   * combined with a `keep` rule.
   */
  snapshot: text,
  ...RETENTION_POLICY,
  dryRun: looseFlag,
};

export interface ForgetOptions extends JobOptions, OptionsOf<typeof FORGET_OPTIONS> {}

interface Named {
  id: string;
  name: string;
  time: string;
}

export interface ForgetResult extends Reported {
  dryRun: boolean;
  kept: (Named & { reasons: string[] })[];
  removed: Named[];
  freedBytes: number;
}

/**
 * Removes the snapshots of one repository that no retention rule keeps. Then deletes from the repository's own `data`
 * folder the files that no remaining snapshot needs.
 */
export async function forgetRepository(
  job: Job,
  storedRepository: StoredRepository,
  options: Pick<ForgetOptions, keyof RetentionPolicy | "dryRun" | "snapshot">,
): Promise<ForgetResult> {
  const work = (lock?: RepositoryLock): Promise<ForgetResult> =>
    planAndDelete(job, storedRepository, options, lock).catch((error) => {
      throw prefixDamage(error, `nothing of '${storedRepository.name}' was deleted`);
    });
  return options.dryRun ? work() : RepositoryLock.hold(job, storedRepository, "forget", work);
}

/** Without `lock`, this is a dry run. */
async function planAndDelete(
  job: Job,
  storedRepository: StoredRepository,
  policy: RetentionPolicy & { snapshot?: string },
  lock?: RepositoryLock,
): Promise<ForgetResult> {
  const { store, name } = storedRepository;
  const ids = await storedRepository.snapshotIds();
  const { snapshot } = policy;
  // The snapshot that the user names may be unreadable, and must still be removable.
  const [chosen] = snapshot === undefined ? [] : await storedRepository.soundManifests([snapshot]);
  const others = ids.filter((id) => id !== snapshot);
  const isChosenSound = chosen !== undefined && (await isSound(storedRepository, chosen));
  // While a damaged snapshot is being removed, damage to other snapshots is tolerated. Otherwise two damaged
  // snapshots would block each other's removal.
  const removesDamaged = snapshot !== undefined && !isChosenSound;
  const manifests = removesDamaged
    ? await storedRepository.soundManifests(others)
    : await mapRequests(store, others, (id) => job.pause().then(() => storedRepository.readManifest(id)));
  let knowsWhatIsNeeded = manifests.length === others.length;
  const kept: ForgetResult["kept"] = [];
  const removed: Named[] = [];
  let reasons = manifests.map(() => ["not named"]);
  if (snapshot === undefined) {
    reasons = reasonsToKeep(
      manifests.map(({ time }) => Date.parse(time)),
      policy,
    );
    const roots = await rootsOf(storedRepository, manifests);
    addOverridingReasons(
      manifests,
      { roots, beginnings: await newHistoriesAmong(storedRepository, manifests) },
      reasons,
    );
  } else {
    if (others.length === 0) await refuseUnlessRetired(storedRepository, ids);
    removed.push({ id: snapshot, name, time: chosen?.time ?? new Date(0).toISOString() });
  }
  const needed = new Set<string>();
  const stored = await StoredData.read(storedRepository);
  // Nothing is removed while the newest snapshot is damaged, as an older snapshot may be the only one that restores.
  // The exception is a damaged snapshot that the user names with `--snapshot`.
  const newest = removesDamaged ? undefined : manifests.at(-1);
  for (const [position, manifest] of manifests.entries()) {
    const named = { id: manifest.id, name, time: manifest.time };
    if (reasons[position].length === 0) {
      removed.push(named);
      continue;
    }
    kept.push({ ...named, reasons: reasons[position] });
    const files = await storedRepository.allFilesOf(manifest).catch((error) => {
      if (!removesDamaged || !(error instanceof DamagedFile)) throw error;
      knowsWhatIsNeeded = false;
      return [];
    });
    if (manifest === newest) await stored.lookUp(files);
    for (const file of files) {
      if (!file.shared) needed.add(file.sha256);
      if (manifest === newest && (await stored.statusOf(file))?.size !== file.size) {
        throw new DamagedFile(
          store,
          storedRepository.dataKey(file),
          "is missing or damaged, and the newest snapshot needs it; take a backup first",
        );
      }
    }
  }
  for (const file of removed.length > 0 && newest ? filesOf(newest) : []) {
    await job.pause();
    const damage = await (lock ? stored : storedRepository).examine(file);
    if (damage) throw damage;
  }
  if (!knowsWhatIsNeeded)
    job.findings.add(
      "not-deleted",
      name,
      `another snapshot of '${name}' cannot be read, so no data is deleted`,
    );
  if (removesDamaged)
    job.findings.add(
      "not-marked",
      snapshot,
      `snapshot ${snapshot} is damaged, so its removal leaves no mark, and copy brings it back from a store that has it. To be rid of it for good, forget it in every store`,
    );
  const garbage = [...stored.own.values()].filter(
    (file) => knowsWhatIsNeeded && isGarbage(file.name, needed),
  );
  const result = { dryRun: !lock, kept, removed, freedBytes: totalSize(garbage), ...job.findings.reported };
  if (!lock) return result;
  await job.pause();
  await lock.confirm();
  const catalog = new Catalog(store);
  const isLast = snapshot !== undefined && others.length === 0;
  // The mark is written before the manifest goes, so that no `copy` can bring the snapshot back after a kill. A damaged
  // snapshot is left without a mark, as a sound copy of that snapshot is welcome.
  if (snapshot !== undefined)
    await (isChosenSound ? markForgotten : removeForgottenMark)(storedRepository, snapshot);
  if (isLast) await catalog.put({ name, retiredAfter: snapshot, isForgotten: true });
  // Manifests are removed first, so that a killed `forget` leaves no snapshot without its files.
  await store.remove(removed.map(({ id }) => storedRepository.manifestKey(id)));
  await store.remove(garbage.map((file) => storedRepository.dataKey({ sha256: file.name })));
  if (!isLast) return result;
  await removeSourceRecord(storedRepository);
  await catalog.put({ name, retiredAfter: "" });
  return result;
}

/**
 * The root commit of each snapshot's history, or `undefined` if it is unknown. It counts as unknown for a shallow or
 * partial clone, whose oldest commit may change with each fetch.
 */
function rootsOf(repository: StoredRepository, manifests: Manifest[]): Promise<(string | undefined)[]> {
  return mapRequests(repository.store, manifests, async ({ parts }) => {
    const coverage = await unlessDamagedFile(repository.readCoverage(parts[0]));
    return (coverage?.gaps === null && coverage.root) || undefined;
  });
}

async function refuseUnlessRetired({ store, name }: StoredRepository, ids: string[]): Promise<void> {
  if (isRetired(await new Catalog(store).entryOf(name), ids)) return;
  throw new GitbaleError(
    "REFUSED",
    `that is the last snapshot of '${name}'. If the repository is gone on purpose, say so first with ${quoted(storeCommand("retire", { store, name }))}`,
  );
}

/** Whether every file of a snapshot is present and has the right hash. */
async function isSound(storedRepository: StoredRepository, manifest: Manifest): Promise<boolean> {
  const files = await unlessDamagedFile(storedRepository.allFilesOf(manifest));
  for (const file of files ?? []) if (await storedRepository.examine(file)) return false;
  return files !== undefined;
}
