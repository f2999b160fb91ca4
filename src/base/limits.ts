import { GitbaleError } from "./errors.js";

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** The size of reads, writes and stream messages. */
export const BLOCK_SIZE = MiB;

/** Blobs and deltas above this size are streamed and never held whole. */
export const LARGE_OBJECT = 32 * MiB;

/** Commits, trees and tags are parsed in memory, so they have a ceiling. */
const MAX_PARSED_OBJECT = 512 * MiB;

export const MAX_HEADER_LINE = MiB;

export function checkParsedSize(size: number): void {
  if (size <= MAX_PARSED_OBJECT) return;
  throw new GitbaleError(
    "LIMIT",
    `over the limit of ${MAX_PARSED_OBJECT / MiB} MiB for a commit, tree or tag`,
  );
}
