import { Transform, type TransformCallback, Writable } from "node:stream";
import { GitbaleError, toGitbaleError } from "../core/errors.js";
import { BLOCK_SIZE } from "../core/limits.js";
import type { Job } from "./job.js";

const MESSAGES_IN_FLIGHT = 2;

/**
 * The last stream of a pipeline, which passes each message to `take`. An error from `take` becomes the pipeline's
 * error, which would not be so with a `for await` loop over the last stage.
 */
export function sink<T>(take: (message: T) => unknown): Writable {
  return new Writable({
    objectMode: true,
    highWaterMark: 1,
    write(message, _encoding, taken) {
      (async () => take(message))().then(() => taken(), taken);
    },
  });
}

/**
 * A Transform whose logic is one async generator, `process`. The generator is paused at each `yield` until the next
 * stage wants more, so one input message can become gigabytes of output without filling memory.
 */
export abstract class Stage<In, Out> extends Transform {
  readonly #job: Job;
  #offer: { message: In; taken: TransformCallback } | undefined;
  #flushed: TransformCallback | undefined;
  #inputEnded = false;
  #wanted = false;
  #started = false;
  #wakeUps: (() => void)[] = [];

  /** @internal `bytes` names the side, if any, that carries plain bytes and not messages. */
  constructor(job: Job, bytes?: "input" | "output") {
    super({
      writableObjectMode: bytes !== "input",
      readableObjectMode: bytes !== "output",
      writableHighWaterMark: bytes === "input" ? BLOCK_SIZE : MESSAGES_IN_FLIGHT,
      readableHighWaterMark: bytes === "output" ? BLOCK_SIZE : MESSAGES_IN_FLIGHT,
    });
    this.#job = job;
    if (job.signal.aborted) process.nextTick(this.#onAbort);
    job.signal.addEventListener("abort", this.#onAbort);
  }

  /** @internal */
  protected abstract process(input: AsyncIterableIterator<In>): AsyncIterable<Out>;

  override _transform(message: In, _encoding: BufferEncoding, taken: TransformCallback): void {
    this.#offer = { message, taken };
    this.#proceed();
  }

  override _flush(flushed: TransformCallback): void {
    this.#flushed = flushed;
    this.#inputEnded = true;
    this.#proceed();
  }

  override _read(size: number): void {
    this.#wanted = true;
    this.#wake();
    super._read(size);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#job.signal.removeEventListener("abort", this.#onAbort);
    this.#wake();
    done(error);
  }

  readonly #onAbort = (): void => {
    // A stage that is in no pipeline has no error listener, and an error would then end the process.
    this.destroy(this.listenerCount("error") > 0 ? this.#job.signal.reason : undefined);
  };

  #proceed(): void {
    this.#wake();
    if (this.#started) return;
    this.#started = true;
    this.#job.track(this.#pump().catch((error) => this.destroy(toGitbaleError(error))));
  }

  async #pump(): Promise<void> {
    for await (const message of this.process(this.#input())) {
      this.#wanted = false;
      if (!this.push(message)) await this.#until(() => this.#wanted);
      await this.#job.pause();
    }
    await this.#until(() => this.#inputEnded);
    this.#flushed?.();
  }

  async *#input(): AsyncGenerator<In> {
    for (;;) {
      await this.#until(() => this.#offer !== undefined || this.#inputEnded);
      const offer = this.#offer;
      if (!offer) return;
      this.#offer = undefined;
      yield offer.message;
      offer.taken();
    }
  }

  async #until(ready: () => boolean): Promise<void> {
    while (!this.destroyed && !ready()) await new Promise<void>((wakeUp) => this.#wakeUps.push(wakeUp));
    if (this.destroyed) throw new GitbaleError("ABORTED", "interrupted");
  }

  #wake(): void {
    for (const wakeUp of this.#wakeUps.splice(0)) wakeUp();
  }
}
