/** Tidies how refs are stored. No ref changes its value. */
import { join } from "node:path";
import { encodeText } from "../base/byte-text.js";
import { writeFileDurably } from "../base/durable.js";
import { hasCode } from "../base/errors.js";
import { readText, removeEmptyFolder, removeFile } from "../base/file-system.js";
import { Locks } from "../base/lock.js";
import type { Work } from "../base/work.js";
import { looseRefPath, readLooseRefs } from "./loose-refs.js";
import { isPerWorkTree, parentsOf } from "./names.js";
import { readPackedForRewrite, setPacked, stagePacked } from "./packed-file.js";
import { type RefLocation, targetOf } from "./ref-store.js";
import type { LogRecord, RefRecord } from "./reftable-format.js";
import { readStack, tableName } from "./reftable-stack.js";
import { encodeReftable } from "./reftable-writer.js";

export function packableRefs(location: RefLocation): Map<string, string> {
  return new Map(
    [...readLooseRefs(location).values].filter(([name, value]) => !isPerWorkTree(name) && !targetOf(value)),
  );
}

/** As Git does it: pack the values, then remove each file under its own lock unless it has changed. */
export function* packRefs(location: RefLocation, peel: (id: string) => string | undefined): Work<void> {
  const { fs, commonDir } = location;
  const locks = new Locks(fs);
  const packedPath = join(commonDir, "packed-refs");
  try {
    yield* locks.acquire(packedPath);
    const loose = packableRefs(location);
    if (loose.size === 0) return;
    const packed = readPackedForRewrite(location);
    for (const [name, id] of packed.fullyPeeled ? loose : [...packed.ids, ...loose])
      setPacked(packed, name, id, peel);
    const next = stagePacked(location, { ...packed, fullyPeeled: true });
    try {
      locks.confirm(packedPath);
      next.publish(packedPath);
    } finally {
      next.discard();
    }
    locks.release();
    for (const [name, id] of loose) {
      const path = looseRefPath(location, name);
      try {
        yield* locks.acquire(path, 0);
        if (readText(fs, path)?.startsWith(id)) removeFile(fs, path);
      } catch (error) {
        if (!hasCode(error, "LOCKED", "ENOTDIR", "EISDIR")) throw error;
      }
      locks.release();
      for (const parent of [...parentsOf(name)].slice(0, -1))
        removeEmptyFolder(fs, looseRefPath(location, parent));
    }
  } finally {
    locks.release();
  }
}

/** Merges a stack into one table. With nothing below it, records of deletions can go. */
export function* compactStack(location: RefLocation, folder: string): Work<void> {
  const { fs, hash } = location;
  const list = join(folder, "tables.list");
  const locks = new Locks(fs);
  try {
    yield* locks.acquire(list);
    const stack = readStack(location, folder);
    if (stack.size < 2) return;
    // Git holds these while it compacts without the list's lock.
    for (const file of stack.keys()) yield* locks.acquire(join(folder, file), 0);
    const refs = new Map<string, RefRecord>();
    const logs = new Map<string, LogRecord>();
    const tables = [...stack.values()];
    for (const table of tables) {
      for (const record of table.refs()) refs.set(record.name, record);
      for (const record of table.logs()) logs.set(`${record.name} ${record.updateIndex}`, record);
    }
    const [minUpdateIndex, maxUpdateIndex] = [
      tables[0].minUpdateIndex,
      tables[tables.length - 1].maxUpdateIndex,
    ];
    const content = {
      minUpdateIndex,
      maxUpdateIndex,
      refs: [...refs.values()].filter(({ value }) => value),
      logs: [...logs.values()].filter(({ entry }) => entry),
    };
    const file = tableName(minUpdateIndex, maxUpdateIndex);
    writeFileDurably(fs, join(folder, file), encodeReftable(content, hash));
    locks.stage(list, encodeText(`${file}\n`));
    locks.commit(list);
    for (const old of stack.keys()) removeFile(fs, join(folder, old));
  } finally {
    locks.release();
  }
}
