import { join } from "node:path";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { unlessDamaged } from "../../base/core/errors.js";
import { type FileSystem, readFile, readLines, unlessItFails } from "../../base/fs/file-system.js";
import { GraphLayer } from "../../format/lookup/commit-graph.js";

export interface CommitLinks {
  tree: string;
  parents: string[];
  /** The commit time that Git sorts by. It can differ from the displayed date if the committer line is malformed. */
  time: number;
  /** The Bloom filter of the paths that the commit changed, compared with its first parent. */
  filter?: Uint8Array;
}

/**
 * Reads a repository's commit-graph. A missing or damaged file is skipped, and `linksOf` then returns undefined for its
 * commits, so that the caller reads the commit objects.
 */
export class CommitGraph {
  readonly #layers: GraphLayer[] = [];

  /** `folder` is the repository's object folder. As in Git, a single `commit-graph` file is preferred to a chain. */
  constructor(fs: FileSystem, folder: string, hash: HashAlgorithm) {
    const [single, chain] = [join(folder, "info", "commit-graph"), join(folder, "info", "commit-graphs")];
    const add = (path: string, name?: string): boolean => {
      const file = unlessItFails(() => readFile(fs, path));
      const layer = file && unlessDamaged(() => new GraphLayer(file, hash));
      const fits =
        layer?.baseCount === this.#layers.length && (!name || layer.checksum.toString("hex") === name);
      if (fits) this.#layers.push(layer);
      return fits;
    };
    if (add(single)) return;
    for (const name of unlessItFails(() => readLines(fs, join(chain, "commit-graph-chain"))) ?? [])
      if (!/^[0-9a-f]+$/.test(name) || !add(join(chain, `graph-${name}.graph`), name)) break;
  }

  linksOf(hex: string): CommitLinks | undefined {
    for (const layer of this.#layers) {
      const position = layer.ids.find(Buffer.from(hex, "hex"), 0);
      const row = position < 0 ? undefined : layer.commit(position);
      if (!row) continue;
      const parents = row.parents.map((parent) => this.#idAt(parent));
      return parents.includes("")
        ? undefined
        : { tree: row.tree, parents, time: row.time, filter: layer.filter(position) };
    }
    return undefined;
  }

  #idAt(position: number): string {
    let rest = position;
    for (const { ids, checksum } of this.#layers) {
      if (rest < ids.count)
        return ids.bytes.toString("hex", ids.idAt(rest), ids.idAt(rest) + checksum.length);
      rest -= ids.count;
    }
    return "";
  }
}
