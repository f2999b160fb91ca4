import { join } from "node:path";
import { randomSuffix } from "../base/durable.js";
import { damaged, GitbaleError, locateDamage } from "../base/errors.js";
import { readFile, readLines } from "../base/file-system.js";
import type { RefLocation } from "./ref-store.js";
import { Reftable } from "./reftable-reader.js";

export function tableName(minUpdateIndex: number, maxUpdateIndex: number): string {
  const stamp = (index: number): string => `0x${index.toString(16).padStart(12, "0")}`;
  return `${stamp(minUpdateIndex)}-${stamp(maxUpdateIndex)}-${randomSuffix().slice(0, 8)}.ref`;
}

/** The tables of one folder by file name, oldest first. Later ones override earlier ones. */
export function readStack({ fs, hash }: RefLocation, folder: string): Map<string, Reftable> {
  const path = join(folder, "tables.list");
  for (let attempt = 0; attempt < 100; attempt++) {
    const files = readLines(fs, path);
    const stack = new Map<string, Reftable>();
    for (const file of files) {
      const bytes = readFile(fs, join(folder, file));
      if (!bytes) break;
      try {
        stack.set(file, new Reftable(bytes, hash));
      } catch (error) {
        throw locateDamage(error, `${join(folder, file)} is damaged`);
      }
    }
    // Every stack has HEAD, so one with no table has lost its list.
    if (files.length === 0) throw damaged(`${path} is missing or empty`);
    if (stack.size === files.length) return stack;
    // A table goes away when Git compacts the stack, and then the list has changed too.
    if (readLines(fs, path).join() === files.join())
      throw damaged(`${join(folder, files[stack.size])} is missing`);
  }
  throw new GitbaleError("CHANGED", `${folder} keeps changing; try again`);
}
