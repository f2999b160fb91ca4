/** Rewriting `packed-refs`. */

import { dirname, join } from "node:path";
import { damaged } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import type { Locks } from "../../base/durable/lock.js";
import { listFolder, readFile, statusOf } from "../../base/fs/file-system.js";
import { behindLinks } from "../../base/fs/paths.js";
import { encodePackedRefs, type PackedRefs, parsePackedRefs } from "../../format/refs/packed-refs.js";
import type { RefLocation } from "../../format/refs/ref-store.js";

/** Git locks and replaces the file behind a link, so that all who share it see the change. */
export function packedRefsPath({ fs, commonDir }: RefLocation): string {
  return behindLinks(fs, join(commonDir, "packed-refs"));
}

/** Git takes an empty folder behind the link for a fresh start, though it may be a disk that is not mounted. */
export function mayBeUnmounted(location: RefLocation): boolean {
  const folder = dirname(packedRefsPath(location));
  return folder !== location.commonDir && listFolder(location.fs, folder).length === 0;
}

function parseForRewrite(location: RefLocation, file: Buffer): PackedRefs {
  const packed = parsePackedRefs(file, location.hash);
  if (packed.broken.length === 0) return packed;
  const { name, reason } = packed.broken[0];
  throw damaged(
    `${packedRefsPath(location)} cannot be rewritten without loss (${name}: ${reason}); mend it first`,
    packedRefsPath(location),
  );
}

export function setPacked(
  packed: PackedRefs,
  name: string,
  id: string | undefined,
  peel: (id: string) => string | undefined,
): void {
  const behind = id && peel(id);
  if (id) packed.ids.set(name, id);
  else packed.ids.delete(name);
  if (behind) packed.peeled.set(name, behind);
  else packed.peeled.delete(name);
}

const TRIES_WITHOUT_LOCK = 3;

export interface PackedRewrite {
  /** Changes what is to be packed, and says whether there is anything to write. It may be called several times. */
  change(packed: PackedRefs): boolean;
  /** Asked under the lock: whether what `change` went by still holds. */
  isStillRight?(): boolean;
}

/**
 * Ends with the lock taken and the next `packed-refs` staged. Git waits only a second for that lock, and we are slower
 * than Git. So the file is made beforehand, and again if someone has written meanwhile.
 */
export function* stagePacked(
  location: RefLocation,
  locks: Locks,
  { change, isStillRight }: PackedRewrite,
): Work<void> {
  const { fs } = location;
  const path = packedRefsPath(location);
  const read = (): { version: string; bytes: Buffer } => {
    const status = statusOf(fs, path);
    return { version: `${status?.ino} ${status?.mtimeMs}`, bytes: readFile(fs, path) ?? Buffer.alloc(0) };
  };
  for (let tries = 0; ; tries++) {
    const isLastTry = tries === TRIES_WITHOUT_LOCK;
    if (isLastTry) yield* locks.acquire(path);
    const old = read();
    const packed = parseForRewrite(location, old.bytes);
    locks.stage(path, change(packed) ? encodePackedRefs(packed) : undefined);
    if (isLastTry) return;
    yield* locks.acquire(path);
    const now = read();
    if (now.version === old.version && now.bytes.equals(old.bytes) && isStillRight?.() !== false) return;
    locks.unlock(path);
  }
}
