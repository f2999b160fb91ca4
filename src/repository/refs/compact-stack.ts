/** Merges a stack of reftables into one table. No ref changes its value. */
import { join } from "node:path";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { complete, sleepFor, type Work } from "../../base/core/work.js";
import { PendingFile } from "../../base/durable/durable.js";
import { Locks } from "../../base/durable/lock.js";
import { readLines, removeFile } from "../../base/fs/file-system.js";
import type { RefLocation } from "../../format/refs/ref-store.js";
import { encodeReftable } from "../../format/reftable/reftable-writer.js";
import { encodeTableList, Stack, tableName } from "./reftable-stack.js";

/** How many times to try to lock the tables. After most writes, Git briefly locks its newest tables to merge them. */
const TRIES_FOR_TABLES = 20;
const WAIT_MS = 50;

/**
 * Merges all tables of the stack in `folder`. Other writers wait only 100 ms for the lock on `tables.list`. So, as in
 * Git, that lock is released during the merge, and only the tables stay locked.
 */
export function* compactStack(location: RefLocation, folder: string): Work<void> {
  const { fs, hash } = location;
  const list = join(folder, "tables.list");
  const locks = new Locks(fs);
  let table: PendingFile | undefined;
  try {
    const files = yield* lockTables(location, folder, locks);
    if (files.length < 2) return;
    const stack = new Stack(location, folder, files);
    const { minUpdateIndex, maxUpdateIndex } = stack;
    const content = {
      minUpdateIndex,
      maxUpdateIndex,
      refs: [...stack.readRefs().values()],
      logs: [...stack.readLogs().values()].flatMap((log) => [...log.values()]),
    };
    const merged = tableName(minUpdateIndex, maxUpdateIndex);
    table = PendingFile.beside(fs, join(folder, merged));
    table.write(encodeReftable(content, hash));
    table.seal();
    yield* locks.acquire(list);
    const now = readLines(fs, list);
    if (files.some((file, i) => now[i] !== file))
      throw new GitbaleError(
        "CHANGED",
        `someone else has merged the tables of ${folder} meanwhile; try again`,
      );
    locks.stage(list, encodeTableList([merged, ...now.slice(files.length)]));
    // Git's cleanup removes any table that is not in `tables.list`. So give the new table its final name only now,
    // while the list is locked.
    table.publish(join(folder, merged));
    locks.commitAndUnlock(list);
    for (const old of files) removeFile(fs, join(folder, old));
  } finally {
    try {
      table?.discard();
    } finally {
      locks.release();
    }
  }
}

/** Locks every table of a stack that has two or more, and returns the tables' names. The list is left unlocked. */
function* lockTables({ fs }: RefLocation, folder: string, locks: Locks): Work<string[]> {
  const list = join(folder, "tables.list");
  for (let tries = 1; ; tries++) {
    yield* locks.acquire(list);
    const files = readLines(fs, list);
    try {
      for (const file of files.length < 2 ? [] : files) complete(locks.acquire(join(folder, file), 0));
      locks.unlock(list);
      return files;
    } catch (error) {
      if (!hasCode(error, "LOCKED") || tries === TRIES_FOR_TABLES) throw error;
      locks.release();
      sleepFor(WAIT_MS);
    }
  }
}
