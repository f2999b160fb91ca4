/** A file's status with its owner, and its times in nanoseconds. */
import { systemPath } from "../core/byte-text.js";
import type { FileSystem } from "./file-system.js";

export type ExactStatus = Record<
  "ctimeNs" | "mtimeNs" | "dev" | "ino" | "mode" | "uid" | "gid" | "size",
  bigint
>;

const EXACT = { bigint: true } as const;

/** Returns a file's exact status. A symbolic link is not followed. */
export function exactStatusOf(fs: FileSystem, path: string): ExactStatus {
  return fs.lstatSync(systemPath(path), EXACT);
}

export function typeOfFile({ mode }: ExactStatus): "file" | "directory" | "symlink" | "other" {
  const type = Number(mode) >> 12;
  return type === 0o10 ? "file" : type === 0o04 ? "directory" : type === 0o12 ? "symlink" : "other";
}

export function permissionBits({ mode }: ExactStatus): number {
  return Number(mode) & 0o777;
}
