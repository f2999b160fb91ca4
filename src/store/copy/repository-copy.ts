import { damaged, GitbaleError, hasCode, listed } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import { readSmall } from "../backends/store.js";
import { takesNoClearSnapshots } from "../keys/key-files.js";
import { formatNumbered } from "../records/formats.js";
import { type Manifest, parseManifest } from "../records/manifest.js";
import { reencryptSnapshot } from "../reencrypt/reencrypt-snapshot.js";
import { type NewKeys, ReencryptedFiles } from "../reencrypt/reencrypted-files.js";
import { Catalog, isRetired } from "../repositories/catalog.js";
import { commitManifest } from "../repositories/commit-manifest.js";
import { forgottenIds, isFirstReport } from "../repositories/forgotten-marks.js";
import { MissingKey } from "../repositories/missing-key.js";
import { storeCommand } from "../repositories/remedies.js";
import { RepositoryLock } from "../repositories/repository-lock.js";
import { putSourceRecord } from "../repositories/source-records.js";
import { StoredData } from "../repositories/stored-data.js";
import { DamagedFile, type StoredRepository } from "../repositories/stored-repository.js";
import { checkCanMerge } from "./check-merge.js";
import { changedEntry, changedSourceRecord } from "./copy-catalog.js";
import { FileCopier, type FileTally } from "./file-copier.js";

export interface CopyTally extends FileTally {
  copied: { id: string; name: string; time: string }[];
  present: number;
}

/** The copy of one repository from the store FROM to the store TO. */
export interface RepositoryCopy {
  job: Job;
  from: StoredRepository;
  to: StoredRepository;
  /** The format version of the destination store. */
  format: number;
  repair: boolean;
  isFromArchive: boolean;
  /** The id of the only snapshot to copy. Default: all snapshots. */
  snapshot: string | undefined;
  tally: CopyTally;
  /** Whether the destination store holds a key file, and so takes no snapshot in the clear. */
  holdsKey: boolean;
  /** Set if the snapshots are to be written under other keys. */
  newKeys: NewKeys | undefined;
}

/** A `RepositoryCopy` while it holds the repository's lock in the destination store. */
interface LockedCopy extends RepositoryCopy {
  lock: RepositoryLock;
  copier: FileCopier;
  reencrypted: ReencryptedFiles | undefined;
}

/** What has kept snapshots of a repository from being copied or repaired. */
interface Problems {
  damage: Set<string>;
  /** The ids of the snapshots that are in the clear, where the destination store takes no such snapshot. */
  clear: string[];
  missingKey?: MissingKey;
}

/**
 * Whether `copyRepository` has anything to do. It takes no lock. It also counts, in `tally.present`, the snapshots that
 * the destination store has already, and reports the snapshots that are skipped.
 */
export async function needsCopy(copy: RepositoryCopy): Promise<boolean> {
  const { from, to, repair, snapshot, tally } = copy;
  const there = await to.snapshotIds();
  const { lacking, skipped } = await lackingIn(copy, there);
  tally.present += (snapshot === undefined ? from.listedIds.length : 1) - lacking.length - skipped.length;
  for (const id of skipped) await reportSkipped(copy, id);
  if (from.absence === "unfinished" && there.length === 0) return false;
  if (repair || lacking.length > 0 || from.absence === "lost") return true;
  // A leftover lock in the destination store shows that a command was killed, perhaps before it synced its last
  // manifest to disk. The copy must then go ahead, because taking the lock syncs that manifest.
  if (to.store.sync && (await to.hasLocks())) return true;
  return (
    ((await changedEntry(copy, there, skipped)) ?? (await changedSourceRecord(copy, there))) !== undefined
  );
}

/** Copies and repairs all that it can. It then fails with DAMAGED if damage is left, or with REFUSED for want of a key. */
export async function copyRepository(copy: RepositoryCopy): Promise<void> {
  const { job, from, to } = copy;
  const { damage, clear, missingKey } = await RepositoryLock.hold(job, to, "copy", (lock) =>
    copyUnderLock(copy, lock),
  );
  const problems = [...damage];
  if (from.absence === "lost")
    problems.push(`${from.store.describe(from.folder)} has lost all its snapshots`);
  if (problems.length > 0)
    throw damaged(problems.length === 1 ? problems[0] : `there is damage:${listed(problems, 100)}`);
  if (missingKey) throw missingKey;
  if (clear.length > 0)
    throw takesNoClearSnapshots(
      to.store,
      `the copy of ${counted(clear.length, "snapshot")}, up to ${clear[0]},`,
    );
}

