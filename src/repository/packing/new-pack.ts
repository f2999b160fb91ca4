import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { compareBytes, copyBytes, view } from "../../base/bytes/bytes.js";
import { ascendingOrder } from "../../base/bytes/columns.js";
import { damaged } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import type { PendingFile } from "../../base/durable/durable.js";
import type { Job } from "../../base/jobs/job.js";
import { syncsInBackground } from "../../base/jobs/syncing.js";
import { linkDeltas, NONE } from "../../format/delta/delta-forest.js";
import { hashContent } from "../../format/object/content.js";
import { type DeltaVisitor, DeltaWalker } from "../../format/pack/delta-walker.js";
import {
  EntryHeader,
  LONGEST_ENTRY_HEADER,
  OFFSET_DELTA,
  PACK_HEADER_SIZE,
  REF_DELTA,
} from "../../format/pack/entry.js";
import { PackFiles } from "../../format/pack/pack-files.js";
import { encodePackIndex, orderById, PackIndex } from "../../format/pack/pack-index.js";
import { PackReader } from "../../format/pack/pack-reader.js";
import type { ObjectStore } from "../objects/object-store.js";
import { locateAll, type ObjectSet } from "../walk/object-set.js";
import { packBlocks } from "./pack-blocks.js";
import { PackOutput } from "./pack-output.js";
import type { PackSettings } from "./pack-settings.js";

/** A finished pack under a temporary name. */
export interface NewPack {
  file: PendingFile;
  index: PackIndex;
  /**
   * The numbers of the pack's objects, in pack order. `offsets` says where each starts, and then where the last ends.
   */
  numbers: Int32Array;
  offsets: Float64Array;
  /** For each object in pack order, its position in the index. */
  positions: Uint32Array;
}

/** Writes the objects in `numbers` as a pack that is not thin, then reads the pack back to check and index it. */
export async function writePack(
  job: Job,
  store: ObjectStore,
  objects: ObjectSet,
  numbers: ArrayLike<number>,
  settings: PackSettings,
  file: PendingFile,
): Promise<NewPack> {
  const includeAsBefore = objects.includeOnly(numbers);
  try {
    const shares = locateAll(store, objects, numbers);
    const lost = objects.missing();
    if (lost.length > 0) throw store.missing(lost.map((number) => objects.name(number)));
    const spare: Buffer[] = [];
    const output = new PackOutput(job, store, objects, numbers.length, settings, spare);
    for await (const block of packBlocks(job, output, shares)) {
      file.write(block);
      spare.push(block);
    }
    job.startPhase("Checking the pack", numbers.length);
    const readBack = job.run(new ReadBack(job, output, numbers, file).run());
    return await (syncsInBackground(job, file) ? file.syncDuring(readBack) : readBack);
  } finally {
    includeAsBefore();
  }
}

/**
 * Checks a pack that was just written, and builds its index. An entry that was copied from another pack had its CRC
 * checked then, so only its type or delta base is checked here. A newly encoded entry is expanded and hashed. The
 * pack's checksum shows that the file holds the bytes that were written.
 */
class ReadBack {
  readonly #job: Job;
  readonly #output: PackOutput;
  readonly #file: PendingFile;
  readonly #numbers: Int32Array;
  readonly #offsets: Float64Array;

  constructor(job: Job, output: PackOutput, numbers: ArrayLike<number>, file: PendingFile) {
    this.#job = job;
    this.#output = output;
    this.#file = file;
    const starts = new Float64Array(numbers.length);
    for (let i = 0; i < numbers.length; i++) starts[i] = output.offsets[numbers[i]];
    const order = ascendingOrder(starts);
    this.#numbers = new Int32Array(order.length);
    this.#offsets = new Float64Array(order.length + 1);
    for (let packPosition = 0; packPosition < order.length; packPosition++) {
      this.#numbers[packPosition] = numbers[order[packPosition]];
      this.#offsets[packPosition] = output.offsets[this.#numbers[packPosition]];
    }
    this.#offsets[order.length] = file.size - output.store.hash.length;
  }

