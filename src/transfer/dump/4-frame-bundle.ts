import { Stage } from "../../base/jobs/stage.js";
import { encodeHeader } from "../../format/bundle/header.js";
import type { BundleMessage } from "../../format/bundle/reader.js";
import type { DumpJob } from "./job.js";

/** Turns a header and the blocks of a pack into the bytes of a bundle. */
export class FrameBundle extends Stage<BundleMessage, Buffer> {
  readonly #job: DumpJob;

  constructor(job: DumpJob) {
    super(job, "output");
    this.#job = job;
  }

  /** @internal */
  protected async *process(input: AsyncIterable<BundleMessage>): AsyncGenerator<Buffer> {
    for await (const message of input) {
      if (message.kind === "header") this.#job.header = message.header;
      for (const bytes of message.kind === "header" ? encodeHeader(message.header) : [message.bytes]) {
        this.#job.bytes += bytes.length;
        yield bytes;
      }
    }
  }
}
