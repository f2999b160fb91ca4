import type { PendingFile } from "../../base/durable/durable.js";
import type { Job } from "../../base/jobs/job.js";

/** Where a value lies in a `JsonSpool`. */
export interface Spooled {
  at: number;
  size: number;
}

/** Keeps JSON values in a temporary file until the job ends, so that a long list takes little memory. */
export class JsonSpool {
  readonly #job: Job;
  #file: PendingFile | undefined;

  constructor(job: Job) {
    this.#job = job;
    job.defer(() => this.#file?.discard());
  }

  add(value: unknown): Spooled {
    this.#file ??= this.#job.scratch.createFile();
    const at = this.#file.size;
    this.#file.write(Buffer.from(JSON.stringify(value)));
    return { at, size: this.#file.size - at };
  }

  read({ at, size }: Spooled): unknown {
    const bytes = Buffer.allocUnsafe(size);
    this.#file?.read(bytes, at);
    return JSON.parse(bytes.toString());
  }
}
