/** Completes a thin pack, which has deltas on objects that it does not contain. Git stores only complete packs. */
import { createHash } from "node:crypto";
import { constants, crc32 } from "node:zlib";
import { Deflater } from "../../base/bytes/deflate.js";
import { damaged } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { NONE } from "../delta/delta-forest.js";
import type { IdTable } from "../object/id-table.js";
import type { ObjectStream } from "../object/types.js";
import { LONGEST_ENTRY_HEADER, packHeader, writeEntryHeader } from "../pack/entry.js";
import type { EntryTable } from "./entry-table.js";

/** Appends the missing delta bases to the pack file and to `entries`, and returns the pack's new checksum. */
export function* appendBases(
  file: PendingFile,
  entries: EntryTable,
  bases: Uint8Array[],
  open: (id: Uint8Array) => ObjectStream,
): Work<Buffer> {
  // Compress quickly: the repository already has these objects, and the next repack drops the duplicates.
  const deflater = new Deflater(false, constants.Z_BEST_SPEED);
  const header = Buffer.alloc(LONGEST_ENTRY_HEADER);
  let end = entries.offsets[entries.count];
  for (const id of bases) {
    const { type, size, blocks } = open(id);
    const packPosition = entries.append(end);
    const put = (bytes: Buffer): void => {
      file.write(bytes, end);
      end += bytes.length;
      if (bytes.length > 0) entries.crcs[packPosition] = crc32(bytes, entries.crcs[packPosition]);
    };
    entries.types[packPosition] = type;
    entries.ids.set(id, packPosition * id.length);
    put(header.subarray(0, writeEntryHeader(header, 0, type, size)));
    for (const block of deflater.deflateBlocks(blocks)) yield put(block);
  }
  entries.offsets[entries.count] = end;
  file.write(packHeader(entries.count), 0);
  const hasher = createHash(entries.hash.name);
  const block = Buffer.allocUnsafe(Math.min(BLOCK_SIZE, end));
  for (let at = 0; at < end; at += block.length) {
    const piece = block.subarray(0, end - at);
    hasher.update(piece.subarray(0, file.read(piece, at)));
    yield;
  }
  const checksum = hasher.digest();
  file.write(checksum, end);
  return checksum;
}

/**
 * Throws if a pack's deltas form a cycle, in which an object is a delta on itself, directly or through other objects. A
 * pack that has an object twice can hide such a cycle: gitbale resolves the deltas from one copy, but another reader
 * may start from the second copy, and loop. `objects` numbers the pack's distinct object ids, and `objectOf` maps each
 * entry to its object's number.
 */
export function refuseDeltaCycles(entries: EntryTable, objects: IdTable, objectOf: Int32Array): void {
  const { count, baseIds, baseIdNumbers, bases } = entries;
  const baseOf = new Int32Array(count).fill(NONE);
  // Repeatedly remove the objects that no delta depends on. If any objects remain, there is a cycle.
  const dependents = new Int32Array(objects.count);
  const firstEntry = new Int32Array(objects.count).fill(NONE);
  const nextEntry = new Int32Array(count);
  for (let packPosition = 0; packPosition < count; packPosition++) {
    if (baseIdNumbers[packPosition] !== NONE)
      baseOf[packPosition] = objects.find(baseIds.bytes, baseIdNumbers[packPosition] * baseIds.idLength);
    else if (bases[packPosition] !== NONE && objectOf[bases[packPosition]] !== objectOf[packPosition])
      baseOf[packPosition] = objectOf[bases[packPosition]];
    if (baseOf[packPosition] !== NONE) dependents[baseOf[packPosition]]++;
    nextEntry[packPosition] = firstEntry[objectOf[packPosition]];
    firstEntry[objectOf[packPosition]] = packPosition;
  }
  const free: number[] = [];
  dependents.forEach((number, object) => {
    if (number === 0) free.push(object);
  });
  for (const object of free) {
    for (
      let packPosition = firstEntry[object];
      packPosition !== NONE;
      packPosition = nextEntry[packPosition]
    ) {
      if (baseOf[packPosition] !== NONE && --dependents[baseOf[packPosition]] === 0)
        free.push(baseOf[packPosition]);
    }
  }
  const caught = dependents.findIndex((number) => number > 0);
  if (caught >= 0) throw damaged(`object ${objects.hex(caught)} is stored as a delta on itself`);
}
