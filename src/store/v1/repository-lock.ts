import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import * as v from "valibot";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { isAbandoned, markIn, OwnerMark } from "../../base/durable/owner-mark.js";
import { hasEndedOn, pidSpace } from "../../base/durable/process-identity.js";
import type { Job } from "../../base/jobs/job.js";
import { LOCKS, putBytes, readSmall, type StoredFile } from "../backends/store.js";
import { countSchema, encodeJson, parseJson } from "../records/json.js";
import type { StoredRepository } from "./stored-repository.js";

const REFRESH_MS = 5 * 60_000;
const STALE_MS = 30 * 60_000;
const ATTEMPTS = 6;

const ownerSchema = v.object({
  host: v.string(),
  space: v.string(),
  pid: countSchema,
  command: v.string(),
  since: v.string(),
});

type Owner = v.InferOutput<typeof ownerSchema>;

/**
 * Keeps backups and forgets of one repository apart, with no help from the store: write a lock file, then list
 * them all. Of two that come at once, at least one sees the other.
 */
export class RepositoryLock {
  readonly #storedRepository: StoredRepository;
  readonly #folder: string;
  readonly #ownerMark = new OwnerMark();
  /** The name alone shows whose it is, as a crash may leave the file empty. */
  readonly #name = `${this.#ownerMark.text}.json`;
  readonly #owner: Owner;
  #refreshed = 0;
  #refreshing: Promise<void> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  private constructor(storedRepository: StoredRepository, command: string) {
    this.#storedRepository = storedRepository;
    this.#folder = `${storedRepository.folder}/${LOCKS}`;
    this.#owner = {
      host: hostname(),
      space: pidSpace(),
      pid: process.pid,
      command,
      since: new Date().toISOString(),
    };
  }

  /** Runs `body` under the lock. */
  static async hold<T>(
    job: Job,
    storedRepository: StoredRepository,
    command: string,
    body: (lock: RepositoryLock) => Promise<T>,
  ): Promise<T> {
    const lock = new RepositoryLock(storedRepository, command);
    try {
      await lock.#acquire(job);
      storedRepository.store.recover?.([
        `${storedRepository.folder}/data`,
        `${storedRepository.folder}/snapshots`,
      ]);
      return await body(lock);
    } finally {
      clearInterval(lock.#timer);
      await lock.#refreshing;
      await lock
        .#remove(lock.#name)
        .catch((error) => job.warn(`a lock is left, and will go stale: ${error.message}`));
      lock.#ownerMark.release();
    }
  }

  /** To be called before a step that cannot be undone. A process that slept may have lost its lock. */
  async confirm(): Promise<void> {
    const { files } = await this.#storedRepository.store.list(this.#folder);
    if (Date.now() - this.#refreshed < STALE_MS - REFRESH_MS && files.some(({ name }) => name === this.#name))
      return;
    throw new GitbaleError(
      "LOCKED",
      `the lock on '${this.#storedRepository.name}' went stale or was removed meanwhile; try again`,
    );
  }

  async #acquire(job: Job): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      await this.#write();
      const rival = await this.#findRival();
      if (!rival) break;
      if (attempt === ATTEMPTS)
        throw new GitbaleError(
          "LOCKED",
          `'${this.#storedRepository.name}' is locked by ${rival}; try again later`,
        );
      await this.#remove(this.#name);
      await sleep(Math.random() * 100 * attempt, undefined, { signal: job.signal });
    }
    // A lock that was lost is not written again, so `confirm` still fails.
    this.#timer = setInterval(() => {
      this.#refreshing = this.confirm()
        .then(() => this.#write())
        .catch(() => {});
    }, REFRESH_MS).unref();
  }

  async #write(): Promise<void> {
    const now = Date.now();
    await putBytes(
      this.#storedRepository.store,
      `${this.#folder}/${this.#name}`,
      encodeJson(this.#owner),
      this.#folder,
    );
    this.#refreshed = now;
  }

  #remove(name: string): Promise<void> {
    return this.#storedRepository.store.remove([`${this.#folder}/${name}`]);
  }

  /** Describes a live lock of someone else's, and removes stale ones. */
  async #findRival(): Promise<string | undefined> {
    const { files } = await this.#storedRepository.store.list(this.#folder);
    // Ages are measured against our own lock, so that only the store's clock counts.
    const now = files.find(({ name }) => name === this.#name)?.modified ?? 0;
    for (const file of files.filter(({ name }) => name !== this.#name)) {
      const owner = await this.#ownerOf(file);
      const isGone = markIn(file.name)
        ? isAbandoned(file.name)
        : owner && hasEndedOn(owner.host, owner.pid, owner.space);
      if (now - file.modified > STALE_MS || isGone) await this.#remove(file.name);
      else if (owner)
        return `\`gitbale ${owner.command}\`, process ${owner.pid} on ${owner.host}, since ${owner.since}`;
      else if (owner === undefined && file.name.endsWith(".json"))
        return this.#storedRepository.store.describe(`${this.#folder}/${file.name}`);
    }
    return undefined;
  }

  /** `null` if the lock has just been released, `undefined` if it cannot be read. */
  async #ownerOf({ name }: StoredFile): Promise<Owner | null | undefined> {
    try {
      return parseJson(await readSmall(this.#storedRepository.store, `${this.#folder}/${name}`), ownerSchema);
    } catch (error) {
      if (!hasCode(error, "NOT_FOUND", "ENOENT", "DAMAGED")) throw error;
      return error.code === "DAMAGED" ? undefined : null;
    }
  }
}
