/** Moves loose refs into `packed-refs`. No ref changes its value. */
import { hasCode } from "../base/errors.js";
import { linkStatusOf, readFile, readText, removeEmptyFolder, removeFile } from "../base/file-system.js";
import { Locks } from "../base/lock.js";
import type { Work } from "../base/work.js";
import { looseRefPath, readLooseRefs } from "./loose-refs.js";
import { parentsOf } from "./names.js";
import { packedRefsPath, readPackedForRewrite, setPacked } from "./packed-file.js";
import { encodePackedRefs } from "./packed-refs.js";
import { type RefLocation, type RefTransaction, targetOf } from "./ref-store.js";

const TRIES_WITHOUT_LOCK = 3;

export function packableRefs(location: RefLocation): Map<string, string> {
  const { values, isPackable } = readLooseRefs(location);
  return new Map([...values].filter(([name, value]) => isPackable(name) && !targetOf(value)));
}

/** As Git does it: pack the values, then remove each file under its own lock unless it has changed. */
export function* packRefs(location: RefLocation, peel: RefTransaction["peel"]): Work<void> {
  const locks = new Locks(location.fs);
  try {
    for (const [name, id] of yield* writePacked(location, locks, peel))
      yield* removeLoose(location, locks, name, id);
  } finally {
    locks.release();
  }
}

/**
 * Git waits only a second for `packed-refs.lock`, and we are slower than Git. So the new file is made beforehand,
 * and the lock is held just to see that it is still right. Returns what was packed.
 */
function* writePacked(
  location: RefLocation,
  locks: Locks,
  peel: RefTransaction["peel"],
): Work<Map<string, string>> {
  const { fs } = location;
  const path = packedRefsPath(location);
  const read = (): Buffer => readFile(fs, path) ?? Buffer.alloc(0);
  for (let tries = 0; ; tries++) {
    const isLastTry = tries === TRIES_WITHOUT_LOCK;
    if (isLastTry) yield* locks.acquire(path);
    const old = read();
    const loose = packableRefs(location);
    if (loose.size === 0) return loose;
    const packed = readPackedForRewrite(location, old);
    for (const [name, id] of packed.fullyPeeled ? loose : [...packed.ids, ...loose])
      setPacked(packed, name, id, peel);
    locks.stage(path, encodePackedRefs({ ...packed, fullyPeeled: true }));
    if (!isLastTry) yield* locks.acquire(path);
    // One that has moved hides its packed value. One that was deleted would come back.
    const isStillThere = (name: string): boolean =>
      linkStatusOf(fs, looseRefPath(location, name))?.isFile() === true;
    if (isLastTry || (read().equals(old) && [...loose.keys()].every(isStillThere))) {
      locks.commitAndUnlock(path);
      return loose;
    }
    locks.unlock(path);
  }
}

function* removeLoose(location: RefLocation, locks: Locks, name: string, id: string): Work<void> {
  const { fs } = location;
  const path = looseRefPath(location, name);
  try {
    yield* locks.acquire(path, 0);
    if (readText(fs, path)?.startsWith(id)) removeFile(fs, path);
  } catch (error) {
    if (!hasCode(error, "LOCKED", "ENOTDIR", "EISDIR")) throw error;
  }
  locks.unlock(path);
  for (const parent of [...parentsOf(name)].slice(0, -1))
    removeEmptyFolder(fs, looseRefPath(location, parent));
}
