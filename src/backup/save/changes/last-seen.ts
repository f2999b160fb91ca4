/**
 * Each backup leaves a record of what it saw in the source and what it reported, for the next backup to compare with.
 */

import type { Finding, Findings } from "../../../base/findings/findings.js";
import type { Recipients } from "../../../store/records/age.js";
import type { State } from "../../../store/records/state.js";
import { digestOfFinding, markKnownNotes } from "../../../store/repositories/finding-digests.js";
import {
  putSourceRecord,
  readSourceRecord,
  type SourceRecord,
} from "../../../store/repositories/source-records.js";
import type { StoredRepository } from "../../../store/repositories/stored-repository.js";
import { Comparison } from "../source/comparison.js";
import type { FileWatch } from "../source/source.js";
import type { LastSnapshot } from "./last-snapshot.js";
import { annexedIn, seenInSnapshot } from "./seen-in-snapshot.js";

/**
 * The prefix for an entry's name in `SourceRecord.losses` if backups can no longer tell whether the lost item is back,
 * as after a change of encryption keys.
 */
const UNCOMPARED = "uncompared ";

/** Reads the record of what the last backup saw in the source, and writes the record for the next backup. */
export class LastSeen {
  readonly #last: LastSnapshot | undefined;
  readonly #recipients: string | undefined;
  readonly #salt: string | undefined;
  readonly #stored: SourceRecord | undefined;
  /**
   * The last backup's record. Unset if the encryption keys have changed, as the record's salted digests then cannot be
   * compared.
   */
  readonly #before: SourceRecord | undefined;
  #comparison: Comparison | undefined;
  readonly #snapshotsBefore = new Map<string, string>();
  /**
   * For each item that is still missing, maps the digest of its finding to the id of the last snapshot that has the
   * item.
   */
  readonly #losses: Record<string, string> = {};

  private constructor(
    last: LastSnapshot | undefined,
    recipients: Recipients | undefined,
    stored: SourceRecord | undefined,
  ) {
    this.#last = last;
    this.#recipients = recipients?.encryption.recipients;
    this.#salt = recipients?.salt.toString("hex");
    this.#stored = stored;
    this.#before = stored?.recipients === this.#recipients ? stored : undefined;
  }

  static async read(
    last: LastSnapshot | undefined,
    recipients: Recipients | undefined,
    findings: Findings,
  ): Promise<LastSeen> {
    const lastSeen = new LastSeen(
      last,
      recipients,
      last && (await readSourceRecord(last.repository, findings)),
    );
    // A missing record of what the last backup saw gets a warning only if the backup is encrypted and its public keys
    // are unchanged. A change of keys has its own warning, and an unencrypted snapshot can be read in place of the
    // record.
    if (recipients && last?.hasSameKeys && !lastSeen.#before?.seen)
      findings.add(
        "not-compared",
        last.repository.name,
        `there is no record of what the last backup of '${last.repository.name}' saw, as after one by an older release or after copy --recipient, so this backup compares nothing with it`,
      );
    return lastSeen;
  }

  /**
   * Begins the comparison with the last backup. If `isSameRepository` is false, the last backup's record is ignored, so
   * nothing is reported as gone.
   */
  async watch(isSameRepository: boolean): Promise<FileWatch> {
    this.#keepUncompared(isSameRepository && this.#before?.seen !== undefined);
    const last = this.#last;
    const fromState = async <T>(
      read: (repository: StoredRepository, state: State) => Promise<T>,
    ): Promise<T | undefined> => {
      const state = this.#salt === undefined ? await last?.readState() : undefined;
      return last && state && read(last.repository, state);
    };
    const seen = isSameRepository ? (this.#before?.seen ?? (await fromState(seenInSnapshot))) : {};
    this.#comparison = new Comparison(seen, this.#salt);
    return {
      comparison: this.#comparison,
      lastId: last?.manifest.id,
      snapshotsBefore: this.#snapshotsBefore,
      formerAnnexKeys: async () => (await fromState(annexedIn))?.map(({ key }) => key) ?? [],
    };
  }

  /**
   * `forget` keeps the last snapshot that has a lost item until the item is back. If there is no record of what the
   * last backup saw, or that backup was of another repository, no backup can tell that the item is back. The snapshot
   * is then listed as `UNCOMPARED`, and stays until the user removes it.
   */
  #keepUncompared(canCompare: boolean): void {
    const kept = Object.entries(this.#stored?.losses ?? {})
      .filter(([key]) => !canCompare || key.startsWith(UNCOMPARED))
      .map(([, id]) => id);
    if (!canCompare) kept.push(...(this.#last?.manifest.lastWithMissing ?? []));
    for (const id of kept) if (this.#last?.ids.includes(id)) this.#losses[UNCOMPARED + id] = id;
  }

  /**
   * Records the `losses`, and returns the ids of the last snapshots that still have the lost things. `isOld` says
   * whether a thing was missing from the last snapshot already.
   */
  snapshotsBefore(losses: Finding[], isOld: (loss: Finding) => boolean): string[] | undefined {
    for (const loss of losses) {
      const digest = digestOfFinding(loss, this.#salt);
      const lastId = isOld(loss) ? undefined : this.#last?.manifest.id;
      this.#losses[digest] =
        this.#snapshotsBefore.get(loss.subject) ?? this.#before?.losses?.[digest] ?? lastId ?? "";
    }
    const ids = [...new Set(Object.values(this.#losses))].filter(Boolean);
    return ids.length > 0 ? ids.sort() : undefined;
  }

  /**
   * Writes the record of what this backup saw in the source, once the snapshot exists. Any note in `findings` that the
   * last backup also reported is marked as not new.
   */
  async record(repository: StoredRepository, findings: Finding[]): Promise<void> {
    const notes = markKnownNotes(findings, this.#before?.notes, this.#salt);
    const record = {
      recipients: this.#recipients,
      seen: this.#comparison?.seen,
      notes,
      losses: this.#losses,
    };
    // The record of what this backup saw need not be synced. If a power cut undoes the write, the next backup only
    // compares with an older record.
    await putSourceRecord(repository, record, this.#stored, "later");
  }
}
