/** Rewriting `packed-refs`. */

import { dirname, join } from "node:path";
import { damaged } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import type { Locks } from "../../base/durable/lock.js";
import { listFolder, readFile, statusOf } from "../../base/fs/file-system.js";
import { behindLinks } from "../../base/fs/paths.js";
import { encodePackedRefs, type PackedRefs, parsePackedRefs } from "../../format/refs/packed-refs.js";
import type { RefLocation } from "../../format/refs/ref-store.js";

/**
 * Returns the path of `packed-refs` with symlinks resolved. Git rewrites the target and keeps the symlink, so that
 * every repository that shares the file sees the change.
 */
export function packedRefsPath({ fs, commonDir }: RefLocation): string {
  return behindLinks(fs, join(commonDir, "packed-refs"));
}

/**
 * Whether `packed-refs` is a symlink into an empty folder. Git reads that as "no packed refs", but the folder may be
 * the mount point of a disk that is not mounted.
 */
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

/** Sets a ref and its peeled value in `packed`, or deletes the ref if `id` is undefined. */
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
  /** Edits the packed refs, and returns whether the file needs to be written. It may be called several times. */
  change(packed: PackedRefs): boolean;
  /** Called once the lock is held. Returns false if what `change` relied on has changed, so that it must run again. */
  isStillRight?(): boolean;
}

/**
 * Prepares a new `packed-refs`, and returns with its lock held and the new file ready to commit. Git waits only a
 * second for that lock, and gitbale writes the file more slowly than Git. So the file is written before the lock is
 * taken, and written again if another process changed the refs in between.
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
