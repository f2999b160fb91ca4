import pLimit, { type LimitFunction } from "p-limit";
import { shared } from "../../base/bytes/columns.js";
import { GitbaleError, toGitbaleError } from "../../base/core/errors.js";
import { Job } from "../../base/jobs/job.js";
import type { PassphraseSource } from "../../base/jobs/passphrase.js";
import type { Settings } from "../../base/jobs/settings.js";
import { Thread } from "../../base/jobs/threads.js";
import { StoreLocation } from "../../store/location.js";
import { type Kind, type Outcome, runTask, type Task } from "./tasks.js";

/** What each worker thread is given when it starts. */
export interface WorkerData {
  /** How many threads each task may keep busy. */
  threads: number;
  jobSettings: Settings;
  passphraseSource: PassphraseSource;
  /**
   * Shared memory that is set to 1 to make the threads abort their tasks. Terminating the threads would skip the tasks'
   * clean-up.
   */
  stopped: Int32Array;
}

/** What a worker thread is given for each task. */
export interface ThreadTask {
  task: Task;
  /** See `RunConnections.addresses`. */
  addresses: ReadonlyMap<string, string>;
}

/** Runs tasks, at most `size` at once, each on a thread of its own. */
export class TaskPool {
  readonly #job: Job;
  readonly #limit: LimitFunction;
  readonly #workerData: WorkerData;
  readonly #isInline: boolean;
  /**
   * The job that owns the threads. It is separate from `#job`, so that the threads can finish their clean-up after an
   * abort.
   */
  readonly #owner: Job;
  readonly #idle: Thread<ThreadTask, Outcome>[] = [];

  /** A pool of size 1 runs its tasks on the calling thread, unless `keepsThisThreadFree` is set. */
  constructor(job: Job, size: number, keepsThisThreadFree = false) {
    if (!Number.isInteger(size) || size < 1)
      throw new GitbaleError("USAGE", "jobs must be a whole number, 1 or more");
    this.#job = job;
    this.#owner = new Job({ jobSettings: job.settings });
    this.#limit = pLimit(size);
    this.#isInline = !job.canUseThreads || (size === 1 && !keepsThisThreadFree);
    this.#workerData = {
      threads: Math.max(1, Math.floor(job.threads / size)),
      jobSettings: job.settings,
      passphraseSource: { ...job.passphrase, ask: undefined },
      stopped: shared(Int32Array, 1),
    };
    job.signal.addEventListener("abort", () => Atomics.store(this.#workerData.stopped, 0, 1));
    job.defer(() => this.close());
  }

  /** Ends the pool's threads. */
  close(): Promise<void> {
    return this.#owner.close();
  }

  run<K extends Kind>(task: Task<K>): Promise<Outcome<K>> {
    return this.#limit(async (): Promise<Outcome<K>> => {
      const { fs, signal, settings: jobSettings, connections } = this.#job;
      if (signal.aborted) return { error: { code: "ABORTED", message: "interrupted" } };
      if (this.#isInline)
        return runTask(task, {
          fs,
          signal,
          jobSettings,
          runConnections: connections,
          passphraseSource: this.#workerData.passphraseSource,
          threads: this.#workerData.threads,
        });
      try {
        await this.#connectTo(task.options.store);
        const thread =
          this.#idle.pop() ??
          new Thread<ThreadTask, Outcome>(this.#owner, "fleet/workers/task-worker.js", this.#workerData);
        const outcome = await thread.run({ task, addresses: connections.addresses });
        this.#idle.push(thread);
        return outcome as Outcome<K>;
      } catch (caught) {
        // The store cannot be reached, or the thread has died, most likely because it ran out of memory. The next task
        // then gets a new thread.
        const { code, message } = toGitbaleError(caught);
        return { error: { code, message } };
      }
    });
  }

  /** Starts the store's shared connection on this thread, unless the run has it already. */
  async #connectTo(store: string | undefined): Promise<void> {
    if (store === undefined) return;
    const { remote } = new StoreLocation(this.#job.fs, store);
    if (remote?.sharesConnection) await remote.open(this.#job, store);
  }
}
