import { join } from "node:path";
import { hasCode } from "../../base/core/errors.js";
import { readFile, statusOf } from "../../base/fs/file-system.js";
import { ReachabilityBitmap } from "../../format/lookup/bitmap.js";
import { multiPackSubject } from "../../format/lookup/multi-pack-index.js";
import type { Repository } from "../gitdir/repository.js";

/** Returns the repository's reachability bitmap, if it has a trustworthy one. A bitmap only makes a walk faster. */
export function findBitmap(
  repository: Repository,
  warn: (problem: string) => void,
): ReachabilityBitmap | undefined {
  const { fs, hash, commonDir, objects } = repository;
  // With grafts or a shallow history, Git may have built the bitmap from parents other than the commits' real ones.
  if (["shallow", "info/grafts"].some((name) => statusOf(fs, join(commonDir, name)))) return undefined;
  const attempt = (
    path: string,
    open: () => ReachabilityBitmap | undefined,
  ): ReachabilityBitmap | undefined => {
    try {
      return open();
    } catch (error) {
      if (!hasCode(error, "DAMAGED")) throw error;
      warn(`the bitmap of ${path} was not used: ${error.message}`);
      return undefined;
    }
  };
  for (const folder of objects.folders) {
    const path = join(folder, "pack", "multi-pack-index");
    const bitmap = attempt(path, () => {
      const index = readFile(fs, path);
      const sibling = (suffix: string): Buffer | undefined =>
        index && readFile(fs, `${path}-${index.subarray(-hash.length).toString("hex")}.${suffix}`);
      const bytes = sibling("bitmap");
      return (
        index &&
        bytes &&
        new ReachabilityBitmap(
          bytes,
          multiPackSubject(index, hash, () => sibling("rev")),
          hash,
        )
      );
    });
    if (bitmap) return bitmap;
  }
  for (const pack of objects.packList.packs) {
    const bytes = pack && readFile(fs, pack.path.replace(/pack$/, "bitmap"));
    if (!pack || !bytes) continue;
    const subject = { ids: pack.index, positions: pack.order.positions, checksum: pack.index.packChecksum };
    const bitmap = attempt(pack.path, () => new ReachabilityBitmap(bytes, subject, hash));
    if (bitmap) return bitmap;
  }
  return undefined;
}
