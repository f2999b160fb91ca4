import { compareBytes } from "../../base/bytes/bytes.js";
import { damaged, hasCode } from "../../base/core/errors.js";
import { BLOCK_SIZE } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import type { Job } from "../../base/jobs/job.js";
import type { Content } from "../../format/object/content.js";
import type { Pack } from "../../format/pack/pack.js";
import type { PackIndex } from "../../format/pack/pack-index.js";
import { ABSENT, ObjectStore } from "../objects/object-store.js";

/**
 * Compares each object of an incoming pack with the repository's copy, if there is one, and throws if they differ.
 * Equal ids are not enough, because Node's SHA-1 does not detect collision attacks. Returns true if the repository
 * already has an undamaged copy of every object.
 */
export function* compareKnownObjects(
  job: Job,
  existing: ObjectStore,
  path: string,
  index: PackIndex,
): Work<boolean> {
  const incoming = new ObjectStore(job.fs, existing.hash, [], job.scratch);
  try {
    const pack = incoming.packList.add(path, index);
    const buffers = [Buffer.allocUnsafe(BLOCK_SIZE), Buffer.allocUnsafe(BLOCK_SIZE)];
    let hasAll = true;
    job.startPhase("Comparing objects", index.count);
    for (let packPosition = 0; packPosition < index.count; job.done = ++packPosition) {
      const position = pack.order.positions[packPosition];
      const place = existing.locate(index.bytes, index.idAt(position));
      if (place === ABSENT) {
        hasAll = false;
        continue;
      }
      const id = index.id(position);
      const twin = existing.packList.packs[place];
      let collides = false;
      try {
        const isSame =
          twin &&
          isSameEntry(
            pack,
            packPosition,
            twin,
            twin.packPositionAt(twin.index.offset(existing.position)),
            buffers,
          );
        if (!isSame && !isSameContent(incoming.load(id) as Content, existing.load(id), buffers)) {
          // Tell damage from a collision: reading the stored copy to its end checks its hash, and throws on damage.
          const stored = existing.open(id);
          for (const _ of stored?.blocks ?? []) yield;
          collides = stored !== undefined;
          hasAll = false;
        }
      } catch (error) {
        if (existing.packList.recover(error)) packPosition--;
        else if (hasCode(error, "DAMAGED"))
          job.findings.add("damaged-repository", "objects", `${error.message}; the bundle has a sound copy`);
        else throw error;
        hasAll = false;
      }
      if (collides)
        throw damaged(
          `the bundle and the repository have different objects with the id ${id.toString("hex")}: a hash collision`,
        );
      yield;
    }
    return hasAll;
  } finally {
    incoming.close();
  }
}

/**
 * Whether two pack entries store the same compressed bytes, which proves their objects equal without inflating them.
 * Two deltas must also have the same base id. The content of the bases is compared separately, like any other object.
 */
function isSameEntry(
  a: Pack,
  aPackPosition: number,
  b: Pack,
  bPackPosition: number,
  [aBytes, bBytes]: Buffer[],
): boolean {
  const left = layoutOf(a, aPackPosition);
  const right = layoutOf(b, bPackPosition);
  if (left.length !== right.length || left.size !== right.size || left.type !== right.type) return false;
  if (
    left.type === 0 &&
    compareBytes(a.index.bytes, left.baseIdAt, b.index.bytes, right.baseIdAt, a.hash.length) !== 0
  )
    return false;
  for (let done = 0; done < left.length; done += BLOCK_SIZE) {
    const [x, y] = [aBytes.subarray(0, left.length - done), bBytes.subarray(0, left.length - done)];
    a.read(x, left.start + done);
    b.read(y, right.start + done);
    if (!x.equals(y)) return false;
  }
  return true;
}

/**
 * Describes a pack entry's compressed data. For a delta, `type` is 0 and `baseIdAt` is where the pack's index has the
 * id of the base.
 */
function layoutOf(
  pack: Pack,
  packPosition: number,
): Record<"start" | "length" | "size" | "type" | "baseIdAt", number> {
  const { offsets, positions } = pack.order;
  const header = pack.headerAt(offsets[packPosition]);
  const start = offsets[packPosition] + header.length;
  const baseIdAt = header.isDelta
    ? pack.index.idAt(positions[pack.packPositionAt(pack.baseOffset(offsets[packPosition], header))])
    : 0;
  return {
    start,
    length: offsets[packPosition + 1] - start,
    size: header.size,
    type: header.isDelta ? 0 : header.kind,
    baseIdAt,
  };
}

function isSameContent(a: Content, b: Content | undefined, [aBytes, bBytes]: Buffer[]): boolean {
  if (a.type !== b?.type || a.size !== b.size) return false;
  for (let done = 0; done < a.size; done += BLOCK_SIZE) {
    const [x, y] = [aBytes.subarray(0, a.size - done), bBytes.subarray(0, a.size - done)];
    a.read(x, done);
    b.read(y, done);
    if (!x.equals(y)) return false;
  }
  return true;
}
