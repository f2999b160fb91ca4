import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import * as v from "valibot";
import { systemPath } from "../../base/core/byte-text.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { isAbandoned, markIn, OwnerMark } from "../../base/durable/owner-mark.js";
import { hasEndedOn, pidSpace } from "../../base/durable/process-identity.js";
import type { Job } from "../../base/jobs/job.js";
import { isOutOfSpace, LOCKS, readSmall, removeIfAllowed, type StoredFile } from "../backends/store.js";
import { countSchema, encodeJson, parseJson } from "../records/json.js";
import { CATALOG, SHARED } from "../records/marker.js";
import { hashesBeingDeleted, isDeletionList } from "../shared/deletion-list.js";
import {
  isWrittenTimeOlderThan,
  LOCK_LEAD_MS,
  noteProbe,
  StoreClock,
  waitUntilListed,
} from "./store-probe.js";
import type { StoredRepository } from "./stored-repository.js";

const REFRESH_MS = 5 * 60_000;
/** A lock that has not been refreshed for this long counts as abandoned. */
const STALE_MS = 30 * 60_000;
/**
 * How long backups avoid the shared files that an unfinished `forget` has listed for deletion. The time is long because
 * a suspended `forget` may wake up and go on deleting.
 */
const LONGEST_SLEEP_MS = 30 * 86_400_000;
const ATTEMPTS = 6;
const LONGEST_PAUSE_MS = 5000;

/** The commands that add no snapshot, and so never begin to use a shared file. */
const ONLY_REMOVING = ["forget", "retire"];

const ownerSchema = v.object({
  host: v.string(),
  space: v.string(),
  pid: countSchema,
  command: v.string(),
  since: v.string(),
  /** When the owner last wrote the lock file, by its own clock. It counts only if the store gives the file no time. */
  refreshed: v.optional(v.string()),
  /**
   * The id of the queued job that holds the lock. The queue never runs a job twice at once, so a retry of the job may
   * take over the lock.
   */
  task: v.optional(v.string()),
  /** Marks the lock as released. It is used if the user's credentials do not allow deleting the lock file. */
  released: v.optional(v.boolean()),
});

type Owner = v.InferOutput<typeof ownerSchema>;

/** A repository in a store, or the store's shared files. */
type LockedPlace = Pick<StoredRepository, "store" | "folder" | "name">;

/**
 * Lets only one backup or `forget` work on a repository at a time, without atomic operations in the store. Each
 * process writes its own lock file, and then lists all lock files. If two processes start together, at least one sees
 * the other.
 */
