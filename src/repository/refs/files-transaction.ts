import { basename, dirname, join } from "node:path";
import { encodeText } from "../../base/core/byte-text.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { complete, type Work } from "../../base/core/work.js";
import { syncFolder } from "../../base/durable/durable.js";
import { Locks } from "../../base/durable/lock.js";
import {
  type FileSystem,
  ifPresent,
  linkStatusOf,
  listFolder,
  removeEmptyFolder,
  removeFile,
  statusOf,
} from "../../base/fs/file-system.js";
import { folded, parentsOf } from "../../format/refs/names.js";
import type { PackedRefs } from "../../format/refs/packed-refs.js";
import {
  checkOutcome,
  type PreparedTransaction,
  type RefLocation,
  type RefTransaction,
  type RefUpdate,
  targetOf,
} from "../../format/refs/ref-store.js";
import { logUpdates, rememberLogs } from "./files-log.js";
import { type LooseRefs, looseRefPath, readLooseRefs } from "./loose-refs.js";
import { packedRefsPath, setPacked, stagePacked } from "./packed-file.js";
import { walkRefFolder } from "./ref-folders.js";

/**
 * Changes any number of refs atomically, with one rename of `packed-refs`. A loose file would override the new packed
 * value, so the loose refs involved are first packed with their current values, which readers cannot notice. Refs that
 * cannot be packed are changed one by one afterwards: symbolic refs, per-work-tree refs, and refs behind a symbolic
 * link.
 */
export class FilesTransaction implements PreparedTransaction {
  readonly #location: RefLocation;
  readonly #transaction: RefTransaction;
  /** New refs whose path is blocked by a loose ref that this transaction deletes. A second transaction creates them. */
  readonly #later: RefUpdate[];
  readonly #packedPath: string;
  readonly #locks: Locks;
  /** The loose refs as they were before any lock was taken. */
  readonly #looseBefore: LooseRefs;

  constructor(location: RefLocation, transaction: RefTransaction) {
    this.#location = location;
    this.#packedPath = packedRefsPath(location);
    this.#looseBefore = readLooseRefs(location);
    this.#locks = new Locks(location.fs);
    this.#later = this.#blockedByDeletions(transaction.updates);
    const later = new Set(this.#later);
    const { updates } = transaction;
    this.#transaction = {
      ...transaction,
      updates: later.size > 0 ? updates.filter((update) => !later.has(update)) : updates,
    };
  }

