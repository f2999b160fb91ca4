/** Finds damaged or outdated commit-graphs, bitmaps and other lookup files. Git can rebuild all of these files. */
import { join } from "node:path";
import { hasValidTrailer } from "../../base/bytes/hash.js";
import { unlessDamaged } from "../../base/core/errors.js";
import { listFolder, readFile, readText, statusOf } from "../../base/fs/file-system.js";
import { GraphLayer } from "../../format/lookup/commit-graph.js";
import { coveredIndexes } from "../../format/lookup/multi-pack-index.js";
import { COMPANIONS } from "../gitdir/install-pack.js";
import type { Repository } from "../gitdir/repository.js";

const DAMAGED = "it is damaged";
const OUT_OF_DATE = "it names what is no longer here";

export interface BadLookupFile {
  path: string;
  problem: string;
  /** The bad file, together with the files that are useless without it. */
  group: string[];
}

/**
 * Returns the lookup files that are damaged or out of date. `isLeaving` says whether a file is about to be removed. A
 * multi-pack-index that covers a pack which is about to be removed counts as out of date.
 */
export function findBadLookupFiles(
  { fs, hash, objects }: Repository,
  hasObject: (id: Uint8Array) => boolean,
  isLeaving: (path: string) => boolean = () => false,
): BadLookupFile[] {
  const [packs, info] = ["pack", "info"].map((name) => join(objects.folders[0], name));
  const filesIn = (folder: string, pattern = /./): string[] =>
    listFolder(fs, folder)
      .filter((name) => pattern.test(name) && !name.endsWith(".lock"))
      .map((name) => join(folder, name));

  function problemOf(path: string): string | undefined {
    if (path.endsWith("-chain")) {
      const layers = filesIn(join(path, ".."), /\.(graph|midx)$/).join();
      const isWhole = readText(fs, path)
        ?.split(/(?<=\n)/)
        .every((line) => /^[0-9a-f]{40,}\n$/.test(line) && layers.includes(`-${line.trim()}.`));
      return isWhole ? undefined : DAMAGED;
    }
    const bytes = readFile(fs, path);
    if (!bytes) return undefined;
    if (!hasValidTrailer(bytes, hash)) return DAMAGED;
    // A multi-pack-index that gitbale cannot parse is not reported, since Git may understand it.
    const covered = /(multi-pack-index|\.midx)$/.test(path)
      ? unlessDamaged(() => coveredIndexes(bytes, hash))
      : [];
    const isGone = (pack: string): boolean => isLeaving(pack) || !statusOf(fs, pack);
    if (covered?.some((name) => isGone(join(packs, name.replace(/idx$/, "pack"))))) return OUT_OF_DATE;
    const ids = /graph$/.test(path) ? unlessDamaged(() => new GraphLayer(bytes, hash).ids) : undefined;
    for (let position = 0; ids && position < ids.count; position++)
      if (!hasObject(ids.id(position))) return OUT_OF_DATE;
    return undefined;
  }

  const companions = filesIn(packs, /^pack-/).filter((path) =>
    COMPANIONS.some((suffix) => path.endsWith(suffix)),
  );
  // The files of each group depend on each other.
  const groups = [
    [
      ...filesIn(packs, /^multi-pack-index(-.*)?$/),
      ...filesIn(join(packs, "multi-pack-index.d"), /^multi-pack-index-/),
    ],
    filesIn(info, /^commit-graph$/),
    filesIn(join(info, "commit-graphs"), /^(commit-)?graph-/),
    ...companions.filter((path) => !isLeaving(path)).map((path) => [path]),
  ];
  return groups.flatMap((group) => {
    const [path, problem] = group.map((each) => [each, problemOf(each)]).find(([, found]) => found) ?? [];
    return path && problem ? { path, problem, group } : [];
  });
}
