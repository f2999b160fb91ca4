import { basename, dirname, join } from "node:path";
import { listFolder, statusOf } from "../../base/fs/file-system.js";
import type { Pack } from "../../format/pack/pack.js";
import type { Repository } from "../../repository/gitdir/repository.js";

const DAY_MS = 86_400_000;

export interface OwnPack {
  pack: Pack;
  /** Its path without `.pack`. */
  stem: string;
  modified: number;
  /** It has a `.keep`, is a promisor pack or counts as too big, so it is neither rewritten nor removed. */
  isKept: boolean;
  isCruft: boolean;
}

export interface LooseFile {
  path: string;
  size: number;
  modified: number;
}

/**
 * What a repository itself stores, at one moment. Upkeep takes it before it reads the refs and removes nothing
 * else, so whatever arrives meanwhile is safe.
 */
export class Inventory {
  readonly folder: string;
  readonly packs: OwnPack[] = [];
  /** Hidden packs that `git repack` may still be about to rename, or to remove. They are not among `packs`. */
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
