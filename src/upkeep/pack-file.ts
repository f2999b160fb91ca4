/** Commands on one pack file, which need not lie in a repository. */

import { createHash } from "node:crypto";
import { basename, dirname } from "node:path";
import { type HashAlgorithm, hasValidTrailer, hexAt, SHA1, SHA256 } from "../base/bytes/hash.js";
import { damaged, GitbaleError, listed, prefixDamage } from "../base/core/errors.js";
import type { Work } from "../base/core/work.js";
import { writeFileDurably } from "../base/durable/durable.js";
import { asOwnerOf } from "../base/durable/ownership.js";
import { quoted } from "../base/findings/remedy.js";
import { readBlocks, readFile, statusOf } from "../base/fs/file-system.js";
import { absolutePath } from "../base/fs/paths.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { describeKind, isBundle, SNIFF_SIZE } from "../format/bundle/diagnosis.js";
import { startWithoutGzip } from "../format/bundle/gzip.js";
import { PackIndexer } from "../format/indexer/indexer.js";
import { TYPE_NAMES } from "../format/object/types.js";
import { OFFSET_DELTA, REF_DELTA } from "../format/pack/entry.js";
import { Pack } from "../format/pack/pack.js";
import { PackFiles } from "../format/pack/pack-files.js";
import { encodePackIndex, orderById, PackIndex } from "../format/pack/pack-index.js";

export interface PackEntry {
  id: string;
  /** An object type, `offset-delta` or `ref-delta`. */
  type: string;
  offset: number;
  /** The entry's inflated size. For a delta, this is the size of the delta and not of the object. */
  size: number;
  baseOffset?: number;
  baseId?: string;
}

function packPath({ fs }: Job, name: string): string {
  if (!statusOf(fs, name)?.isFile()) throw new GitbaleError("NOT_FOUND", `${name} does not exist`);
  const [start = Buffer.alloc(0)] = readBlocks(fs, name, 0, SNIFF_SIZE);
  if (isBundle(startWithoutGzip(start)))
    throw new GitbaleError(
      "UNSUPPORTED",
      `${name} is not a pack: it is ${describeKind("bundle", absolutePath(fs, name))}`,
    );
  // Accept any file named `*.pack`, even without a pack's signature. The code that reads it then reports it as damaged.
  if (!name.endsWith(".pack") && start.toString("latin1", 0, 4) !== "PACK")
    throw new GitbaleError("USAGE", `${name} is not a pack`);
  return absolutePath(fs, name);
}

function indexPathOf(pack: string): string {
  return `${pack.replace(/\.pack$/, "")}.idx`;
}

/** Finds a pack's hash algorithm, which the pack does not record: from the digits in its name, or else its checksum. */
function* hashOfPack({ fs }: Job, path: string): Work<HashAlgorithm> {
  const digits = /-([0-9a-f]+)\.pack$/.exec(basename(path))?.[1].length;
  if (digits === 40 || digits === 64) return digits === 40 ? SHA1 : SHA256;
  const hasher = createHash("sha256");
  let tail: Buffer = Buffer.alloc(0);
  for (const block of readBlocks(fs, path)) {
    const bytes = Buffer.concat([tail, block]);
    hasher.update(bytes.subarray(0, -SHA256.length));
    tail = bytes.subarray(-SHA256.length);
    yield;
  }
  return hasher.digest().equals(tail) ? SHA256 : SHA1;
}

/** Writes a pack's index. Like `git index-pack`, it hashes the objects but does not check their content. */
export async function indexPack(
  name: string,
  options: JobOptions,
): Promise<{ index: string; checksum: string; objects: number }> {
  const job = new Job(options);
  return job.finish(async () => {
    const path = packPath(job, name);
    const hash = await job.run(hashOfPack(job, path));
    const indexer = new PackIndexer(job, hash, path, false);
    try {
      for (const block of readBlocks(job.fs, path)) await indexer.scan(block);
      const checksum = indexer.scanner.finish();
      const { entries, missingBases } = await indexer.resolve();
      if (missingBases.length > 0)
        throw damaged(`it is thin: it has deltas on objects that it lacks:${listed(missingBases)}`);
      const index = indexPathOf(path);
      writeFileDurably(
        asOwnerOf(job.fs, dirname(path)),
        index,
        encodePackIndex(entries, orderById(entries.ids, entries.count, hash.length), checksum, hash),
        0o444,
      );
      return { index, checksum: checksum.toString("hex"), objects: entries.count };
    } catch (error) {
      throw prefixDamage(error, path);
    }
  });
}

/** A pack's entries in the order of their ids. */
export async function listPack(name: string, options: JobOptions): Promise<PackEntry[]> {
  const job = new Job(options);
  return job.finish(async () => {
    const path = packPath(job, name);
    const bytes = readFile(job.fs, indexPathOf(path));
    const hash = bytes && [SHA1, SHA256].find((candidate) => hasValidTrailer(bytes, candidate));
    if (!bytes || !hash) {
      throw new GitbaleError(
        bytes ? "DAMAGED" : "NOT_FOUND",
        `${path} has ${bytes ? "a damaged" : "no"} index; ${quoted(["gitbale", "indexpack", path])} makes one`,
      );
    }
    const files = new PackFiles(job.fs);
    job.defer(() => files.close());
    try {
      return await job.run(entriesOf(new Pack(files, path, hash, new PackIndex(bytes, hash))));
    } catch (error) {
      throw prefixDamage(error, path);
    }
  });
}

function* entriesOf(pack: Pack): Work<PackEntry[]> {
  const { index, order } = pack;
  const entries: PackEntry[] = new Array(index.count);
  for (const [packPosition, position] of order.positions.entries()) {
    const offset = order.offsets[packPosition];
    const { kind, size, distance, bytes, baseIdAt } = pack.located(offset, () => pack.headerAt(offset));
    const entry = { id: index.id(position).toString("hex"), type: TYPE_NAMES[kind], offset, size };
    if (kind === OFFSET_DELTA)
      entries[position] = { ...entry, type: "offset-delta", baseOffset: offset - distance };
    else if (kind === REF_DELTA)
      entries[position] = { ...entry, type: "ref-delta", baseId: hexAt(bytes, baseIdAt, pack.hash.length) };
    else entries[position] = entry;
    yield;
  }
  return entries;
}