async function copyUnderLock(copy: RepositoryCopy, lock: RepositoryLock): Promise<Problems> {
  const { job, from, to, format, repair, snapshot, tally } = copy;
  const there = await to.snapshotIds();
  const { lacking, skipped } = await lackingIn(copy, there);
  if (lacking.length > 0) await checkCanMerge(copy, there, lacking);
  const catalog = new Catalog(to.store);
  const beingDeleted = formatNumbered(format).sharesFiles ? await lock.waitForSweep(job) : undefined;
  const copier = new FileCopier(job, from, await StoredData.read(to, beingDeleted), tally);
  const reencrypted = copy.newKeys && new ReencryptedFiles(job, from, copier.stored, copy.newKeys);
  await reencrypted?.learnFrom(there);
  const locked = { ...copy, lock, copier, reencrypted };
  const problems: Problems = { damage: new Set(), clear: [] };
  if (!repair) await copier.stored.trustNewest(there);
  for (const id of repair ? there.filter((each) => each === (snapshot ?? each)) : [])
    for (const problem of await repairOrReencrypt(locked, id)) problems.damage.add(problem);
  const start = tally.copied.length;
  // The newest snapshot is copied first, in case the copy is cut short.
  for (const id of lacking.toReversed()) {
    try {
      const manifest = await from.readManifest(id);
      if (wouldBeClear(copy, manifest)) problems.clear.push(id);
      else {
        await copySnapshot(locked, manifest);
        tally.copied.splice(start, 0, { id, name: to.name, time: manifest.time });
      }
    } catch (error) {
      if (error instanceof MissingKey) {
        problems.missingKey = error;
        continue;
      }
      if (!hasCode(error, "DAMAGED", "NOT_FOUND", "ENOENT")) throw error;
      if (await from.store.stat(from.manifestKey(id)))
        problems.damage.add(`snapshot ${id} was not copied: ${error.message}`);
      else job.findings.add("no-snapshot", id, from.forgotten(id).message);
    }
  }
  tally.addedBytes += reencrypted?.addedBytes ?? 0;
  const now = await to.snapshotIds();
  const entry = await changedEntry(copy, now, skipped);
  if (entry) await catalog.put(entry);
  const record = await changedSourceRecord(copy, now);
  if (record) await putSourceRecord(to, record, undefined);
  const own = repair && now.length === 0 && lacking.length === 0 ? await catalog.entryOf(to.name) : undefined;
  if (own && !own.isBegun && !isRetired(own, []))
    problems.damage.add(
      `${to.store.describe(to.folder)} has lost all its snapshots, and the other store has none`,
    );
  return problems;
}

function wouldBeClear({ holdsKey, newKeys }: RepositoryCopy, { encryption }: Manifest): boolean {
  return holdsKey && !newKeys && !encryption;
}

/**
 * The snapshots that the destination store does not have. A snapshot that `forget --snapshot` has removed from
 * that store is `skipped`, unless the user names it. All others are `lacking`.
 */
async function lackingIn(
  { from, to, snapshot }: RepositoryCopy,
  there: string[],
): Promise<{ lacking: string[]; skipped: string[] }> {
  const known = new Set(there);
  const absent = (snapshot === undefined ? from.listedIds : [snapshot]).filter((id) => !known.has(id));
  const marked = new Set(snapshot === undefined && absent.length > 0 ? await forgottenIds(to) : []);
  return { lacking: absent.filter((id) => !marked.has(id)), skipped: absent.filter((id) => marked.has(id)) };
}

async function reportSkipped({ job, from, to }: RepositoryCopy, id: string): Promise<void> {
  job.findings.add(
    "snapshot-skipped",
    id,
    `snapshot ${id} of '${to.name}' is skipped, as forget --snapshot has removed it from ${to.store.describe()}. ${from.store.describe()} still has it, and copy --snapshot ${id} brings it back`,
    { repository: to.name, isNew: await isFirstReport(to, id) },
  );
}

