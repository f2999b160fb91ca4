/** Moves loose refs into `packed-refs`. No ref changes its value. */
import { hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { Locks } from "../../base/durable/lock.js";
import { linkStatusOf, readText, removeEmptyFolder, removeFile } from "../../base/fs/file-system.js";
import { parentsOf } from "../../format/refs/names.js";
import { type RefLocation, type RefTransaction, targetOf } from "../../format/refs/ref-store.js";
import { looseRefPath, readLooseRefs } from "./loose-refs.js";
import { packedRefsPath, setPacked, stagePacked } from "./packed-file.js";

export function packableRefs(location: RefLocation): Map<string, string> {
  const { values, isPackable } = readLooseRefs(location);
  return new Map([...values].filter(([name, value]) => isPackable(name) && !targetOf(value)));
}

/** Packs refs as Git does: writes `packed-refs`, then locks and removes each loose file whose value is unchanged. */
export function* packRefs(location: RefLocation, peel: RefTransaction["peel"]): Work<void> {
  const locks = new Locks(location.fs);
  let loose = new Map<string, string>();
  try {
    yield* stagePacked(location, locks, {
      change(packed) {
        loose = packableRefs(location);
        if (loose.size === 0) return false;
        for (const [name, id] of packed.fullyPeeled ? loose : [...packed.ids, ...loose])
          setPacked(packed, name, id, peel);
        packed.fullyPeeled = true;
        return true;
      },
      // Start again if a loose ref was deleted meanwhile, because packing would bring it back. A ref that only moved is
      // safe, as its loose file overrides the packed value.
      isStillRight: () =>
        [...loose.keys()].every((name) => linkStatusOf(location.fs, looseRefPath(location, name))?.isFile()),
    });
    locks.commitAndUnlock(packedRefsPath(location));
    for (const [name, id] of loose) yield* removeLoose(location, locks, name, id);
  } finally {
    locks.release();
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