  *run(): Work<NewPack> {
    const { objects, store } = this.#output;
    const { hash } = store;
    const numbers = this.#numbers;
    const offsets = this.#offsets;
    const count = numbers.length;
    const crcs = new Uint32Array(count);
    const checksum = yield* this.#readEntries(crcs);
    yield* this.#hashEncoded();
    const ids = new Uint8Array(count * hash.length);
    for (let packPosition = 0; packPosition < count; packPosition++)
      copyBytes(
        objects.bytes,
        numbers[packPosition] * hash.length,
        hash.length,
        ids,
        packPosition * hash.length,
      );
    const byId = orderById(ids, count, hash.length);
    const positions = new Uint32Array(count);
    for (let position = 0; position < count; position++) positions[byId[position]] = position;
    const index = new PackIndex(encodePackIndex({ count, ids, offsets, crcs }, byId, checksum, hash), hash);
    return { file: this.#file, index, numbers, offsets, positions };
  }

  *#readEntries(crcs: Uint32Array): Work<Buffer> {
    const { hash } = this.#output.store;
    const offsets = this.#offsets;
    const end = offsets[crcs.length];
    const hasher = createHash(hash.name);
    const header = new EntryHeader(hash.length);
    const block = Buffer.allocUnsafe(BLOCK_SIZE + LONGEST_ENTRY_HEADER);
    for (let start = 0, packPosition = 0, at = PACK_HEADER_SIZE; start < end; start += BLOCK_SIZE) {
      const filled = this.#file.read(block, start);
      const stop = Math.min(end, start + BLOCK_SIZE);
      hasher.update(block.subarray(0, stop - start));
      while (at < stop) {
        if (
          at === offsets[packPosition] &&
          !(header.parse(block, at - start, filled) && this.#namesItsBase(packPosition, header))
        )
          throw this.#unsound(packPosition);
        const next = Math.min(stop, offsets[packPosition + 1]);
        crcs[packPosition] = crc32(view(block, at - start, next - start), crcs[packPosition]);
        if (next === offsets[packPosition + 1]) packPosition++;
        at = next;
      }
      this.#job.done = packPosition;
      yield;
    }
    const checksum = hasher.digest();
    this.#file.read(block, end);
    if (!checksum.equals(block.subarray(0, hash.length)))
      throw damaged(`${this.#file.path} does not hold what was just written to it`);
    return checksum;
  }

  #namesItsBase(packPosition: number, header: EntryHeader): boolean {
    const { objects, bases, offsets } = this.#output;
    const number = this.#numbers[packPosition];
    const base = bases[number];
    if (base === NONE) return header.kind === objects.types[number];
    if (offsets[base] === 0) return false;
    if (header.kind === OFFSET_DELTA) return offsets[number] - header.distance === offsets[base];
    return (
      header.kind === REF_DELTA &&
      compareBytes(
        header.bytes,
        header.baseIdAt,
        objects.bytes,
        base * objects.idLength,
        objects.idLength,
      ) === 0
    );
  }

  *#hashEncoded(): Work<void> {
    const { objects, bases, encoded, store, offsets } = this.#output;
    // `nodes` lists the newly encoded objects first, and then the other objects in their delta chains.
    const nodes = [...encoded];
    const nodeOf = new Map(nodes.map((number, node) => [number, node]));
    for (const number of nodes) {
      if (bases[number] !== NONE && !nodeOf.has(bases[number]))
        nodeOf.set(bases[number], nodes.push(bases[number]) - 1);
    }
    const links = Int32Array.from(nodes, (number) => nodeOf.get(bases[number]) ?? NONE);
    const forest = linkDeltas(
      links,
      nodes.length,
      Float64Array.from(nodes, (number) => offsets[number]),
    );
    const files = new PackFiles(this.#job.fs, 1024);
    try {
      const pack = new PackReader(files, this.#file.path, store.hash);
      const walker = new DeltaWalker(store.expander);
      const id = new Uint8Array(objects.idLength);
      const visitor: DeltaVisitor = {
        locationOf: (node) => ({
          place: `${objects.name(nodes[node])}, as just written to ${this.#file.path},`,
        }),
        visit(node, object) {
          if (node >= encoded.length) return;
          hashContent(store.hash, object, id, 0);
          if (compareBytes(id, 0, objects.bytes, nodes[node] * id.length, id.length) !== 0)
            throw damaged("it has another hash");
        },
      };
      for (let node = 0; node < nodes.length; node++)
        if (links[node] === NONE) yield* walker.walk(pack, forest, node, visitor);
    } finally {
      files.close();
    }
  }

  #unsound(packPosition: number): Error {
    return damaged(
      `${this.#output.objects.name(this.#numbers[packPosition])} was not written soundly to ${this.#file.path}`,
      this.#file.path,
    );
  }
}
