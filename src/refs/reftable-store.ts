import { join } from "node:path";
import { encodeText } from "../base/byte-text.js";
import { writeFileDurably } from "../base/durable.js";
import { GitbaleError, locateDamage } from "../base/errors.js";
import { removeFile } from "../base/file-system.js";
import { Locks } from "../base/lock.js";
import type { Work } from "../base/work.js";
import { formatLog } from "./log-text.js";
import { isPerWorkTree, isValidRefName } from "./names.js";
import {
  checkOutcome,
  LOG_IDENTITY,
  type PreparedTransaction,
  type RefLocation,
  type RefSnapshot,
  type RefStore,
  type RefTransaction,
  type RefUpdate,
  type SkippedRef,
  targetOf,
} from "./ref-store.js";
import type { LogEntry, LogRecord } from "./reftable-format.js";
import type { Reftable } from "./reftable-reader.js";
import { readStack, tableName } from "./reftable-stack.js";
import { encodeReftable } from "./reftable-writer.js";

/** Git cannot compact a stack with names that do not fit its blocks in pairs. */
const LONGEST_NAME = 1900;

/** Names such as ORIG_HEAD are Git's notes to itself. */
function isNote(name: string): boolean {
  return /^[A-Z_-]+$/.test(name);
}

/** Refs in stacks of reftables: a common one, and one more in each linked work tree. */
export class ReftableRefStore implements RefStore {
  readonly #location: RefLocation;

  constructor(location: RefLocation) {
    this.#location = location;
  }

  read(): RefSnapshot {
    const values = new Map<string, string>();
    for (const { name, value } of this.#records((table) => table.refs())) {
      if (value === undefined) values.delete(name);
      else values.set(name, value);
    }
    const snapshot = { values, broken: [] as SkippedRef[], notes: new Map<string, string>() };
    for (const [name, value] of values) {
      if (name === "HEAD" || isValidRefName(name)) continue;
      values.delete(name);
      if (isNote(name)) snapshot.notes.set(name, value);
      else snapshot.broken.push({ name, reason: "Git does not allow this name" });
    }
    return snapshot;
  }

  readLogs(wanted: (name: string) => boolean = () => true): Map<string, Buffer> {
    const logs = new Map<string, Map<number, LogEntry>>();
    for (const { name, updateIndex, entry } of this.#records((table) => table.logs())) {
      if (!wanted(name) || (name !== "HEAD" && !isValidRefName(name))) continue;
      const log = logs.get(name) ?? new Map();
      logs.set(name, log);
      // An entry of zeros only says that the log exists.
      if (entry && /[^0]/.test(entry.old + entry.new)) log.set(updateIndex, entry);
      else log.delete(updateIndex);
    }
    const inOrder = (log: Map<number, LogEntry>): LogEntry[] =>
      [...log].sort(([a], [b]) => a - b).map(([, entry]) => entry);
    return new Map(
      [...logs].filter(([, log]) => log.size > 0).map(([name, log]) => [name, formatLog(inOrder(log))]),
    );
  }

  /** The records that this work tree sees, oldest table first. */
  *#records<T extends { name: string }>(recordsOf: (table: Reftable) => Iterable<T>): Generator<T> {
    for (const folder of new Set([this.#folderOf("refs/"), this.#folderOf("HEAD")])) {
      for (const [file, table] of readStack(this.#location, folder)) {
        try {
          for (const record of recordsOf(table)) if (this.#folderOf(record.name) === folder) yield record;
        } catch (error) {
          throw locateDamage(error, `${join(folder, file)} is damaged`);
        }
      }
    }
  }

  *prepare(transaction: RefTransaction): Work<PreparedTransaction> {
    const { fs } = this.#location;
    const tooLong = transaction.updates.find(
      (update) => update.new && Buffer.byteLength(update.name) > LONGEST_NAME,
    );
    if (tooLong) {
      throw new GitbaleError(
        "LIMIT",
        `${tooLong.name.slice(0, 80)}… is over the limit of ${LONGEST_NAME} bytes for a name in a reftable`,
      );
    }
    const locks = new Locks(fs);
    const folders = [...new Set(transaction.updates.map(({ name }) => this.#folderOf(name)))];
    const unlisted = new Map<string, string>();
    const release = (): void => {
      try {
        for (const table of unlisted.values()) removeFile(fs, table);
      } finally {
        locks.release();
      }
    };
    const commit = (): void => {
      for (const folder of folders) {
        // From here the table may be listed, so it stays whatever happens.
        unlisted.delete(folder);
        locks.commit(join(folder, "tables.list"));
      }
    };
    let prepared = false;
    try {
      for (const folder of folders) yield* locks.acquire(join(folder, "tables.list"));
      checkOutcome(transaction.updates, this.read().values);
      for (const folder of folders) {
        const stack = readStack(this.#location, folder);
        const updateIndex = ([...stack.values()].at(-1)?.maxUpdateIndex ?? 0) + 1;
        const file = tableName(updateIndex, updateIndex);
        const updates = transaction.updates.filter(({ name }) => this.#folderOf(name) === folder);
        unlisted.set(folder, join(folder, file));
        writeFileDurably(fs, join(folder, file), this.#encode(updates, updateIndex, transaction));
        locks.stage(join(folder, "tables.list"), encodeText(`${[...stack.keys(), file].join("\n")}\n`));
      }
      prepared = true;
      return { commit, release };
    } finally {
      if (!prepared) release();
    }
  }

  #folderOf(name: string): string {
    const { gitDir, commonDir } = this.#location;
    return `${gitDir !== commonDir && (isPerWorkTree(name) || isNote(name)) ? gitDir : commonDir}/reftable`;
  }

  #encode(updates: RefUpdate[], updateIndex: number, { peel, startsLog, message }: RefTransaction): Buffer {
    const { hash } = this.#location;
    const isId = (value: string | undefined): value is string => value !== undefined && !targetOf(value);
    const refs = updates.map(({ name, new: value }) => ({
      name,
      value,
      updateIndex,
      peeled: isId(value) ? peel(value) : undefined,
    }));
    const common = { ...LOG_IDENTITY, time: Math.floor(Date.now() / 1000), zone: 0, message: `${message}\n` };
    const logs: LogRecord[] = [];
    for (const { name, old, new: id } of updates) {
      if (!isId(id) || targetOf(old) || !startsLog(name)) continue;
      logs.push({
        name,
        updateIndex,
        entry: { ...common, old: old ?? "0".repeat(2 * hash.length), new: id },
      });
    }
    return encodeReftable({ minUpdateIndex: updateIndex, maxUpdateIndex: updateIndex, refs, logs }, hash);
  }
}
