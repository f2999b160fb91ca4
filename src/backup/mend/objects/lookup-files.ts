/** Git makes its commit-graphs, bitmaps and the like again, so one that is damaged or out of date only has to go. */
import { join } from "node:path";
import { hasValidTrailer } from "../../../base/bytes/hash.js";
import { unlessDamaged } from "../../../base/core/errors.js";
import { listFolder, readFile, readText, statusOf } from "../../../base/fs/file-system.js";
import { GraphLayer } from "../../../format/lookup/commit-graph.js";
import { coveredIndexes } from "../../../format/lookup/multi-pack-index.js";
import { COMPANIONS } from "../../../repository/gitdir/install-pack.js";
import type { Repairs } from "../shared/repairs.js";
import type { ObjectPool } from "./object-pool.js";

const DAMAGED = "it is damaged";
const OUT_OF_DATE = "it names what is no longer here";

export function mendLookupFiles(pool: ObjectPool, repairs: Repairs): void {
  const { fs, hash } = pool.repository;
  const [packs, info] = ["pack", "info"].map((name) => join(pool.store.folders[0], name));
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
    // A kind that is not known here is left to Git.
    const covered = /(multi-pack-index|\.midx)$/.test(path)
      ? unlessDamaged(() => coveredIndexes(bytes, hash))
      : [];
    const isGone = (pack: string): boolean => repairs.isSetAside(pack) || !statusOf(fs, pack);
    if (covered?.some((name) => isGone(join(packs, name.replace(/idx$/, "pack"))))) return OUT_OF_DATE;
    const ids = /graph$/.test(path) ? unlessDamaged(() => new GraphLayer(bytes, hash).ids) : undefined;
    for (let position = 0; ids && position < ids.count; position++)
      if (!pool.isKept(ids.id(position))) return OUT_OF_DATE;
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
    ...companions.filter((path) => !repairs.isSetAside(path)).map((path) => [path]),
  ];
  for (const group of groups) {
    const [path, problem] = group.map((each) => [each, problemOf(each)]).find(([, found]) => found) ?? [];
    if (!path || !problem) continue;
    repairs.note(path, problem, "set aside; the next optimize or gc makes a new one");
    for (const each of group) repairs.setAside(each);
  }
}