  *prepare(): Work<PreparedTransaction> {
    let prepared = false;
    try {
      const { updates, unshared } = this.#transaction;
      if (!unshared) this.#syncRefFolders();
      const inTheWay = this.#looseRefsInTheWay();
      const toLock = updates
        .filter((update) => !unshared || !this.#isPackable(update))
        .map(({ name }) => name);
      const blocked = yield* this.#lockUnblocked([...inTheWay, ...toLock]);
      // Pass `updates` too: a loose file for an updated ref may have appeared since `inTheWay` was computed.
      yield* this.#pack(inTheWay, updates);
      for (const name of blocked) yield* this.#locks.acquire(looseRefPath(this.#location, name));
      // A ref that could not be locked at first may have got a loose file in the meantime, so pack it too.
      yield* this.#pack(blocked.filter((name) => this.#looseBefore.isPackable(name)));
      yield* this.#lockUnblocked(this.#later.map(({ name }) => name));
      this.#checkRoom(this.#later);
      this.#stageLoose();
      yield* stagePacked(this.#location, this.#locks, {
        change: (packed) => this.#apply(packed),
        isStillRight: () => unshared === true || !updates.some((update) => this.#hasRefsBelow(update)),
      });
      prepared = true;
      return this;
    } finally {
      if (!prepared) this.release();
    }
  }

  commit(): void {
    const { fs } = this.#location;
    const deletions = this.#transaction.updates.filter((update) => update.new === undefined);
    const restoreLogs =
      this.#later.length > 0
        ? rememberLogs(
            this.#location,
            deletions.map(({ name }) => name),
          )
        : undefined;
    this.#locks.commit(this.#packedPath);
    const folders = new Set<string>();
    for (const update of this.#transaction.updates) {
      if (this.#isPackable(update) && !targetOf(update.old)) continue;
      const path = looseRefPath(this.#location, update.name);
      if (update.new !== undefined && !this.#isPackable(update)) {
        this.#locks.commit(path);
        for (const parent of parentsOf(update.name))
          folders.add(dirname(looseRefPath(this.#location, `${parent}/`)));
      } else {
        if (!linkStatusOf(fs, path)?.isDirectory()) removeFile(fs, path);
        syncFolder(fs, dirname(path));
      }
    }
    this.#locks.unlock(this.#packedPath);
    // Sync the refs' parent folders, which may have been created when the locks were taken.
    for (const folder of folders) ifPresent(() => syncFolder(fs, folder));
    this.#orWarn(() => logUpdates(this.#location, this.#transaction));
    if (this.#later.length === 0) return;
    this.release();
    try {
      this.#runSeparately(this.#later);
    } catch (error) {
      // Creating the new refs has failed. Bring the deleted refs back, so that a branch that was being renamed keeps
      // its old name.
      if (restoreLogs) this.#orWarn(restoreLogs);
      this.#runSeparately(deletions.map(({ name, old }) => ({ name, old: undefined, new: old })));
      throw error;
    }
  }

  #orWarn(writeLogs: () => void): void {
    try {
      writeLogs();
    } catch (error) {
      this.#transaction.findings.add(
        "needs-attention",
        "logs",
        `the refs have moved, but their logs could not be written: ${(error as Error).message}`,
      );
    }
  }

  #runSeparately(updates: RefUpdate[]): void {
    const apart = new FilesTransaction(this.#location, { ...this.#transaction, updates, logOnly: [] });
    try {
      complete(apart.prepare()).commit();
    } finally {
      apart.release();
    }
  }

  release(): void {
    this.#locks.release();
  }

  /** Locks refs, and returns the names that cannot be locked yet, such as `a/b` while the file `a` exists. */
  *#lockUnblocked(names: string[]): Work<string[]> {
    const blocked: string[] = [];
    for (const name of new Set(names)) {
      try {
        yield* this.#locks.acquire(looseRefPath(this.#location, name));
      } catch (error) {
        if (!hasCode(error, "ENOTDIR")) throw error;
        blocked.push(name);
      }
    }
    return blocked;
  }

  /**
   * Syncs the refs' folders. Otherwise a crash could bring back a removed loose ref, which would hide the packed ref.
   */
  #syncRefFolders(): void {
    const { fs, commonDir } = this.#location;
    const folders = new Set(this.#transaction.updates.flatMap(({ name }) => ["refs", ...parentsOf(name)]));
    for (const path of [...folders].map((name) => join(commonDir, name)))
      if (statusOf(fs, path)?.isDirectory()) ifPresent(() => syncFolder(fs, path));
  }

  /** Returns the loose refs whose files would override or block an updated ref, even on a disk that ignores case. */
  #looseRefsInTheWay(): string[] {
    const loose = [...this.#looseBefore.values].filter(([name, value]) =>
      this.#isPackable({ name, new: value }),
    );
    if (loose.length === 0) return [];
    const touched = new Set<string>();
    for (const { name } of this.#transaction.updates) {
      const key = folded(name);
      touched.add(key);
      for (const parent of parentsOf(key)) touched.add(parent);
    }
    return loose.map(([name]) => name).filter((name) => touched.has(folded(name)));
  }

  /** Returns the new refs whose paths clash (as `a` and `a/b` do) with a ref to be deleted that cannot be packed. */
  #blockedByDeletions(updates: RefUpdate[]): RefUpdate[] {
    const deleted = updates
      .filter(({ name, old, new: value }) => value === undefined && !this.#isPackable({ name, new: old }))
      .map(({ name }) => name);
    if (deleted.length === 0) return [];
    const [names, folders] = [new Set(deleted), new Set(deleted.flatMap((name) => [...parentsOf(name)]))];
    return updates.filter(
      ({ name, new: value }) =>
        value !== undefined &&
        (folders.has(name) || [...parentsOf(name)].some((parent) => names.has(parent))),
    );
  }

  /** Checks that the refs have the expected old values. The locks on the refs keep those values from changing. */
  #checkCurrent(packed: PackedRefs, loose = readLooseRefs(this.#location)): void {
    const { updates } = this.#transaction;
    const brokenNames = new Set(loose.broken.map(({ name }) => name));
    const updated = new Set(updates.filter(({ name }) => brokenNames.has(name)).map(({ name }) => name));
    const broken = loose.broken.find(({ name }) => updated.has(name));
    if (broken) {
      const path = looseRefPath(this.#location, broken.name);
      throw new GitbaleError(
        "REFUSED",
        `${broken.name} cannot be read: ${broken.reason}. Remove ${path} to replace it`,
      );
    }
    const current = new Map(packed.ids);
    for (const [name, value] of loose.values) current.set(name, value);
    checkOutcome(updates, current);
  }

  /**
   * Moves loose refs into `packed-refs` without changing their values. It moves the refs named in `locked`, and those
   * refs in `updates` that can be packed.
   */
  *#pack(locked: string[], updates: RefUpdate[] = []): Work<void> {
    if (locked.length === 0 && !updates.some((update) => this.#isPackable(update))) return;
    const { fs } = this.#location;
    const loose = readLooseRefs(this.#location);
    const isLoose = (name: string): boolean => loose.values.has(name) && !targetOf(loose.values.get(name));
    const updated = updates.filter((update) => isLoose(update.name) && this.#isPackable(update));
    const names = [...new Set([...locked.filter(isLoose), ...updated.map(({ name }) => name)])];
    if (names.length === 0) return;
    yield* stagePacked(this.#location, this.#locks, {
      change: (packed) => {
        this.#checkCurrent(packed, loose);
        for (const name of names) this.#setPacked(packed, name, loose.values.get(name));
        return true;
      },
    });
    this.#locks.commitAndUnlock(this.#packedPath);
    const paths = names.map((name) => looseRefPath(this.#location, name));
    for (const path of paths) removeFile(fs, path);
    for (const folder of new Set(paths.map((path) => dirname(path)))) ifPresent(() => syncFolder(fs, folder));
  }

  /** The files below a new ref's path, other than locks and the refs that are being deleted. */
  #filesInTheWayOf({ name }: RefUpdate): string[] {
    const { fs } = this.#location;
    const path = looseRefPath(this.#location, name);
    if (!linkStatusOf(fs, path)?.isDirectory()) return [];
    const isDeleted = (below: string): boolean =>
      this.#transaction.updates.some((update) => update.name === below && update.new === undefined);
    return [...walkRefFolder(fs, path.slice(0, -name.length), name, (file) => file.endsWith(".lock"))]
      .filter((entry) => !entry.status?.isDirectory() && !isDeleted(entry.name))
      .map((entry) => entry.path);
  }

  #hasRefsBelow(update: RefUpdate): boolean {
    return (
      update.old === undefined &&
      this.#filesInTheWayOf(update).some((path) => !basename(path).startsWith("."))
    );
  }

  /** Throws if a ref must be written as a loose file, but its path is a folder with other files in it. */
  #checkRoom(updates: RefUpdate[]): void {
    for (const update of updates) {
      const [file] = this.#isPackable(update) ? [] : this.#filesInTheWayOf(update);
      if (file) throw new GitbaleError("REFUSED", `${update.name} cannot be made, as ${file} is in its way`);
    }
  }

  #stageLoose(): void {
    const { updates } = this.#transaction;
    const loose = updates.filter((update) => update.new !== undefined && !this.#isPackable(update));
    this.#checkRoom(loose);
    for (const { name, new: value } of loose) {
      const path = looseRefPath(this.#location, name);
      if (!removeIfOnlyFolders(this.#location.fs, path))
        throw new GitbaleError("LOCKED", `someone else is changing a ref below ${name}; try again`);
      this.#locks.stage(path, encodeText(`${value}\n`));
    }
  }

  /** Applies the updates to `packed`, and returns whether `packed-refs` needs to be rewritten. */
  #apply(packed: PackedRefs): boolean {
    this.#checkCurrent(packed);
    let isChanged = false;
    for (const update of this.#transaction.updates) {
      if (!this.#isPackable(update) && !(update.new === undefined && packed.ids.has(update.name))) continue;
      this.#setPacked(packed, update.name, update.new);
      isChanged = true;
    }
    return isChanged;
  }

  #setPacked(packed: PackedRefs, name: string, id: string | undefined): void {
    setPacked(packed, name, id, this.#transaction.peel);
  }

  #isPackable({ name, new: value }: Omit<RefUpdate, "old">): boolean {
    return this.#looseBefore.isPackable(name) && targetOf(value) === undefined;
  }
}

/** Removes a folder that holds only empty folders, and says whether the path is now free for a file. */
function removeIfOnlyFolders(fs: FileSystem, path: string): boolean {
  if (!linkStatusOf(fs, path)?.isDirectory()) return true;
  for (const name of listFolder(fs, path)) removeIfOnlyFolders(fs, join(path, name));
  return removeEmptyFolder(fs, path);
}
