/** Reads what is left of a stack of reftables, and mends the refs by adding a table to the stack. */
import { join } from "node:path";
import { decodeText } from "../../../base/core/byte-text.js";
import { unlessDamaged } from "../../../base/core/errors.js";
import { listFolder, readFile } from "../../../base/fs/file-system.js";
import { formatLog } from "../../../format/refs/log-text.js";
import { isListedRef } from "../../../format/refs/names.js";
import { type RefLocation, symbolic, targetOf } from "../../../format/refs/ref-store.js";
import { encodeReftable } from "../../../format/reftable/reftable-writer.js";
import { encodeTableList, Stack, tableName } from "../../../repository/refs/reftable-stack.js";
import { problemOf } from "../shared/repairs.js";
import type { DamagedRefs } from "./damaged-refs.js";

const TABLE_NAME = /^0x([0-9a-f]+)-0x([0-9a-f]+)-[^/\0]*\.(ref|log)$/;
const HEAD_STUB = `${symbolic("refs/heads/.invalid")}\n`;

export function readReftables(location: RefLocation): DamagedRefs {
  const { fs, hash, gitDir } = location;
  const folder = join(gitDir, "reftable");
  const listPath = join(folder, "tables.list");
  const seen = readFile(fs, listPath);
  const listed = decodeText(seen ?? Buffer.alloc(0))
    .split("\n")
    .filter(Boolean);
  const isListSound = seen?.at(-1) === 10 && listed.every((file) => TABLE_NAME.test(file));
  const files = isListSound ? listed : tablesIn(listFolder(fs, folder));
  const isSound = (file: string): boolean =>
    unlessDamaged(() => {
      const table = new Stack(location, folder, [file]);
      return Boolean(table.readRefs() && table.readLogs());
    }) === true;
  const sound = files.filter(isSound);
  const damaged = files.filter((file) => !sound.includes(file));
  const stack = sound.length > 0 ? new Stack(location, folder, sound) : undefined;
  const values = new Map(
    [...(stack?.readRefs() ?? [])].flatMap(([name, { value }]) =>
      value && isListedRef(name) ? [[name, value]] : [],
    ),
  );
  const logs = new Map(
    Array.from(stack?.readLogs() ?? [], ([name, log]) => {
      const records = [...log.values()].sort((a, b) => a.updateIndex - b.updateIndex);
      return [name, formatLog(records.flatMap(({ entry }) => entry ?? []))];
    }),
  );
  const hasLostTables = damaged.length > 0 || sound.length === 0;
  return {
    values,
    broken: new Map(values.has("HEAD") ? [] : [["HEAD", "it is missing"]]),
    packed: new Map(),
    logs,
    bulkDamage: hasLostTables ? { hidesUpdates: files.indexOf(damaged.at(-1) as string) > 0 } : undefined,
    write(updates, { repairs, peel }) {
      const stub = readFile(fs, join(gitDir, "HEAD"));
      if (!/^ref: refs\/.*\n/.test(String(stub)))
        repairs.replace(
          { path: join(gitDir, "HEAD"), seen: stub, content: Buffer.from(HEAD_STUB) },
          "written anew",
        );
      if (isListSound && !hasLostTables && updates.size === 0) return;
      const updateIndex = Math.max(stack?.maxUpdateIndex ?? 0, ...files.map((file) => rangeOf(file)[1])) + 1;
      const refs = Array.from(updates, ([name, value]) => ({
        name,
        value,
        updateIndex,
        peeled: value && !targetOf(value) ? peel(value) : undefined,
      }));
      const added = refs.length > 0 ? [tableName(updateIndex, updateIndex)] : [];
      const content = encodeReftable(
        { minUpdateIndex: updateIndex, maxUpdateIndex: updateIndex, refs, logs: [] },
        hash,
      );
      for (const file of added) repairs.rewrite({ path: join(folder, file), seen: undefined, content });
      if (!isListSound) repairs.report(listPath, problemOf(seen), "written anew");
      repairs.rewrite({ path: listPath, seen, content: encodeTableList([...sound, ...added]) });
      for (const path of damaged.map((file) => join(folder, file))) {
        const bytes = readFile(fs, path);
        repairs.report(path, problemOf(bytes), "set aside");
        if (bytes) repairs.rewrite({ path, seen: bytes, content: undefined });
      }
    },
  };
}

function rangeOf(file: string): [first: number, last: number] {
  const [, first, last] = TABLE_NAME.exec(file) as string[];
  return [Number.parseInt(first, 16), Number.parseInt(last, 16)];
}

/**
 * Works out what a lost `tables.list` named: the tables, oldest first, without those that were merged into a larger
 * table.
 */
function tablesIn(names: string[]): string[] {
  const tables = names
    .filter((name) => TABLE_NAME.test(name))
    .sort((a, b) => rangeOf(a)[0] - rangeOf(b)[0] || rangeOf(b)[1] - rangeOf(a)[1]);
  return tables.filter((name, i) =>
    tables.slice(0, i).every((earlier) => rangeOf(earlier)[1] < rangeOf(name)[0]),
  );
}
