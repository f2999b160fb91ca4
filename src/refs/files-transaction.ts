import { dirname, join } from "node:path";
import { encodeText } from "../base/byte-text.js";
import { syncFolder } from "../base/durable.js";
import { GitbaleError, hasCode } from "../base/errors.js";
import { ifPresent, removeEmptyFolder, removeFile, statusOf } from "../base/file-system.js";
import { Locks } from "../base/lock.js";
import type { Work } from "../base/work.js";
import { logUpdates } from "./files-log.js";
import { type LooseRefs, looseRefPath, readLooseRefs } from "./loose-refs.js";
import { folded, parentsOf } from "./names.js";
import { packedRefsPath, readPackedForRewrite, setPacked } from "./packed-file.js";
import { encodePackedRefs, type PackedRefs } from "./packed-refs.js";
import {
  checkOutcome,
  type PreparedTransaction,
  type RefLocation,
  type RefTransaction,
  type RefUpdate,
  targetOf,
} from "./ref-store.js";

/**
 * Changes any number of refs with one rename of `packed-refs`. Loose files would hide that rename, so first
 * their values are packed as they are and the files removed, which no reader can tell from before. Only
 * those that cannot be packed follow one by one: symbolic refs, those of one work tree, and those behind a link.
 */
export class FilesTransaction implements PreparedTransaction {
  readonly #location: RefLocation;
  readonly #transaction: RefTransaction;
  readonly #packedPath: string;
  readonly #locks: Locks;
  /** The loose refs as they were before any lock was taken. */
  readonly #looseBefore: LooseRefs;

  constructor(location: RefLocation, transaction: RefTransaction) {
    this.#location = location;
    this.#transaction = transaction;
    this.#packedPath = packedRefsPath(location);
    this.#looseBefore = readLooseRefs(location);
    this.#locks = new Locks(location.fs);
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
      yield* this.#locks.acquire(this.#packedPath);
      const packed = readPackedForRewrite(this.#location);
      const loose = this.#checkCurrent(packed);
      // A file that has appeared since we chose what to lock can only be that of an updated ref.
      const toPack = new Set([
        ...inTheWay,
        ...updates.filter((update) => this.#isPackable(update)).map(({ name }) => name),
      ]);
      this.#pack(
        [...toPack].filter((name) => loose.has(name) && !targetOf(loose.get(name))),
        loose,
        packed,
      );
      if (blocked.length > 0) {
        for (const name of blocked) yield* this.#locks.acquire(looseRefPath(this.#location, name));
        this.#checkCurrent(packed);
      }
      this.#stage(packed);
      prepared = true;
      return this;
    } finally {
      if (!prepared) this.release();
    }
  }

  commit(): void {
    const { fs } = this.#location;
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
        removeFile(fs, path);
        syncFolder(fs, dirname(path));
      }
    }
    // Taking the locks may have made them.
    for (const folder of folders) ifPresent(() => syncFolder(fs, folder));
    try {
      logUpdates(this.#location, this.#transaction);
    } catch (error) {
      this.#transaction.warn(
        `the refs have moved, but their logs could not be written: ${(error as Error).message}`,
      );
    }
  }

  release(): void {
    this.#locks.release();
  }

  /** Returns the names that cannot be locked yet, as `a/b` while the file `a` exists. */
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

  /** A loose ref whose removal nobody has synced could come back in a crash, and hide the packed one. */
  #syncRefFolders(): void {
    const { fs, commonDir } = this.#location;
    const folders = new Set(this.#transaction.updates.flatMap(({ name }) => ["refs", ...parentsOf(name)]));
    for (const path of [...folders].map((name) => join(commonDir, name)))
      if (statusOf(fs, path)?.isDirectory()) ifPresent(() => syncFolder(fs, path));
  }

  /** Loose refs whose files would hide or block an updated ref, on a disk that ignores case too. */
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

  /** Checks the old values under the locks, and returns the loose refs. */
  #checkCurrent(packed: PackedRefs): Map<string, string> {
    const { updates } = this.#transaction;
    const loose = readLooseRefs(this.#location);
    const updated = new Set(updates.map(({ name }) => name));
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
    return loose.values;
  }

  #pack(names: string[], loose: Map<string, string>, packed: PackedRefs): void {
    if (names.length === 0) return;
    const { fs } = this.#location;
    for (const name of names) this.#setPacked(packed, name, loose.get(name));
    this.#locks.stage(this.#packedPath, encodePackedRefs(packed));
    this.#locks.commit(this.#packedPath);
    const folders = new Set<string>();
    for (const name of names) {
      removeFile(fs, looseRefPath(this.#location, name));
      folders.add(dirname(looseRefPath(this.#location, name)));
    }
    for (const folder of folders) syncFolder(fs, folder);
  }

  #stage(packed: PackedRefs): void {
    let packedChanges = false;
    for (const update of this.#transaction.updates) {
      if (this.#isPackable(update) || (update.new === undefined && packed.ids.has(update.name))) {
        this.#setPacked(packed, update.name, update.new);
        packedChanges = true;
      } else if (update.new !== undefined) {
        const path = looseRefPath(this.#location, update.name);
        removeEmptyFolder(this.#location.fs, path);
        this.#locks.stage(path, encodeText(`${update.new}\n`));
      }
    }
    if (packedChanges) this.#locks.stage(this.#packedPath, encodePackedRefs(packed));
  }

  #setPacked(packed: PackedRefs, name: string, id: string | undefined): void {
    setPacked(packed, name, id, this.#transaction.peel);
  }

  #isPackable({ name, new: value }: Omit<RefUpdate, "old">): boolean {
    return this.#looseBefore.isPackable(name) && targetOf(value) === undefined;
  }
}
