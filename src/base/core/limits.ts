import { GitbaleError } from "./errors.js";
import { grouped, sized } from "./format.js";
import { parseSize } from "./sizes.js";

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** The size of reads, writes and stream messages. */
export const BLOCK_SIZE = MiB;

/** For a first block. A whole one for each of many small repositories would keep the garbage collector busy. */
export const SMALL_BLOCK_SIZE = 64 * KiB;

/** Blobs and deltas above this size are streamed and never held whole. */
export const LARGE_OBJECT = 32 * MiB;

export const MAX_HEADER_LINE = MiB;

/** What input may be, by the environment variable that changes it. docs/reference/reliability.md gives the reasons. */
const DEFAULTS = {
  GITBALE_MAX_HEADER_SIZE: 512 * MiB,
  GITBALE_MAX_REFS: 5_000_000,
  GITBALE_MAX_OBJECT_SIZE: 64 * 1024 * MiB,
  GITBALE_MAX_METADATA_SIZE: 512 * MiB,
  GITBALE_MAX_EXPANSION: 50_000,
  GITBALE_MAX_TREE_DEPTH: 2048,
  GITBALE_MAX_FILES: 10_000_000,
  GITBALE_MAX_MANIFEST_SIZE: 64 * MiB,
  GITBALE_MAX_FETCH_SIZE: 128 * 1024 * MiB,
  GITBALE_MAX_REPOSITORIES: 1_000_000,
};

/** A limit as the environment has it now. Reading that is slow, so a hot loop makes one and keeps it. */
export class Limit {
  readonly most: number;
  readonly #name: keyof typeof DEFAULTS;

  constructor(name: keyof typeof DEFAULTS) {
    const text = process.env[name];
    this.most = text ? parseSize(text, name) || Infinity : DEFAULTS[name];
    this.#name = name;
  }

  /** `what` begins a sentence that goes on "is over the limit". */
  check(value: number, what: string): void {
    if (value <= this.most) return;
    const most = this.#name.endsWith("SIZE") ? sized(this.most) : grouped(this.most);
    throw new GitbaleError(
      "LIMIT",
      `${what} is over the limit of ${most}. If you trust the input, raise ${this.#name}`,
    );
  }
}

/** Commits, trees and tags are parsed in memory, so they have a lower ceiling than files. */
export function checkParsedSize(size: number, limit = new Limit("GITBALE_MAX_METADATA_SIZE")): void {
  limit.check(size, "the size of a commit, tree or tag");
}
