/**
 * Finds out whether a store gives what locks depend on: listings that show a new file at once, and file times from the
 * storage's own clock. The lock file is the probe, so a store that gives both gets no extra request, and a command that
 * takes no lock writes nothing. "Locks" in docs/internals/store-format.md has the rules.
 */
import { basename, dirname } from "node:path/posix";
import { setTimeout as sleep } from "node:timers/promises";
import type { Job } from "../../base/jobs/job.js";
import { isRealTime, type Store, type StoredFile } from "../backends/store.js";

/**
 * A lock file is uploaded with a time this far ahead. If the listing shows that time, the storage keeps the uploader's
 * times. The lock then also looks fresh to a reader whose clock is ahead, whatever that reader knows of the storage.
 */
export const LOCK_LEAD_MS = 11 * 3_600_000;
/** Some servers round a file's time to a whole minute. */
const ROUNDING_MS = 2 * 60_000;

const LONGEST_WAIT_MS = 5000;
const LONGEST_PAUSE_MS = 500;
/** After a wait in vain, this thread does not wait for that store for so long, or each repository would wait again. */
const NO_WAITING_MS = 10 * 60_000;
const waitedInVain = new Map<string, number>();

/** Tells the ages of lock files, as well as the store's file times allow. */
export class StoreClock {
  /** Whose clock the store's file times come from. */
  readonly source: "storage" | "uploader" | "none";
  /** How far that clock is ahead of `performance.now()`. */
  readonly #offset: number;

  /** `listed` is the time that the store gives to a file which has just been uploaded with the time `sent`. */
  constructor(listed: number, sent: number | undefined) {
    const isKept = sent !== undefined && Math.abs(listed - sent) < ROUNDING_MS;
    // A local folder is sent no time. Its clock is good for ages even if it has never been set.
    this.source = isKept ? "uploader" : sent === undefined || isRealTime(listed) ? "storage" : "none";
    this.#offset = listed - (isKept ? LOCK_LEAD_MS : 0) - performance.now();
  }

  /** Whether a file is surely older than `ms`. It is `undefined` if the store gives the file no time. */
  isOlderThan(ms: number, modified: number): boolean | undefined {
    if (this.source === "none" || !Number.isFinite(modified)) return undefined;
    return this.#offset + performance.now() - modified > ms + (this.source === "uploader" ? LOCK_LEAD_MS : 0);
  }
}

/** Like `StoreClock.isOlderThan`, for a time that another machine has written into its lock file. */
export function isWrittenTimeOlderThan(ms: number, written: string | undefined): boolean {
  return written !== undefined && Date.now() - Date.parse(written) > ms + 2 * LOCK_LEAD_MS;
}

/** Lists the folder of the new file `key` until the file is there, for a few seconds at most. Returns the last listing. */
export async function waitUntilListed(job: Job, store: Store, key: string): Promise<StoredFile[]> {
  const start = performance.now();
  const mayWait = start - (waitedInVain.get(store.describe()) ?? -Infinity) > NO_WAITING_MS;
  for (let pause = 20; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
    const { files } = await store.list(dirname(key));
    if (!mayWait || files.some(({ name }) => name === basename(key))) return files;
    if (performance.now() - start > LONGEST_WAIT_MS) {
      waitedInVain.set(store.describe(), performance.now());
      return files;
    }
    await sleep(pause, undefined, { signal: job.signal });
  }
}

/** Adds a note for each thing that the probe has found lacking. */
export function noteProbe(job: Job, store: Store, { source }: StoreClock, listsLate: boolean): void {
  const place = store.describe();
  // Only a backup remembers which notes it has printed, and it sets `isNew` itself. Other commands leave it to that.
  const details = { isNew: false };
  if (source !== "storage")
    job.findings.add(
      "store-clock",
      "the store",
      source === "none"
        ? `${place} gives its files no times, so a backup reads back the stored files that it builds on, and a lock that another machine leaves behind expires only after 23 hours`
        : `${place} dates files by the clock of whoever uploads them, so a lock that another machine leaves behind expires only after 23 hours`,
      details,
    );
  if (listsLate)
    job.findings.add(
      "late-listing",
      "the store",
      `${place} does not list a new file at once, so a new snapshot may show late, and forget refuses to delete there`,
      details,
    );
}
