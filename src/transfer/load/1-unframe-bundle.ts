import { Stage } from "../../base/jobs/stage.js";
import { type BundleMessage, readBundle } from "../../format/bundle/reader.js";
import type { IncomingPackJob } from "./incoming-pack.js";

/** Turns the bytes of a bundle, with or without gzip around it, into its header and the blocks of its pack. */
export class UnframeBundle extends Stage<Buffer, BundleMessage> {
  constructor(job: IncomingPackJob) {
    super(job, "input");
  }

  /** @internal */
  protected process(input: AsyncIterable<Buffer>): AsyncIterable<BundleMessage> {
    return readBundle(input);
  }
}
