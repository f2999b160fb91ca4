import { once } from "node:events";
import { PassThrough, type Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { hasCode } from "../../base/core/errors.js";
import { isUrl } from "../../base/fs/remote-addresses.js";
import { ignoreErrorEvents } from "../../base/jobs/abortable.js";
import { sink } from "../../base/jobs/stage.js";
import { readRefs } from "./0-read-refs.js";
import { SelectRefs } from "./1-select-refs.js";
import { EnumerateObjects } from "./2-enumerate-objects.js";
import { GeneratePack } from "./3-generate-pack.js";
import { FrameBundle } from "./4-frame-bundle.js";
import { DumpJob, type DumpOptions, type DumpResult } from "./job.js";

const ATTEMPTS = 3;

/** A bundle's bytes. `result` settles when the last of them has been made. */
export interface DumpStream extends Readable {
  readonly result: Promise<DumpResult>;
}

export function dump(options: DumpOptions = {}): DumpStream {
  return asStream((write, cancel) => runChain(options, write, cancel));
}

export type BlockWriter = (bytes: Buffer, job: DumpJob) => void | Promise<void>;

/** `cancel` is aborted when the reader goes away. */
export function asStream(run: (write: BlockWriter, cancel: AbortSignal) => Promise<DumpResult>): DumpStream {
  const stream = new PassThrough();
  // A caller who pipes the stream learns of a failure from `result`, and has no listener for it.
  ignoreErrorEvents([stream]);
  const closed = new AbortController();
  stream.once("close", () => closed.abort());
  const keep = async (bytes: Buffer, job: DumpJob): Promise<void> => {
    if (!stream.write(bytes)) await once(stream, "drain", { signal: job.signal });
  };
  const result = run(keep, closed.signal);
  result.then(
    () => stream.end(),
    (error) => stream.destroy(error),
  );
  return Object.assign(stream, { result });
}

/** Dumps through a function that has finished with each block when it returns. */
export function dumpInto(
  options: DumpOptions,
  write: (bytes: Buffer) => void | Promise<void>,
): Promise<DumpResult> {
  return runChain(options, async (bytes, job) => {
    await write(bytes);
    job.spareBlocks.push(bytes);
  });
}

/** If a branch is deleted and pruned before the first byte is out, this starts again. */
export async function runChain(
  options: DumpOptions,
  write: BlockWriter,
  cancel?: AbortSignal,
): Promise<DumpResult> {
  for (let attempt = 1; ; attempt++) {
    const job = new DumpJob(options);
    const canRepeat = options.since?.every((source) => typeof source === "string") ?? true;
    cancel?.addEventListener("abort", () => job.abort());
    const { repository } = options;
    try {
      if (isUrl(job.fs, repository))
        return await job.finish(async () =>
          (await import("./from-url.js")).dumpFromUrl(job, repository, (local) => runChain(local, write)),
        );
      await job.finish(() =>
        pipeline(
          readRefs(job),
          new SelectRefs(job),
          new EnumerateObjects(job),
          new GeneratePack(job),
          new FrameBundle(job),
          sink((bytes: Buffer) => write(bytes, job)),
        ),
      );
      return job.result as DumpResult;
    } catch (error) {
      if (!hasCode(error, "CHANGED") || job.bytes > 0 || !canRepeat || attempt === ATTEMPTS) throw error;
    }
  }
}