export class RepositoryLock {
  readonly #job: Job;
  readonly #place: LockedPlace;
  readonly #folder: string;
  readonly #ownerMark = new OwnerMark();
  /**
   * The lock file's name. It identifies the owning process, so that the owner is known even if a crash leaves the file
   * empty.
   */
  readonly #name = `${this.#ownerMark.text}.json`;
  readonly #key: string;
  readonly #owner: Owner;
  #refreshed = 0;
  #size = 0;
  /** The store's clock, judging by the modification time of this process's lock file. */
  #clock: StoreClock | undefined;
  #listsLate = false;
  #refreshing: Promise<void> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  private constructor(job: Job, place: LockedPlace, command: string, task?: string) {
    this.#job = job;
    this.#place = place;
    this.#folder = `${place.folder}/${LOCKS}`;
    this.#key = `${this.#folder}/${this.#name}`;
    this.#owner = {
      host: hostname(),
      space: pidSpace(),
      pid: process.pid,
      command,
      since: new Date().toISOString(),
      task,
    };
  }

  /** Runs `body` under the lock. */
  static async hold<T>(
    job: Job,
    place: LockedPlace,
    command: string,
    body: (lock: RepositoryLock) => Promise<T>,
    task?: string,
  ): Promise<T> {
    const lock = new RepositoryLock(job, place, command, task);
    try {
      await lock.#acquire();
      place.store.recover?.([`${place.folder}/data`, `${place.folder}/snapshots`, CATALOG]);
      return await body(lock);
    } finally {
      clearInterval(lock.#timer);
      await lock.#refreshing;
      await lock
        .#release(lock.#key)
        .catch((error) =>
          job.findings.add("lock-left", lock.#key, `a lock is left, and will go stale: ${error.message}`),
        );
      lock.#ownerMark.release();
    }
  }

  /**
   * Throws LOCKED unless this process still holds the lock. Call it before a step that cannot be undone, as a process
   * that was suspended may have lost its lock.
   */
  async confirm(): Promise<void> {
    // Some storage has no file under the name for a moment while the file is replaced.
    await this.#refreshing;
    await this.#checkHeld();
  }

  /** Whether the store failed to list the lock file at once. Another process may then hold the lock too. */
  get listsLate(): boolean {
    return this.#listsLate;
  }

  /** On a store that lists late, waits for a new manifest to be listed, so that `forget` sees it or else the lock. */
  async holdUntilListed(key: string): Promise<void> {
    if (this.#listsLate) await waitUntilListed(this.#job, this.#place.store, key);
  }

  /**
   * Waits until no `forget` is deleting shared files. Call it before looking at any shared file. It returns the
   * hashes of files that an interrupted `forget` may still delete. No other shared file is deleted while this lock is
   * held.
   */
  async waitForSweep(job: Job): Promise<Set<string>> {
    const { store } = this.#place;
    const folder = `${SHARED}/${LOCKS}`;
    for (let pause = 20; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
      const { files } = await store.list(folder);
      const rival = await this.#rivalAmong(folder, files);
      if (!rival) return hashesBeingDeleted(store, files);
      job.startPhase(`Waiting for ${rival}`);
      await sleep(pause, undefined, { signal: job.signal });
    }
  }

  /**
   * Describes a process that holds the lock of the repository in `folder` and may be using shared files, such as a
   * backup. Returns `undefined` if there is no such process.
   */
  async findBackupOf({ folder }: Pick<LockedPlace, "folder">): Promise<string | undefined> {
    const locks = `${folder}/${LOCKS}`;
    return this.#rivalAmong(locks, (await this.#place.store.list(locks)).files, ONLY_REMOVING);
  }

  async #checkHeld(): Promise<void> {
    const { store } = this.#place;
    const own = this.#listsLate
      ? await store.stat(this.#key)
      : this.#ownIn((await store.list(this.#folder)).files);
    if (Date.now() - this.#refreshed >= STALE_MS - REFRESH_MS || own?.size !== this.#size) throw this.#lost();
  }

  #ownIn(files: StoredFile[]): StoredFile | undefined {
    return files.find(({ name }) => name === this.#name);
  }

  #lost(): GitbaleError {
    return new GitbaleError(
      "LOCKED",
      `the lock on '${this.#place.name}' went stale or was removed meanwhile; try again`,
    );
  }

  async #acquire(): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      await this.#write();
      const rival = await this.#rivalAmong(this.#folder, await this.#probe());
      if (!rival) break;
      if (attempt === ATTEMPTS)
        throw new GitbaleError("LOCKED", `'${this.#place.name}' is locked by ${rival}; try again later`);
      await this.#release(this.#key);
      await sleep(Math.random() * 100 * attempt, undefined, { signal: this.#job.signal });
    }
    // The timer refreshes the lock file only while the lock is still held. Rewriting a lost lock would hide the loss
    // from `confirm`.
    this.#timer = setInterval(() => {
      this.#refreshing = this.#checkHeld()
        .then(() => this.#write())
        .catch(() => {});
    }, REFRESH_MS).unref();
  }

  async #write(): Promise<void> {
    const now = Date.now();
    let bytes = encodeJson({ ...this.#owner, refreshed: new Date(now).toISOString() });
    await this.#put(this.#key, bytes, this.#timeToSend(now)).catch((error) => {
      if (!isOutOfSpace(error)) throw error;
      // On a full disk, `forget` must still get its lock to free space. An empty lock file needs no disk block.
      bytes = Buffer.alloc(0);
      return this.#put(this.#key, bytes, this.#timeToSend(now));
    });
    this.#size = bytes.length;
    this.#refreshed = now;
  }

  /** The time to upload a lock file with, if it is written at `now`. A local folder needs no probe of its clock. */
  #timeToSend(now: number): number | undefined {
    return this.#place.store.localPath ? undefined : now + LOCK_LEAD_MS;
  }

  async #put(key: string, bytes: Buffer, time?: number): Promise<void> {
    const { store } = this.#place;
    const file = store.stage(this.#folder);
    try {
      file.write(bytes);
      if (time !== undefined) this.#job.fs.utimesSync(systemPath(file.path), time / 1000, time / 1000);
      await store.put(key, file, "never");
    } finally {
      file.discard();
    }
  }

  async #release(key: string): Promise<void> {
    if (await removeIfAllowed(this.#place.store, [key])) return;
    await this.#put(key, encodeJson({ ...this.#owner, released: true }));
  }

  /** Lists the locks just after this one was written, and learns from that how the store lists and dates files. */
  async #probe(): Promise<StoredFile[]> {
    const { store } = this.#place;
    let { files } = await store.list(this.#folder);
    if (!this.#ownIn(files)) {
      if (store.localPath) throw this.#lost();
      if (this.#owner.command === "forget")
        throw new GitbaleError(
          "REFUSED",
          `nothing is deleted, as ${store.describe()} does not list a new file at once, so forget could miss a backup that needs the files. Turn off any cache of listings, or run forget on the storage's own folder while no backup runs`,
        );
      this.#listsLate = true;
      files = await waitUntilListed(this.#job, store, this.#key);
    }
    const own = this.#ownIn(files) ?? (await store.stat(this.#key));
    if (!own) throw this.#lost();
    // The current time is taken from the lock file just written, so that the ages of other locks depend only on the
    // store's clock.
    this.#clock = new StoreClock(own.modified, this.#timeToSend(this.#refreshed));
    noteProbe(this.#job, store, this.#clock, this.#listsLate);
    return files;
  }

  /**
   * Describes another process's live lock among `files`, if there is one. Locks of the `harmless` commands are
   * ignored, and stale locks are removed. `vanished` has the names that were listed before but could not be read.
   */
  async #rivalAmong(
    folder: string,
    files: StoredFile[],
    harmless: string[] = [],
    vanished = new Set<string>(),
  ): Promise<string | undefined> {
    const { store } = this.#place;
    const vanishedBefore = vanished.size;
    const stale: string[] = [];
    let rival: string | undefined;
    for (const { name, modified } of files.filter((file) => file.name !== this.#name)) {
      const key = `${folder}/${name}`;
      const isOld = this.#clock?.isOlderThan(isDeletionList(name) ? LONGEST_SLEEP_MS : STALE_MS, modified);
      const isOver = isOld || isAbandoned(name);
      if (isDeletionList(name) && !isOver) continue;
      const owner = isOver ? undefined : await this.#ownerOf(key);
      if (owner === null) vanished.add(name);
      const hasEnded =
        owner &&
        (owner.released ||
          (isOld === undefined && isWrittenTimeOlderThan(STALE_MS, owner.refreshed)) ||
          (!markIn(name) && hasEndedOn(owner.host, owner.pid, owner.space)));
      if (isOver || hasEnded) stale.push(key);
      // A lock from an earlier attempt at the same queued job is released. If that attempt is still running, its next
      // `confirm` fails.
      else if (owner?.task && owner.task === this.#owner.task) await this.#release(key);
      else if (owner && !harmless.includes(owner.command))
        rival ??= `\`gitbale ${owner.command}\`, process ${owner.pid} on ${owner.host}, since ${owner.since}${this.#clock?.source === "storage" ? "" : ` (if that has ended, delete ${store.describe(key)})`}`;
      else if (owner === undefined && name.endsWith(".json")) rival ??= store.describe(key);
    }
    // The credentials may not allow deleting a stale lock. Leaving it is harmless: its owner has ended, or will fail
    // its next `confirm`.
    await removeIfAllowed(store, stale);
    if (rival || vanished.size === vanishedBefore) return rival;
    // A lock that has vanished may have been released. But on storage that cannot rename over a file, it may also be in
    // the middle of a refresh. Its new content then lies under a temporary name, or has its real name by now.
    return this.#rivalAmong(folder, (await store.list(folder)).files, harmless, vanished);
  }

  /** Reads a lock file. Returns `null` if the file has just been removed, and `undefined` if it is damaged. */
  async #ownerOf(key: string): Promise<Owner | null | undefined> {
    try {
      return parseJson(await readSmall(this.#place.store, key), ownerSchema);
    } catch (error) {
      if (!hasCode(error, "NOT_FOUND", "ENOENT", "DAMAGED")) throw error;
      return error.code === "DAMAGED" ? undefined : null;
    }
  }
}
