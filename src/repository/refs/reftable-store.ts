import { join } from "node:path";
import { GitbaleError } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { writeFileDurably } from "../../base/durable/durable.js";
import { Locks } from "../../base/durable/lock.js";
import { removeFile } from "../../base/fs/file-system.js";
import { formatLog } from "../../format/refs/log-text.js";
import { isListedRef, isPerWorkTree, isValidName } from "../../format/refs/names.js";
import {
  checkOutcome,
  emptySnapshot,
  LOG_IDENTITY,
  loggedMoves,
  type PreparedTransaction,
  type RefLocation,
  type RefSnapshot,
  type RefStore,
  type RefTransaction,
  targetOf,
} from "../../format/refs/ref-store.js";
import type { LogRecord } from "../../format/reftable/reftable-format.js";
import { encodeReftable } from "../../format/reftable/reftable-writer.js";
import { encodeTableList, Stack, tableName } from "./reftable-stack.js";

/** The longest ref name, in bytes. Git cannot compact a stack unless two names fit into one block. */
const LONGEST_NAME = 1900;

/** Git's "reftable" ref storage: one stack of tables for shared refs, and one more for each linked work tree. */
export class ReftableRefStore implements RefStore {
  readonly #location: RefLocation;

  constructor(location: RefLocation) {
    this.#location = location;
  }

  read(): RefSnapshot {
    return this.#snapshotOf(this.#stacks());
  }

  mayHave(): boolean {
    return true;
  }

  readLogs(wanted: (name: string) => boolean): Map<string, Buffer> {
    const logs = new Map<string, Buffer>();
    for (const stack of this.#stacks()) {
      for (const [name, log] of stack.readLogs()) {
        if (!this.#belongsIn(stack, name) || !isValidName(name) || !wanted(name)) continue;
        const entries = [...log.values()]
          .sort((a, b) => a.updateIndex - b.updateIndex)
          // A log entry whose ids are all zeros only marks that the log exists, and records no move.
          .flatMap(({ entry }) => (entry && /[^0]/.test(entry.old + entry.new) ? [entry] : []));
        if (entries.length > 0) logs.set(name, formatLog(entries));
      }
    }
    return logs;
  }

  *prepare(transaction: RefTransaction): Work<PreparedTransaction> {
    const { fs } = this.#location;
    const { updates, logOnly = [] } = transaction;
    const tooLong = updates.find((update) => update.new && Buffer.byteLength(update.name) > LONGEST_NAME);
    if (tooLong) {
      throw new GitbaleError(
        "LIMIT",
        `${tooLong.name.slice(0, 80)}… is over the limit of ${LONGEST_NAME} bytes for a name in a reftable`,
      );
    }
    // Git waits only 100 ms for a stack's lock, so read the existing tables before taking the lock.
    const stacks = this.#stacks();
    const check = (): void => checkOutcome(updates, this.#snapshotOf(stacks).values);
    check();
    const changing = stacks.filter((stack) =>
      [...updates, ...logOnly].some(({ name }) => this.#belongsIn(stack, name)),
    );
    for (const stack of changing) stack.readLogs();
    const listOf = ({ folder }: Stack): string => join(folder, "tables.list");
    const locks = new Locks(fs);
    const unlisted = new Map<Stack, string>();
    const release = (): void => {
      try {
        for (const table of unlisted.values()) removeFile(fs, table);
      } finally {
        locks.release();
      }
    };
    const commit = (): void => {
      for (const stack of changing) {
        // From here on `tables.list` may name the new table, so `release` must not remove it, even after a failure.
        unlisted.delete(stack);
        locks.commitAndUnlock(listOf(stack));
      }
    };
    let prepared = false;
    try {
      for (const stack of changing) yield* locks.acquire(listOf(stack));
      if (stacks.filter((stack) => stack.refresh()).length > 0) check();
      for (const stack of changing) {
        const file = tableName(stack.maxUpdateIndex + 1, stack.maxUpdateIndex + 1);
        unlisted.set(stack, join(stack.folder, file));
        writeFileDurably(fs, join(stack.folder, file), this.#nextTable(stack, transaction));
        locks.stage(listOf(stack), encodeTableList([...stack.files, file]));
      }
      prepared = true;
      return { commit, release };
    } finally {
      if (!prepared) release();
    }
  }

  /** Opens the stacks that this work tree sees: the shared stack, and its own if it is a linked work tree. */
  #stacks(): Stack[] {
    const { gitDir, commonDir } = this.#location;
    return [...new Set([commonDir, gitDir])].map((root) => new Stack(this.#location, `${root}/reftable`));
  }

  #belongsIn({ folder }: Stack, name: string): boolean {
    const { gitDir, commonDir } = this.#location;
    return gitDir === commonDir || folder === `${isPerWorkTree(name) ? gitDir : commonDir}/reftable`;
  }

  #snapshotOf(stacks: Stack[]): RefSnapshot {
    const snapshot = emptySnapshot();
    for (const stack of stacks) {
      for (const { name, value = "" } of stack.readRefs().values()) {
        if (!this.#belongsIn(stack, name)) continue;
        if (name !== "HEAD" && !name.startsWith("refs/")) snapshot.rootRefs.set(name, value);
        else if (!isListedRef(name))
          snapshot.broken.push({ name, reason: "Git does not allow this name", cause: "corrupt" });
        else snapshot.values.set(name, value);
      }
    }
    return snapshot;
  }

  #nextTable(stack: Stack, transaction: RefTransaction): Buffer {
    const updateIndex = stack.maxUpdateIndex + 1;
    const refs = transaction.updates
      .filter(({ name }) => this.#belongsIn(stack, name))
      .map(({ name, new: value }) => ({
        name,
        value,
        updateIndex,
        peeled: value === undefined || targetOf(value) ? undefined : transaction.peel(value),
      }));
    const logs = this.#logRecords(stack, transaction);
    return encodeReftable(
      { minUpdateIndex: updateIndex, maxUpdateIndex: updateIndex, refs, logs },
      this.#location.hash,
    );
  }

  /**
   * Returns a transaction's reflog records: a deletion for each log entry of a deleted ref, and a new entry for each
   * moved ref that has a log or should get one.
   */
  #logRecords(stack: Stack, transaction: RefTransaction): LogRecord[] {
    const { updates, startsLog, message } = transaction;
    const logs = stack.readLogs();
    const deletions = updates
      .filter(({ name, new: value }) => value === undefined && this.#belongsIn(stack, name))
      .flatMap(({ name }) => [...(logs.get(name)?.values() ?? [])])
      .map((record) => ({ ...record, entry: undefined }));
    const common = {
      ...LOG_IDENTITY,
      time: BigInt(Math.floor(Date.now() / 1000)),
      zone: 0,
      message: `${message}\n`,
    };
    const moves = loggedMoves(transaction)
      .filter(({ name }) => this.#belongsIn(stack, name) && (startsLog(name) || logs.has(name)))
      .map(({ name, old = "0".repeat(2 * this.#location.hash.length), new: id }) => ({
        name,
        updateIndex: stack.maxUpdateIndex + 1,
        entry: { ...common, old, new: id },
      }));
    return [...deletions, ...moves];
  }
}
