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

/** A stream of a bundle's bytes. `result` settles once the last byte has been produced. */
export interface DumpStream extends Readable {
  readonly result: Promise<DumpResult>;
}

export function dump(options: DumpOptions = {}): DumpStream {
  return asStream((write, cancel) => runChain(options, write, cancel));
}

export type BlockWriter = (bytes: Buffer, job: DumpJob) => void | Promise<void>;

/**
 * Turns `run`, which writes a bundle block by block, into a stream. The signal `cancel` is aborted when the stream is
 * closed, as when its consumer destroys it.
 */
export function asStream(run: (write: BlockWriter, cancel: AbortSignal) => Promise<DumpResult>): DumpStream {
  const stream = new PassThrough();
  // A caller who pipes the stream may have no `error` listener, and learns of a failure from `result`. An unhandled
  // `error` event would crash the process.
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

/**
 * Dumps a bundle by passing each block to `write`. The block's buffer is reused once `write` has finished, so `write`
 * must not keep it.
 */
export function dumpInto(
  options: DumpOptions,
  write: (bytes: Buffer) => void | Promise<void>,
): Promise<DumpResult> {
  return runChain(options, async (bytes, job) => {
    await write(bytes);
    job.spareBlocks.push(bytes);
  });
}

/**
 * Runs the stages of a dump. If Git deletes a branch and prunes its objects meanwhile, the dump starts again, provided
 * that no byte has been written yet.
 */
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
