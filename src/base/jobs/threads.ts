import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { parentPort, Worker, workerData } from "node:worker_threads";
import { type ErrorCode, GitbaleError, LocatedError, type Location, toGitbaleError } from "../core/errors.js";
import type { Job } from "./job.js";

/**
 * The `dist` folder. It is found through the package's name, since this module runs both from `src` and from `dist`.
 */
function buildFolder(): string {
  return dirname(createRequire(import.meta.url).resolve("gitbale"));
}

type Reply<Result> = { result: Result } | { code: ErrorCode; message: string; location?: Location };

/** A worker thread that runs its tasks in order. It is ended by `stop`, or when its job closes. */
export class Thread<Task, Result> {
  readonly #worker: Worker;
  readonly #job: Job;
  readonly #waiting: { resolve(result: Result): void; reject(error: unknown): void }[] = [];
  #failure: unknown;

  /** `script` is a module that calls `serveTasks`, named by its path below the build folder. */
  constructor(job: Job, script: string, data?: unknown) {
    this.#job = job;
    this.#worker = new Worker(join(buildFolder(), script), {
      workerData: data,
      // The parent's flags, such as --input-type, may be wrong for a worker.
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 8 },
    });
    this.#worker.on("message", (reply: Reply<Result>) => {
      const asker = this.#waiting.shift();
      if ("result" in reply) asker?.resolve(reply.result);
      else if (reply.location) asker?.reject(new LocatedError(reply.code, reply.location, reply.message));
      else asker?.reject(new GitbaleError(reply.code, reply.message));
    });
    this.#worker.on("error", (error) => this.#fail(error));
    this.#worker.on("exit", () => this.#fail(new Error("a worker thread ended early")));
    job.signal.addEventListener("abort", this.#onAbort);
    job.defer(() => this.stop());
  }

  run(task: Task): Promise<Result> {
    const reply = new Promise<Result>((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      this.#waiting.push({ resolve, reject });
      this.#worker.postMessage(task);
    });
    // The caller may await the reply only later, and until then a rejection must not count as unhandled.
    reply.catch(() => {});
    return reply;
  }

  async stop(): Promise<void> {
    this.#job.signal.removeEventListener("abort", this.#onAbort);
    await this.#worker.terminate();
  }

  readonly #onAbort = (): void => this.#fail(this.#job.signal.reason);

  #fail(error: unknown): void {
    this.#failure ??= error;
    for (const asker of this.#waiting.splice(0)) asker.reject(this.#failure);
  }
}

/**
 * The worker's side of `Thread`. `start` gets the thread's data and returns the function that runs a task. `handedOver`
 * picks the buffers of a result that are transferred instead of copied.
 */
export function serveTasks<Data, Task, Result>(
  start: (data: Data) => (task: Task) => Result | Promise<Result>,
  handedOver?: (result: Result) => ArrayBuffer[],
): void {
  let perform: ((task: Task) => Result | Promise<Result>) | undefined;
  parentPort?.on("message", async (task: Task) => {
    try {
      perform ??= start(workerData);
      const result = await perform(task);
      parentPort?.postMessage({ result }, handedOver?.(result));
    } catch (error) {
      const { code, message } = toGitbaleError(error);
      parentPort?.postMessage(
        error instanceof LocatedError
          ? { code, message: error.problem, location: error.location }
          : { code, message },
      );
    }
  });
}

/**
 * Runs tasks on the threads and yields the results in the tasks' order. The threads run ahead of the consumer by at
 * most three tasks per thread.
 */
export async function* mapOnThreads<Task, Result>(
  threads: Thread<Task, Result>[],
  tasks: Task[],
): AsyncGenerator<Result> {
  const idle = [...threads];
  const underWay: Promise<Result>[] = [];
  let next = 0;
  const dispatch = (): void => {
    while (idle.length > 0 && next < tasks.length && underWay.length < threads.length * 3) {
      const thread = idle.pop() as Thread<Task, Result>;
      const result = thread.run(tasks[next++]);
      underWay.push(result);
      result.then(
        () => {
          idle.push(thread);
          dispatch();
        },
        () => {},
      );
    }
  };
  for (let delivered = 0; delivered < tasks.length; delivered++) {
    dispatch();
    const result = await underWay[0];
    underWay.shift();
    yield result;
  }
}
