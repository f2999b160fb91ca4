import { setMaxListeners } from "node:events";
import { availableParallelism } from "node:os";
import { GitbaleError, toGitbaleError } from "../core/errors.js";
import { keepSecret } from "../core/secrets.js";
import type { Work } from "../core/work.js";
import { Scratch } from "../durable/scratch.js";
import { Findings } from "../findings/findings.js";
import { type FileSystem, nodeFs } from "../fs/file-system.js";
import { ignoreErrorEvents } from "./abortable.js";
import { ignoredOption } from "./ignored-option.js";
import { PASSPHRASE_VARIABLE, type PassphraseSource, passphraseSourceOf } from "./passphrase.js";
import { RunConnections } from "./run-connections.js";
import { type Settings, settingIn, settingsFromEnvironment, withoutSetting } from "./settings.js";

export interface Progress {
  phase: string;
  done: number;
  /** Absent while the total is not known. */
  total?: number;
}

export interface JobOptions {
  fs?: FileSystem;
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
  /** The most threads to keep busy. The default is one for each CPU core. */
  threads?: number;
  /** Opens the key that a store holds, and key files that `age -p` has protected. Default: `GITBALE_PASSPHRASE`. */
  passphrase?: string;
  /** @internal The passphrase of the run that this job is a step of. It takes the place of `passphrase`. */
  passphraseSource?: PassphraseSource;
  /**
   * @internal The variables to use instead of `process.env`. It is not called `settings`, since a caller's options
   * object may have a `settings` property of its own.
   */
  jobSettings?: Settings;
  /** @internal The connections of the run that this job is a step of. Without them, the job has its own. */
  runConnections?: RunConnections;
}

/** Internal options that affect only the wording of a job's messages. */
export interface AdviceOptions {
  /** @internal See `Job.mendSource`. */
  mendSource?: readonly string[];
  /**
   * @internal The flags for which `ignoreOption` gives no warning, such as a flag whose value came from the
   * environment.
   */
  quietFlags?: readonly string[];
}

const PAUSE_EVERY_MS = 40;

/**
 * One run of an operation, such as a backup. It holds what the steps share: settings, progress, findings, the abort
 * signal and clean-up.
 */
export class Job {
  /** @internal */ readonly fs: FileSystem;
  /** @internal */ readonly threads: number;
  /** @internal A worker thread cannot be handed the caller's file system. */ readonly canUseThreads: boolean;
  /** @internal Read single values with `setting`. */ readonly settings: Settings;
  /** @internal */ readonly scratch: Scratch;
  /** @internal */ readonly findings = new Findings();
  /** @internal The count of the current phase. */ done = 0;
  /**
   * @internal The arguments after `gitbale mend --from` that name the snapshots of this job's repository, such as
   * `["/mnt/store", "--name", "app"]`. Advice in messages uses them. Child jobs inherit them.
   */
  mendSource: readonly string[] | undefined;
  /** @internal */
  readonly connections: RunConnections;
  /** @internal */
  readonly passphrase: PassphraseSource;
  readonly #quietFlags: readonly string[];
  readonly #controller = new AbortController();
  readonly #onProgress: JobOptions["onProgress"];
  readonly #cleanups: (() => unknown)[] = [];
  readonly #amendments: ((error: GitbaleError) => void)[] = [];
  readonly #running = new Set<Promise<unknown>>();
  #phase: Omit<Progress, "done"> | undefined;
  #nextPause = 0;

