import { hasText } from "../../base/bytes/bytes.js";

export const LARGEST_POINTER = 1024;
export const ONLY_POINTERS =
  "the bundle has Git LFS pointers, and not the files that they stand for; `gitbale backup` saves those too";

const START = "version https://git-lfs.github.com/spec/v1";

/** The SHA-256 of the file that a blob stands for, if the blob is a Git LFS pointer. */
export function lfsIdOf(data: Buffer, start: number, end: number): string | undefined {
  if (end - start >= LARGEST_POINTER || !hasText(data, start, end, START)) return undefined;
  return /^oid sha256:([0-9a-f]{64})\r?\nsize [1-9]\d*\r?$/m.exec(data.toString("latin1", start, end))?.[1];
}
