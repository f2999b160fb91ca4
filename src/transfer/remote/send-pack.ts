/** Performs a single push: a pack of the objects that the server lacks, and the ref updates. */

import type { PendingFile } from "../../base/durable/durable.js";
import { readBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { IdTable } from "../../format/object/id-table.js";
import type { Advertisement } from "../../format/protocol/advertisement.js";
import { encodePush, type PushCommand, type PushReport, readPushReport } from "../../format/protocol/push.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { packBlocks } from "../../repository/packing/pack-blocks.js";
import { PackOutput } from "../../repository/packing/pack-output.js";
import { DUMP_SETTINGS } from "../../repository/packing/pack-settings.js";
import { locateAll } from "../../repository/walk/object-set.js";
import { walkObjects } from "../../repository/walk/walk.js";
import type { Exchange } from "./remote.js";

export interface PushSource {
  store: ObjectStore;
  shallow: IdTable;
}

export interface PackToPush {
  file: PendingFile;
  objects: number;
  /** The shallow commits in the pack, whose parents the local repository lacks. */
  shallow: string[];
}

/** Writes the pack for a push to a temporary file. Returns undefined if the pack would be larger than `most` bytes. */
export async function packFor(
  job: Job,
  { store, shallow }: PushSource,
  { capabilities }: Pick<Advertisement, "capabilities">,
  { wanted, excluded, most }: { wanted: string[]; excluded: Iterable<string>; most: number },
): Promise<PackToPush | undefined> {
  job.startPhase("Counting objects");
  const { objects, cut } = await job.run(walkObjects(store, { wanted, excluded, shallow }, job));
  const included = objects.included();
  if (capabilities.has("no-thin")) objects.includeOnly(included);
  const shares = locateAll(store, objects, included);
  const settings = { ...DUMP_SETTINGS, refDeltas: !capabilities.has("ofs-delta") };
  const spare: Buffer[] = [];
  const file = job.scratch.createFile();
  job.defer(() => file.discard());
  for await (const block of packBlocks(
    job,
    new PackOutput(job, store, objects, included.length, settings, spare),
    shares,
  )) {
    file.write(block);
    spare.push(block);
    if (file.size > most) return void file.discard();
  }
  return { file, objects: included.length, shallow: cut.map((commit) => objects.hex(commit)) };
}

/** Sends a push and returns the server's report. `pack` is undefined for a push that only deletes refs. */
export async function sendPack(
  job: Job,
  { connection, server }: Exchange,
  commands: PushCommand[],
  pack: PackToPush | undefined,
): Promise<PushReport> {
  const start = encodePush(server, commands, pack?.shallow ?? []);
  function* blocks(): Generator<Buffer> {
    job.startPhase("Pushing", pack?.file.size);
    yield start;
    for (const block of pack ? readBlocks(job.fs, pack.file.path) : []) {
      yield block;
      job.done += block.length;
      job.report();
    }
  }
  return readPushReport(
    await connection.request({ size: start.length + (pack?.file.size ?? 0), blocks }),
    server,
    commands,
  );
}
