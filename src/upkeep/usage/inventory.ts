import { basename, dirname, join } from "node:path";
import { listFolder, statusOf } from "../../base/fs/file-system.js";
import type { Pack } from "../../format/pack/pack.js";
import type { Repository } from "../../repository/gitdir/repository.js";

const DAY_MS = 86_400_000;

export interface OwnPack {
  pack: Pack;
  /** The pack's path without `.pack`. */
  stem: string;
  modified: number;
  /** True if the pack must not be rewritten or removed: it has a `.keep` file, is a promisor pack, or is too big. */
  isKept: boolean;
  isCruft: boolean;
}

export interface LooseFile {
  path: string;
  size: number;
  modified: number;
}

/**
 * A list of a repository's own packs and loose objects at one moment. Upkeep makes the list before it reads the refs,
 * and removes only files on the list, so objects that arrive later are safe.
 */
export class Inventory {
  readonly folder: string;
  readonly packs: OwnPack[] = [];
  /**
   * Recent packs whose names start with a dot, which `git repack` may still rename or remove. They are not in `packs`.
   */
  readonly unsettled: string[] = [];
  readonly loose = new Map<string, LooseFile>();

  constructor({ fs, objects }: Repository, bigPackSize = Infinity) {
    this.folder = join(objects.folders[0], "pack");
    objects.refresh();
    for (const pack of objects.packList.packs) {
      const status = pack && dirname(pack.path) === this.folder ? statusOf(fs, pack.path) : undefined;
      if (!pack || !status) continue;
      if (basename(pack.path).startsWith(".") && Date.now() - status.mtimeMs < DAY_MS) {
        this.unsettled.push(pack.path);
        continue;
      }
      const stem = pack.path.slice(0, -".pack".length);
      const has = (suffix: string): boolean => statusOf(fs, stem + suffix) !== undefined;
      this.packs.push({
        pack,
        stem,
        modified: status.mtimeMs,
        isKept: has(".keep") || has(".promisor") || (pack.size >= bigPackSize && !has(".mtimes")),
        isCruft: has(".mtimes"),
      });
    }
    for (const hex of objects.loose.allIds(true)) {
      const path = objects.loose.pathOf(hex) as string;
      const status = statusOf(fs, path);
      if (status) this.loose.set(hex, { path, size: status.size, modified: status.mtimeMs });
    }
  }

  get packedBytes(): number {
    return this.packs.reduce((total, { pack }) => total + pack.size, 0);
  }

  get looseBytes(): number {
    return [...this.loose.values()].reduce((total, { size }) => total + size, 0);
  }
}

/** The paths of pack indexes that have no pack. */
export function lonelyIndexes({ fs, commonDir }: Repository): string[] {
  const folder = join(commonDir, "objects", "pack");
  const paths = listFolder(fs, folder)
    .filter((name) => name.endsWith(".idx") && !name.startsWith("."))
    .map((name) => join(folder, name));
  return paths.filter((path) => !statusOf(fs, path.replace(/idx$/, "pack")) && statusOf(fs, path));
}
