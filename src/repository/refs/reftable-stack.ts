import { join } from "node:path";
import { encodeText } from "../../base/core/byte-text.js";
import { damaged, GitbaleError, locateDamage } from "../../base/core/errors.js";
import { randomSuffix } from "../../base/durable/durable.js";
import { listFolder, readFile, readLines } from "../../base/fs/file-system.js";
import type { RefLocation } from "../../format/refs/ref-store.js";
import type { LogRecord, RefRecord } from "../../format/reftable/reftable-format.js";
import { Reftable } from "../../format/reftable/reftable-reader.js";

export function tableName(minUpdateIndex: number, maxUpdateIndex: number): string {
  const stamp = (index: number): string => `0x${index.toString(16).padStart(12, "0")}`;
  return `${stamp(minUpdateIndex)}-${stamp(maxUpdateIndex)}-${randomSuffix().slice(0, 8)}.ref`;
}

export function encodeTableList(files: string[]): Buffer {
  return encodeText(files.map((file) => `${file}\n`).join(""));
}

/**
 * A stack of reftables in one folder, read as a whole. Later tables override or delete the records of earlier tables.
 */
export class Stack {
  readonly folder: string;
  readonly #location: RefLocation;
  /** The stack's tables by file name, oldest first. */
  #tables = new Map<string, Reftable>();
  #refs: Map<string, RefRecord> | undefined;
  #logs: Map<string, Map<number, LogRecord>> | undefined;

  /** Reads the tables in `tables.list`, or else the given `files`, which the caller must have locked. */
  constructor(location: RefLocation, folder: string, files?: string[]) {
    this.folder = folder;
    this.#location = location;
    this.#tables = this.#readTables(files);
  }

  get files(): string[] {
    return [...this.#tables.keys()];
  }

  get minUpdateIndex(): number {
    return this.#tables.values().next().value?.minUpdateIndex ?? 0;
  }

  get maxUpdateIndex(): number {
    return [...this.#tables.values()].at(-1)?.maxUpdateIndex ?? 0;
  }

  readRefs(): ReadonlyMap<string, RefRecord> {
    this.#refs ??= this.#withRefs(new Map(), this.files);
    return this.#refs;
  }

  /** Returns the reflog records, by ref name and then by update index. */
  readLogs(): ReadonlyMap<string, ReadonlyMap<number, LogRecord>> {
    this.#logs ??= this.#withLogs(new Map(), this.files);
    return this.#logs;
  }

  /** Reads `tables.list` again, loads only the tables that are new, and returns whether the stack has changed. */
  refresh(): boolean {
    const known = this.#tables;
    this.#tables = this.#readTables();
    const knownFiles = [...known.keys()];
    // Git may have merged tables in the middle of the stack, so apply every table from the first difference on.
    const firstNew = this.files.findIndex((file, i) => file !== knownFiles[i]);
    const added = firstNew < 0 ? [] : this.files.slice(firstNew);
    // If the oldest table was merged, discard the cached records. Such a merge drops the deletion records, so the new
    // tables would not remove deleted refs from the cache.
    const hasSameBase = this.files[0] === knownFiles[0];
    this.#refs = this.#refs && hasSameBase ? this.#withRefs(this.#refs, added) : undefined;
    this.#logs = this.#logs && hasSameBase ? this.#withLogs(this.#logs, added) : undefined;
    return added.length > 0 || known.size !== this.#tables.size;
  }

  #withRefs(refs: Map<string, RefRecord>, files: string[]): Map<string, RefRecord> {
    this.#forEachTable(files, (table) => {
      for (const record of table.refs()) {
        if (record.value === undefined) refs.delete(record.name);
        else refs.set(record.name, record);
      }
    });
    return refs;
  }

  #withLogs<T extends Map<string, Map<number, LogRecord>>>(logs: T, files: string[]): T {
    this.#forEachTable(files, (table) => {
      for (const record of table.logs()) {
        const log = logs.get(record.name) ?? new Map();
        if (record.entry) log.set(record.updateIndex, record);
        else log.delete(record.updateIndex);
        if (log.size > 0) logs.set(record.name, log);
        else logs.delete(record.name);
      }
    });
    return logs;
  }

  #forEachTable(files: string[], read: (table: Reftable) => void): void {
    for (const file of files) this.#located(file, () => read(this.#tables.get(file) as Reftable));
  }

  #readTables(fixed?: string[]): Map<string, Reftable> {
    const { fs, hash, commonDir } = this.#location;
    const list = join(this.folder, "tables.list");
    for (let attempt = 0; attempt < 100; attempt++) {
      const files = fixed ?? readLines(fs, list);
      // A linked work tree has no stack until Git first writes to it. Any other stack without a list is damaged.
      const isUnused = (): boolean =>
        this.folder !== `${commonDir}/reftable` &&
        !listFolder(fs, this.folder).some((name) => /^[^.].*\.ref$/.test(name));
      if (files.length === 0 && !isUnused()) throw damaged(`${list} is missing or empty`, list);
      const tables = new Map<string, Reftable>();
      for (const file of files) {
        const known = this.#tables.get(file);
        const bytes = known ? undefined : readFile(fs, join(this.folder, file));
        if (known || bytes)
          tables.set(file, known ?? this.#located(file, () => new Reftable(bytes as Buffer, hash)));
      }
      const missing = files.find((file) => !tables.has(file));
      if (missing === undefined) return tables;
      // A table vanishes when Git compacts the stack, but then `tables.list` changes too. If the list is unchanged, the
      // missing table is damage.
      if (fixed || readLines(fs, list).join() === files.join())
        throw damaged(`${join(this.folder, missing)} is missing`, this.folder);
    }
    throw new GitbaleError("CHANGED", `${this.folder} keeps changing; try again`);
  }

  #located<T>(file: string, read: () => T): T {
    try {
      return read();
    } catch (error) {
      const path = join(this.folder, file);
      throw locateDamage(error, { place: path, path });
    }
  }
}
