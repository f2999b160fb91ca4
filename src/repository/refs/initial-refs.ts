/** Writes all the refs and reflogs of a new repository. It takes no locks, since no other process can see it yet. */
import { dirname, join } from "node:path";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { encodeText } from "../../base/core/byte-text.js";
import { makeFoldersDurably, writeFileDurably } from "../../base/durable/durable.js";
import { type FileSystem, removeTree } from "../../base/fs/file-system.js";
import { parseLog } from "../../format/refs/log-text.js";
import { isPerWorkTree } from "../../format/refs/names.js";
import { encodePackedRefs, parsePackedRefs } from "../../format/refs/packed-refs.js";
import { type RefValue, symbolic, targetOf } from "../../format/refs/ref-store.js";
import type { LogRecord } from "../../format/reftable/reftable-format.js";
import { encodeReftable } from "../../format/reftable/reftable-writer.js";
import { setPacked } from "./packed-file.js";
import { encodeTableList, tableName } from "./reftable-stack.js";

export interface InitialRefs {
  hash: HashAlgorithm;
  values: ReadonlyMap<string, RefValue>;
  logs: ReadonlyMap<string, Buffer>;
  peel(id: string): string | undefined;
}

function writeBelow(fs: FileSystem, gitDir: string, name: string, content: Buffer): void {
  makeFoldersDurably(fs, dirname(join(gitDir, name)));
  writeFileDurably(fs, join(gitDir, name), content);
}

export function writeInitialFiles(
  fs: FileSystem,
  gitDir: string,
  { hash, values, logs, peel }: InitialRefs,
): void {
  const packed = parsePackedRefs(undefined, hash);
  for (const [name, value] of values) {
    if (targetOf(value) || isPerWorkTree(name)) {
      writeBelow(fs, gitDir, name, encodeText(`${value}\n`));
      continue;
    }
    setPacked(packed, name, value, peel);
  }
  writeBelow(fs, gitDir, "packed-refs", encodePackedRefs(packed));
  for (const [name, log] of logs) writeBelow(fs, gitDir, `logs/${name}`, log);
}

export function writeInitialReftable(
  fs: FileSystem,
  gitDir: string,
  { hash, values, logs, peel }: InitialRefs,
): void {
  const records: LogRecord[] = [...logs].flatMap(([name, log]) =>
    parseLog(log).map((entry, i) => ({ name, entry, updateIndex: i + 1 })),
  );
  const updateIndex = records.reduce((last, record) => Math.max(last, record.updateIndex), 1);
  const refs = [...values].map(([name, value]) => ({
    name,
    value,
    updateIndex,
    peeled: targetOf(value) ? undefined : peel(value),
  }));
  const file = tableName(1, updateIndex);
  writeBelow(
    fs,
    gitDir,
    `reftable/${file}`,
    encodeReftable({ minUpdateIndex: 1, maxUpdateIndex: updateIndex, refs, logs: records }, hash),
  );
  writeBelow(fs, gitDir, "reftable/tables.list", encodeTableList([file]));
  // As in Git, these stubs let programs without reftable support recognise the repository, and then fail on it.
  removeTree(fs, join(gitDir, "refs"));
  writeBelow(fs, gitDir, "refs/heads", Buffer.from("this repository uses the reftable format\n"));
  writeBelow(fs, gitDir, "HEAD", Buffer.from(`${symbolic("refs/heads/.invalid")}\n`));
}
