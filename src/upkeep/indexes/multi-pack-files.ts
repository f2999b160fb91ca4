import { basename, join } from "node:path";
import { hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { syncFolder, writeFileDurably } from "../../base/durable/durable.js";
import { withLock } from "../../base/durable/lock.js";
import { listFolder, readFile, removeEmptyFolder, removeFile, statusOf } from "../../base/fs/file-system.js";
import {
  coveredIndexes,
  encodeMultiPackIndex,
  multiPackSubject,
} from "../../format/lookup/multi-pack-index.js";
import type { Pack } from "../../format/pack/pack.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import type { ObjectUsage } from "../usage/object-usage.js";
import { BitmapBuilder } from "./bitmap-builder.js";

const NAME = "multi-pack-index";

export function indexNameOf({ path }: Pack): string {
  return basename(path).replace(/pack$/, "idx");
}

/** A repository's multi-pack index, together with its bitmap and `.rev` files. */
export class MultiPackFiles {
  readonly #repository: Repository;
  readonly #folder: string;
  readonly #path: string;

  constructor(repository: Repository) {
    this.#repository = repository;
    this.#folder = join(repository.commonDir, "objects", "pack");
    this.#path = join(this.#folder, NAME);
  }

  /**
   * Returns the `.idx` names of the packs that the multi-pack index covers, or undefined if it is missing or damaged.
   */
  covered(): string[] | undefined {
    const bytes = readFile(this.#repository.fs, this.#path);
    try {
      return bytes && coveredIndexes(bytes, this.#repository.hash);
    } catch (error) {
      if (hasCode(error, "DAMAGED")) return undefined;
      throw error;
    }
  }

  /**
   * Removes the multi-pack index if it covers any of these packs. Call this before removing packs. An index that
   * gitbale cannot read, such as a newer Git's chain of indexes, is removed too, as it might cover them.
   */
  removeIfNaming(indexNames: string[]): void {
    const { fs } = this.#repository;
    const covered = statusOf(fs, join(`${this.#path}.d`, `${NAME}-chain`)) ? undefined : this.covered();
    if (indexNames.length === 0 || (covered && !indexNames.some((name) => covered.includes(name)))) return;
    removeFile(fs, this.#path);
    this.#removeCompanionsBut("");
  }

  /** Writes the index for `packs`, the preferred pack first. If `usage` is given, a bitmap is built from its walk. */
  *write(packs: Pack[], usage: ObjectUsage | undefined): Work<void> {
    const { fs, hash } = this.#repository;
    const bytes = encodeMultiPackIndex(new Map(packs.map((pack) => [indexNameOf(pack), pack])), hash);
    const bitmapName = `${NAME}-${bytes.subarray(-hash.length).toString("hex")}.bitmap`;
    if (usage) for (const pack of packs) yield* usage.numbersOf(pack);
    const bitmap =
      usage &&
      (yield* new BitmapBuilder(
        usage,
        multiPackSubject(bytes, hash, () => undefined),
      ).build());
    yield* withLock(fs, this.#path, () => {
      if (bitmap) writeFileDurably(fs, join(this.#folder, bitmapName), bitmap, 0o444);
      writeFileDurably(fs, this.#path, bytes);
      this.#removeCompanionsBut(bitmap ? bitmapName : "");
    });
    // `git repack` ignores gitbale's lock, and may have removed one of the packs meanwhile. If so, remove the new
    // multi-pack index.
    this.removeIfNaming(packs.filter(({ path }) => !statusOf(fs, path)).map(indexNameOf));
  }

  #removeCompanionsBut(kept: string): void {
    const { fs } = this.#repository;
    for (const name of listFolder(fs, this.#folder)) {
      if (name !== kept && /^multi-pack-index-\w+\.(bitmap|rev)$/.test(name))
        removeFile(fs, join(this.#folder, name));
    }
    // Remove a chain's list before the layers that it names. Leave Git's lock and temporary files alone.
    const chain = `${this.#path}.d`;
    const layers = listFolder(fs, chain).filter((name) =>
      /^multi-pack-index-\w+\.(midx|bitmap|rev)$/.test(name),
    );
    for (const name of [`${NAME}-chain`, ...layers]) removeFile(fs, join(chain, name));
    if (statusOf(fs, chain) && !removeEmptyFolder(fs, chain)) syncFolder(fs, chain);
    syncFolder(fs, this.#folder);
  }
}
