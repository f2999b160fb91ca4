/** What the last backup of a name saw and told, and the record that this backup leaves for the next. */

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

/** Starts the keys of the record's `losses` that stand for losses which a backup could no longer follow. */
const UNCOMPARED = "uncompared ";

export class LastSeen {
  readonly #repository: StoredRepository;
  readonly #last: LastSnapshot;
  readonly #recipients: string | undefined;
  readonly #salt: string | undefined;
  readonly #stored: SourceRecord | undefined;
  /** The stored record, unless its digests were salted for other keys. */
  readonly #before: SourceRecord | undefined;
  #comparison: Comparison | undefined;
  readonly #snapshotsBefore = new Map<string, string>();
  readonly #losses: Record<string, string> = {};

  private constructor(
    repository: StoredRepository,
    last: LastSnapshot,
    recipients: Recipients | undefined,
    stored: SourceRecord | undefined,
  ) {
    this.#repository = repository;
    this.#last = last;
    this.#recipients = recipients?.encryption.recipients;
    this.#salt = recipients?.salt.toString("hex");
    this.#stored = stored;
    this.#before = stored?.recipients === this.#recipients ? stored : undefined;
  }

  static async read(
    repository: StoredRepository,
    last: LastSnapshot,
    recipients: Recipients | undefined,
    findings: Findings,
  ): Promise<LastSeen> {
    const stored = last.manifest && (await readSourceRecord(repository, findings));
    const lastSeen = new LastSeen(repository, last, recipients, stored);
    // Other keys have a warning of their own, and a clear snapshot can stand in for the record.
    if (recipients && last.hasSameKeys() && !lastSeen.#before?.seen)
      findings.add(
        "not-compared",
        repository.name,
        `there is no record of what the last backup of '${repository.name}' saw, as after one by an older release, so this backup compares nothing with it`,
      );
    return lastSeen;
  }

  /** Unless `isSameRepository`, nothing that the last backup saw is expected now. `ids` are those of all the snapshots. */
  async watch(isSameRepository: boolean, ids: string[]): Promise<FileWatch> {
    this.#keepUncompared(isSameRepository && this.#before?.seen !== undefined, ids);
    const { manifest } = this.#last;
    const readState = async (): Promise<State | undefined> =>
      manifest && this.#salt === undefined ? this.#last.stateOf(manifest) : undefined;
    let seen = isSameRepository ? this.#before?.seen : {};
    const state = seen ? undefined : await readState();
    if (state) seen = await seenInSnapshot(this.#repository, state);
    this.#comparison = new Comparison(seen, this.#salt);
    return {
      comparison: this.#comparison,
      lastId: manifest?.id,
      snapshotsBefore: this.#snapshotsBefore,
      formerAnnexKeys: async () => {
        const former = await readState();
        return former ? (await annexedIn(this.#repository, former)).map(({ key }) => key) : [];
      },
    };
  }

  /** A backup that cannot compare does not know whether a loss has ended. So what was kept for one stays until it is removed. */
  #keepUncompared(canCompare: boolean, ids: string[]): void {
    const kept = Object.entries(this.#stored?.losses ?? {})
      .filter(([key]) => !canCompare || key.startsWith(UNCOMPARED))
      .map(([, id]) => id);
    if (!canCompare) kept.push(...(this.#last.manifest?.lastWithMissing ?? []));
    for (const id of kept) if (ids.includes(id)) this.#losses[UNCOMPARED + id] = id;
  }

  /** The snapshots that were the last before each of these losses. `isOld` tells a loss that the last snapshot had too. */
  snapshotsBefore(losses: Finding[], isOld: (loss: Finding) => boolean): string[] | undefined {
    for (const loss of losses) {
      const digest = digestOfFinding(loss, this.#salt);
      const lastId = isOld(loss) ? undefined : this.#last.manifest?.id;
      this.#losses[digest] =
        this.#snapshotsBefore.get(loss.subject) ?? this.#before?.losses?.[digest] ?? lastId ?? "";
    }
    const ids = [...new Set(Object.values(this.#losses))].filter(Boolean);
    return ids.length > 0 ? ids.sort() : undefined;
  }

  /** To be called once the snapshot exists, with all the findings of the backup. It marks the notes that are not new. */
  async record(findings: Finding[]): Promise<void> {
    const notes = markKnownNotes(findings, this.#before?.notes, this.#salt);
    const record = {
      recipients: this.#recipients,
      seen: this.#comparison?.seen,
      notes,
      losses: this.#losses,
    };
    // A record that a power cut takes back only makes the next backup compare with an older one.
    await putSourceRecord(this.#repository, record, this.#stored, "later");
  }
}