  constructor(options: JobOptions & AdviceOptions) {
    const { fs = nodeFs, signal, onProgress, threads = availableParallelism() } = options;
    if (!Number.isInteger(threads) || threads < 1) {
      throw new GitbaleError("USAGE", "threads must be a whole number, 1 or more");
    }
    this.fs = fs;
    this.canUseThreads = fs.readSync === nodeFs.readSync;
    this.threads = this.canUseThreads ? threads : 1;
    const settings = options.jobSettings ?? settingsFromEnvironment();
    this.passphrase =
      options.passphraseSource ??
      passphraseSourceOf(options.passphrase, settingIn(settings, PASSPHRASE_VARIABLE));
    // Programs such as ssh and rclone inherit the settings, and have no need of the passphrase.
    this.settings = withoutSetting(settings, PASSPHRASE_VARIABLE);
    // Hide the forge token even if this job uses no forge: ssh and credential helpers inherit it, and may print it.
    keepSecret(this.setting("GITBALE_FORGE_TOKEN")?.trim() ?? "");
    this.#onProgress = onProgress;
    this.mendSource = options.mendSource;
    this.#quietFlags = options.quietFlags ?? [];
    // A caller's stream, such as a store, may fail before the job gets to it.
    ignoreErrorEvents(Object.values(options).flat());
    // Every stage, thread and child job listens to the signal, so Node's warning about many listeners would be a false
    // alarm.
    setMaxListeners(0, this.#controller.signal);
    this.connections = options.runConnections ?? new RunConnections();
    if (!options.runConnections) this.defer(() => this.connections.close());
    this.scratch = new Scratch(fs);
    this.defer(() => this.scratch.remove());
    const interrupt = (): void =>
      this.abort(new GitbaleError("ABORTED", "interrupted", { cause: signal?.reason }));
    if (signal?.aborted) interrupt();
    signal?.addEventListener("abort", interrupt);
    this.defer(() => signal?.removeEventListener("abort", interrupt));
  }

  /** Stops whatever still runs, then closes files and removes temporary ones. */
  async close(): Promise<void> {
    this.abort();
    await Promise.allSettled(this.#running);
    const failures: unknown[] = [];
    for (const cleanup of this.#cleanups.splice(0).reverse()) {
      try {
        await cleanup();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw toGitbaleError(failures[0]);
  }

  /** @internal Runs `body` and closes the job, whatever happens. */
  async finish<T>(body: () => Promise<T>): Promise<T> {
    let result: T;
    try {
      this.signal.throwIfAborted();
      result = await body();
    } catch (error) {
      await this.close().catch(() => {});
      const failure = toGitbaleError(error);
      for (const amend of this.#amendments) amend(failure);
      throw this.#attachFindings(failure);
    }
    await this.close().catch((failure) => {
      throw this.#attachFindings(failure);
    });
    return result;
  }

  /** Gives an error all of the job's findings, including any that the error has brought from a child job. */
  #attachFindings(error: GitbaleError): GitbaleError {
    this.findings.include(error.findings);
    error.findings = this.findings.all;
    return error;
  }

  /** @internal */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** @internal */
  abort(reason: unknown = new GitbaleError("ABORTED", "interrupted")): void {
    this.#controller.abort(reason);
  }

  /** @internal The value that an environment variable has for this job. */
  setting(name: string): string | undefined {
    return settingIn(this.settings, name);
  }

  /**
   * @internal The options for a child job, which is a step of this job and shares its settings, connections,
   * abort signal and progress.
   */
  childOptions(): JobOptions {
    const { fs, threads, signal, mendSource, settings: jobSettings } = this;
    return {
      fs,
      threads,
      signal,
      jobSettings,
      runConnections: this.connections,
      passphraseSource: this.passphrase,
      onProgress: this.#onProgress,
      ...(mendSource && { mendSource }),
    };
  }

  /** @internal Warns that "FLAG has no effect WHY", where `why` is a phrase such as "without -p". */
  ignoreOption(flag: string, why: string): void {
    if (!this.#quietFlags.includes(flag)) this.findings.adopt([ignoredOption(flag, why)]);
  }

  /** @internal Like `ignoreOption`, for a passphrase. One from the environment gets no warning, as it may be set for good. */
  ignorePassphrase(why: string): void {
    const { given, isFromEnvironment } = this.passphrase;
    if (given !== undefined && !isFromEnvironment) this.ignoreOption("--passphrase-file", why);
  }

  /** @internal Registers a function for `close` to run. The function that was registered last runs first. */
  defer(cleanup: () => unknown): void {
    this.#cleanups.push(cleanup);
  }

  /** @internal Registers a function that may add advice to the error if `finish` fails. */
  amendFailure(amend: (error: GitbaleError) => void): void {
    this.#amendments.push(amend);
  }

  /** @internal Makes `close` wait for a task. */
  track(task: Promise<unknown>): void {
    this.#running.add(task);
  }

  /** @internal */
  startPhase(phase: string, total?: number): void {
    this.report();
    this.#phase = total === undefined ? { phase } : { phase, total };
    this.done = 0;
    this.report();
  }

  /** @internal */
  endPhase(): void {
    this.#phase = undefined;
  }

  /** @internal */
  report(): void {
    if (this.#phase) this.#onProgress?.({ ...this.#phase, done: this.done });
  }

  /**
   * @internal Runs a generator to its end on this thread. Every 40 ms it yields to the event loop, so that signals and
   * progress are handled.
   */
  async run<T>(work: Work<T>): Promise<T> {
    try {
      this.signal.throwIfAborted();
      for (;;) {
        if (performance.now() >= this.#nextPause) await this.pause();
        const step = work.next();
        if (step.done) return step.value;
      }
    } finally {
      work.return(undefined as T);
    }
  }

  /** @internal Yields to the event loop if 40 ms have passed since the last time, and throws if the job was aborted. */
  async pause(): Promise<void> {
    if (performance.now() >= this.#nextPause) {
      this.report();
      await new Promise(setImmediate);
      this.#nextPause = performance.now() + PAUSE_EVERY_MS;
    }
    this.signal.throwIfAborted();
  }
}
