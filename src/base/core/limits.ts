import { GitbaleError } from "./errors.js";
import { grouped, sized } from "./format.js";
import { parseSize } from "./sizes.js";

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** The size of reads, writes and stream messages. */
export const BLOCK_SIZE = MiB;

/**
 * The size of the first buffer for reading or writing. Allocating a full `BLOCK_SIZE` for each of many small
 * repositories would cause too much garbage collection.
 */
export const SMALL_BLOCK_SIZE = 64 * KiB;

/** Blobs and deltas above this size are streamed, and are never held in memory whole. */
export const LARGE_OBJECT = 32 * MiB;

export const MAX_HEADER_LINE = MiB;

/** The default limits on input, by the environment variable that overrides each. See docs/reference/reliability.md. */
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

/** One limit on input, read from the environment when it is constructed. That is slow, so make it outside hot loops. */
export class Limit {
  readonly most: number;
  readonly #name: keyof typeof DEFAULTS;

  constructor(name: keyof typeof DEFAULTS) {
    const text = process.env[name];
    this.most = text ? parseSize(text, name) || Infinity : DEFAULTS[name];
    this.#name = name;
  }

  /** Throws if `value` exceeds the limit. `what` is the message's subject: "<what> is over the limit of …". */
  check(value: number, what: string): void {
    if (value <= this.most) return;
    const most = this.#name.endsWith("SIZE") ? sized(this.most) : grouped(this.most);
    throw new GitbaleError(
      "LIMIT",
      `${what} is over the limit of ${most}. If you trust the input, raise ${this.#name}`,
    );
  }
}

/** Throws if a commit, tree or tag is too large. These are parsed in memory, so their limit is lower than for blobs. */
export function checkParsedSize(size: number, limit = new Limit("GITBALE_MAX_METADATA_SIZE")): void {
  limit.check(size, "the size of a commit, tree or tag");
}
