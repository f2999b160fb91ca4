/** What `copy` checks about keys before it writes anything, and the key files that it carries along. */
import { GitbaleError, listed } from "../../base/core/errors.js";
import type { Findings } from "../../base/findings/findings.js";
import { mapRequests, type Store } from "../backends/store.js";
import { addKeyFile, keyFileOf, keysIn, readKeyFile } from "../keys/key-files.js";
import { looksWhole, type ProtectedKeyFile } from "../keys/protected-key.js";
import type { Recipients } from "../records/age.js";
import type { Manifest } from "../records/manifest.js";
import type { ReplacedKeys } from "../reencrypt/replaced-keys.js";
import type { StoredRepository } from "../repositories/stored-repository.js";

interface Pair {
  from: StoredRepository;
  to: StoredRepository;
}

interface Choice {
  recipients: Recipients | undefined;
  snapshot: string | undefined;
  repair: boolean;
}

/**
 * Refuses a target that has one of the source's snapshots under other keys than this copy would give it. Such a target
 * was made to shut a key out, or still has the snapshot under the key that is to be shut out.
 */
export async function refuseOtherRecipients(to: Store, pairs: Pair[], choice: Choice): Promise<void> {
  const clashes = (await mapRequests(to, pairs, (pair) => findClash(pair, choice))).filter(
    (each) => each !== undefined,
  );
  if (clashes.length === 0) return;
  const advice = choice.recipients
    ? "Name a new store, or give the recipients that it was written with"
    : "If it was written with --recipient, give the same recipients again";
  throw new GitbaleError(
    "REFUSED",
    `${to.describe()} has these snapshots under other keys than this copy would give them, so nothing was copied. ${advice}:${listed(clashes)}`,
  );
}

async function findClash(
  { from, to }: Pair,
  { recipients, snapshot, repair }: Choice,
): Promise<string | undefined> {
  const known = new Set(from.listedIds);
  const common = (await to.snapshotIds()).filter((id) => known.has(id));
  // `--recipient` puts all snapshots under one set of keys, so it shows in the oldest or the newest. A plain copy runs
  // every night, and reads no more manifests than those.
  const isRead = (id: string, i: number): boolean =>
    recipients !== undefined || repair || i === 0 || i === common.length - 1 || id === snapshot;
  const held = await to.soundManifests(common.filter(isRead));
  const originals = recipients ? [] : await from.soundManifests(held.map(({ id }) => id));
  const wanted = new Map(originals.map(({ id, encryption }) => [id, encryption?.recipients]));
  const clash = held.find(({ id, encryption }) =>
    recipients ? !recipients.are(encryption) : wanted.has(id) && wanted.get(id) !== encryption?.recipients,
  );
  return clash && `${clash.id} of '${to.name}'`;
}

/** Refuses a plain copy that would bring snapshots whose keys an earlier `copy --recipient` has replaced in the target. */
export async function refuseReplacedKeys(
  to: Store,
  pairs: Pair[],
  { replaced, replacedInSource }: { replaced: ReplacedKeys; replacedInSource: ReplacedKeys },
  { snapshot, repair }: Choice,
): Promise<void> {
  if (replaced.isEmpty) return;
  for (const pair of pairs) {
    const { from } = pair;
    const ids = await pair.to.snapshotIds();
    // A repair also brings each snapshot whose manifest is damaged in the target.
    const held = new Set(repair ? (await pair.to.soundManifests(ids)).map(({ id }) => id) : ids);
    const incoming = await from.soundManifests(
      (snapshot ? [snapshot] : from.listedIds).filter((id) => !held.has(id)),
    );
    // A mirror takes a new repository that its source has taken despite the same record. The record excuses no more than
    // that, as a copy in the other direction also gives it to the store that was left behind.
    const isExcused = (each: Manifest): boolean => ids.length === 0 && replacedInSource.includeKeysOf(each);
    const old = incoming.find((each) => replaced.includeKeysOf(each) && !isExcused(each));
    const newest = old && (await pair.to.lastManifest(ids));
    // A repository that the target has always had under those keys goes on as before.
    if (old && !(newest && replaced.includeKeysOf(newest)))
      throw new GitbaleError(
        "REFUSED",
        `${to.describe()} has snapshots that copy --recipient has put under new keys, and ${from.describeSnapshot(old)} is still ${old.encryption ? "under the keys that were replaced" : "in the clear"}, so nothing was copied. Give the same recipients again, or to allow such snapshots there, remove ${replaced.place}`,
      );
  }
}

/**
 * Gives the target the source's key files, or with `recipients` only the files of those keys. Returns whether the
 * target holds any key. Call it before the snapshots are copied, which cannot be read without the keys.
 */
export async function carryKeyFiles(
  from: Store,
  to: Store,
  { recipients, repair }: Choice,
  { findings, repaired }: { findings: Findings; repaired: string[] },
): Promise<boolean> {
  const held = await keysIn(to);
  const carried = (await keysIn(from)).filter((key) => !recipients || recipients.includes(key));
  const reportDamaged = (key: string, { label }: ProtectedKeyFile, advice: string): void =>
    findings.add(
      "damaged-key-file",
      keyFileOf(key),
      `${label} is damaged, so no passphrase opens it; ${advice}`,
    );
  for (const key of carried) {
    const file = await readKeyFile(from, key);
    const other = held.includes(key) ? await readKeyFile(to, key) : undefined;
    if (!(await looksWhole(file))) reportDamaged(key, file, "it was not copied");
    else if (!other) await addKeyFile(to, key, file.bytes);
    else if (await looksWhole(other)) warnIfDifferent(file, other, findings);
    else if (!repair) reportDamaged(key, other, "copy --repair puts it back");
    else {
      await addKeyFile(to, key, file.bytes);
      repaired.push(keyFileOf(key));
    }
  }
  const added = carried.filter((key) => !held.includes(key));
  if (!recipients && added.length > 0 && held.some((key) => !carried.includes(key)))
    findings.add(
      "keys-changed",
      to.describe(),
      `${to.describe()} has a key of its own, but without --recipient the snapshots stay under the keys of ${from.describe()}, whose files were copied too`,
    );
  return held.length + carried.length > 0;
}

/** Without the passphrase, nobody can tell which of two files that look whole is the sound one. */
function warnIfDifferent(file: ProtectedKeyFile, other: ProtectedKeyFile, findings: Findings): void {
  if (!other.bytes.equals(file.bytes))
    findings.add(
      "damaged-store-file",
      other.label,
      `${other.label} differs from ${file.label}, and a key file is never replaced. See which of them age -d opens, remove the other, and copy again`,
    );
}
