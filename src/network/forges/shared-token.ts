/**
 * The token from `--token-file` or `--token-command`. It lies in memory that all threads share, so that one thread
 * renews it for all. A job's settings hold only a random key to that memory, so the programs that gitbale starts do
 * not inherit the token, and no environment variable can make gitbale run a command.
 */
import { randomUUID } from "node:crypto";
import { getEnvironmentData, setEnvironmentData } from "node:worker_threads";
import { toGitbaleError } from "../../base/core/errors.js";
import { keepSecret } from "../../base/core/secrets.js";
import { statusOf, unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Settings } from "../../base/jobs/settings.js";
import type { RenewableToken } from "../settings/credentials.js";
import { timeoutMs } from "../settings/timeouts.js";
import { pause } from "../transport/waiting.js";
import { LONGEST_TOKEN, readToken, type TokenSource } from "./token-source.js";

const KEY_SETTING = "GITBALE_SHARED_TOKEN";
const POLL_MS = 20;

/** The place in `Memory.numbers` that counts the renewals. Its lowest bit picks the slot that has the token. */
const RENEWALS = 0;
/** The place that has the time at which a thread began the renewal that is under way, or else 0. */
const BUSY_SINCE = 1;
/** The place that has the time of the last attempt to renew, or 0 if the forge has accepted the token since then. */
const UNPROVEN_SINCE = 2;

interface Memory {
  source: TokenSource;
  first: string;
  numbers: BigInt64Array;
  /** A new token is written to the slot that is not in use, so that no thread reads half a token. */
  slots: Uint8Array[];
}

/** Frees a token once nothing has its settings any more, which matters in a program that makes many runs. */
const inUse = new FinalizationRegistry<string>((key) => setEnvironmentData(key, undefined));

/** Reads the token, and returns the job's settings with the key to it. Any thread that starts later can use the key. */
export async function shareToken(job: Job, source: TokenSource): Promise<Settings> {
  const first = await readToken(job, source);
  const slots = [0, 1].map(() => new Uint8Array(new SharedArrayBuffer(LONGEST_TOKEN + 1)));
  writeSlot(slots[0], first);
  const numbers = new BigInt64Array(new SharedArrayBuffer(3 * BigInt64Array.BYTES_PER_ELEMENT));
  const key = `gitbale-${randomUUID()}`;
  setEnvironmentData(key, { source, first, numbers, slots } satisfies Memory);
  const settings = Object.freeze({ ...job.settings, [KEY_SETTING]: key });
  inUse.register(settings, key);
  return settings;
}

function writeSlot(slot: Uint8Array, token: string): void {
  slot.set(Buffer.from(`${token}\0`));
}

/** One job's view of the shared token. */
export class SharedToken implements RenewableToken {
  problem: string | undefined;
  readonly #job: Job;
  readonly #memory: Memory;

  private constructor(job: Job, memory: Memory) {
    this.#job = job;
    this.#memory = memory;
  }

  /** Returns `undefined` unless the job's settings come from `shareToken`. */
  static of(job: Job): SharedToken | undefined {
    const key = job.setting(KEY_SETTING);
    const memory = key && (getEnvironmentData(key) as Memory | undefined);
    return memory ? new SharedToken(job, memory) : undefined;
  }

  /** The token with which the run began. */
  get first(): string {
    return this.#memory.first;
  }

  get current(): string {
    const { numbers, slots } = this.#memory;
    const slot = slots[Number(Atomics.load(numbers, RENEWALS) % 2n)];
    const token = Buffer.from(slot.subarray(0, slot.indexOf(0))).toString();
    keepSecret(token);
    return token;
  }

  approve(token: string): void {
    const { numbers } = this.#memory;
    if (token === this.current) Atomics.store(numbers, UNPROVEN_SINCE, 0n);
  }

  async renew(refused: string): Promise<boolean> {
    const { numbers, slots } = this.#memory;
    const turn = await this.#takeTurn();
    try {
      if (this.current === refused && this.#isWorthReading()) {
        const token = await readToken(this.#job, this.#memory.source).finally(() =>
          Atomics.store(numbers, UNPROVEN_SINCE, BigInt(Date.now())),
        );
        writeSlot(slots[Number((Atomics.load(numbers, RENEWALS) + 1n) % 2n)], token);
        Atomics.add(numbers, RENEWALS, 1n);
        this.problem = undefined;
      }
    } catch (error) {
      this.#job.signal.throwIfAborted();
      this.problem = `the token was not renewed: ${toGitbaleError(error).message}`;
    } finally {
      Atomics.compareExchange(numbers, BUSY_SINCE, turn, 0n);
    }
    return this.current !== refused;
  }

  /**
   * A pipe can be read only once. If the command's last run gave no token that the forge accepts, the command rests for
   * the length of the timeout, since it would otherwise run once for every repository.
   */
  #isWorthReading(): boolean {
    const { source, numbers } = this.#memory;
    if ("file" in source) return unlessItFails(() => statusOf(this.#job.fs, source.file))?.isFile() === true;
    return Date.now() - Number(Atomics.load(numbers, UNPROVEN_SINCE)) > timeoutMs(this.#job);
  }

  /** Waits until no other renewal is under way. One that outlasts twice the timeout has died with its thread. */
  async #takeTurn(): Promise<bigint> {
    const { numbers } = this.#memory;
    for (;;) {
      const [since, now] = [Atomics.load(numbers, BUSY_SINCE), BigInt(Date.now())];
      const isFree = Number(now - since) > 2 * timeoutMs(this.#job);
      if (isFree && Atomics.compareExchange(numbers, BUSY_SINCE, since, now) === since) return now;
      await pause(this.#job, POLL_MS);
    }
  }
}
