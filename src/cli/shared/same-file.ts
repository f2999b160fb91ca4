import { fstatSync, statSync } from "node:fs";
import { devNull } from "node:os";
import { systemPath } from "../../base/core/byte-text.js";
import { unlessItFails } from "../../base/fs/file-system.js";

/** Whether a path leads to the same file as another path, or as a descriptor. */
export function isSameFile(path: string, other: string | number): boolean {
  const a = statSync(systemPath(path), { throwIfNoEntry: false });
  const b =
    typeof other === "number" ? fstatSync(other) : statSync(systemPath(other), { throwIfNoEntry: false });
  return a !== undefined && a.ino !== 0 && a.ino === b?.ino && a.dev === b.dev;
}

/** Whether a path is `-`, or another name of standard output, such as /dev/stdout. */
export function isStandardOutput(path: string): boolean {
  return path === "-" || (path !== devNull && unlessItFails(() => isSameFile(path, 1)) === true);
}
