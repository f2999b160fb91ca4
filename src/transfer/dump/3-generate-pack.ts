import { Stage } from "../../base/jobs/stage.js";
import type { BundleMessage, HeaderMessage } from "../../format/bundle/reader.js";
import { packBlocks } from "../../repository/packing/pack-blocks.js";
import { PackOutput } from "../../repository/packing/pack-output.js";
import { DUMP_SETTINGS, type PackSettings } from "../../repository/packing/pack-settings.js";
import type { ObjectsMessage } from "./2-enumerate-objects.js";
import { explainLoss } from "./gaps.js";
import type { DumpJob } from "./job.js";

/** Turns a batch of objects into the bytes of a pack. Headers pass through. */
export class GeneratePack extends Stage<HeaderMessage | ObjectsMessage, BundleMessage> {
  readonly #job: DumpJob;

  constructor(job: DumpJob) {
    super(job);
    this.#job = job;
  }

  /** @internal */
  protected async *process(
    input: AsyncIterable<HeaderMessage | ObjectsMessage>,
  ): AsyncGenerator<BundleMessage> {
    const job = this.#job;
    const settings: PackSettings = job.options.reproducible
      ? { ...DUMP_SETTINGS, reuse: "none", reproducible: true }
      : DUMP_SETTINGS;
    for await (const message of input) {
      if (message.kind === "header") {
        yield message;
        continue;
      }
      job.objects = message.count;
      const output = new PackOutput(
        job,
        job.repository.objects,
        message.objects,
        message.count,
        settings,
        job.spareBlocks,
      );
      try {
        for await (const bytes of packBlocks(job, output, message.shares)) yield { kind: "bytes", bytes };
      } catch (error) {
        throw explainLoss(job.repository, message.refsAsRead, error);
      }
    }
  }
}