async function copySnapshot(copy: LockedCopy, manifest: Manifest): Promise<void> {
  const { from, to, format, copier, reencrypted } = copy;
  if (manifest.format > format)
    throw new GitbaleError(
      "REFUSED",
      `snapshot ${manifest.id} has format ${manifest.format}, and ${to.store.describe()} has format ${format}; ${quoted(storeCommand("upgrade", { store: to.store }))} raises that`,
    );
  // The state is read first, so that a missing key fails the copy before it has written anything.
  const state =
    reencrypted && !reencrypted.recipients.are(manifest.encryption) && (await from.readState(manifest));
  const catalog = new Catalog(to.store);
  if (!(await catalog.entryOf(to.name))) await catalog.put({ name: to.name, isBegun: true });
  if (state) return putManifest(copy, manifest, await reencryptSnapshot(reencrypted, manifest, state));
  const [damage] = await copier.copyFilesOf(manifest);
  if (damage) {
    // The files that were copied or repaired so far are still synced, since other snapshots may need them.
    copier.stored.sync();
    throw damage;
  }
  await copyManifest(copy, manifest);
}

async function copyManifest(copy: LockedCopy, manifest: Manifest): Promise<void> {
  const { from } = copy;
  // The manifest is copied byte for byte, which keeps any JSON fields that this release does not know.
  await putManifest(copy, manifest, await readSmall(from.store, from.manifestKey(manifest.id)));
}

async function putManifest(
  { job, from, copier, lock, tally }: LockedCopy,
  manifest: Manifest,
  bytes: Buffer,
): Promise<void> {
  parseManifest(bytes, from.store.describe(from.manifestKey(manifest.id)));
  await job.pause();
  await commitManifest(copier.stored, manifest, bytes, lock);
  tally.addedBytes += bytes.length;
}

/**
 * A file never encrypts to the same bytes again. So with new keys, a snapshot that stays damaged is re-encrypted once
 * more, which keeps its sound files and replaces its manifest.
 */
async function repairOrReencrypt(copy: LockedCopy, id: string): Promise<string[]> {
  const { from, to, copier, reencrypted, tally } = copy;
  const problems = await repairSnapshot(copy, id);
  if (problems.length === 0 || !reencrypted) return problems;
  const [original] = await from.soundManifests([id]);
  if (!original) return problems;
  try {
    await putManifest(
      copy,
      original,
      await reencryptSnapshot(reencrypted, original, await from.readState(original)),
    );
  } catch (error) {
    if (!hasCode(error, "DAMAGED") && !(error instanceof MissingKey)) throw error;
    return [
      `snapshot ${id} is damaged in ${to.store.describe()}, and was not written again: ${error.message}`,
    ];
  }
  tally.repaired.push(to.manifestKey(id));
  await copier.stored.marks.clear(to.manifestKey(id));
  return [];
}

/**
 * Replaces the damaged files of a snapshot in the destination store. Returns a message for each file of which the
 * source store has no sound copy either.
 */
async function repairSnapshot(copy: LockedCopy, id: string): Promise<string[]> {
  const { from, to, copier, tally } = copy;
  const key = to.manifestKey(id);
  const manifest = await to.readManifest(id).catch(async (error) => {
    if (!(error instanceof DamagedFile)) throw error;
    const [other] = await from.soundManifests([id]);
    if (copy.newKeys && !copy.newKeys.recipients.are(other?.encryption ?? null)) return error;
    // Without its manifest, only the state file shows that the destination did have this snapshot in the clear.
    if (!other || (wouldBeClear(copy, other) && !(await copier.stored.statusOf(other.state)))) return error;
    await copyManifest(copy, other);
    tally.repaired.push(key);
    await copier.stored.marks.clear(key);
    return other;
  });
  if (manifest instanceof DamagedFile) return [`${manifest.message}, and the other store has no sound copy`];
  const damage = await copier.copyFilesOf(manifest, true);
  copier.stored.sync();
  return damage.map(
    (each) => `${to.store.describe(each.key)} is missing or damaged, and the other store has no sound copy`,
  );
}
