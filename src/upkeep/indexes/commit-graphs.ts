import { join } from "node:path";
import { compareBytes } from "../../base/bytes/bytes.js";
import { hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { makeFoldersDurably, syncFolder, writeFileDurably } from "../../base/durable/durable.js";
import { withLock } from "../../base/durable/lock.js";
import { listFolder, readFile, readLines, removeFile, statusOf } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { bloomFilter, MATCHES_ALL } from "../../format/lookup/bloom.js";
import { encodeGraphLayer, type GraphCommit, GraphLayer } from "../../format/lookup/commit-graph.js";
import { COMMIT } from "../../format/object/types.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { correctedTimesOf, generationsOf } from "../../repository/walk/commit-order.js";
import { CommitWalk } from "../../repository/walk/commit-walk.js";
import { unpromised } from "../../repository/walk/promises.js";
import { changedPaths } from "./changed-paths.js";

/**
 * A new layer is merged with the layers below it, until the next layer down has at least this many times the commits of
 * the merged layer.
 */
const LAYER_RATIO = 2;

/** A repository's commit-graph: a chain of layers, or the single file that older Git writes. */
export class CommitGraphs {
  /** Every layer that could be read, from the chain or from the single file. */
  readonly layers: GraphLayer[] = [];
  /**
   * Whether a layer can be added: the graph is a valid chain whose layers all have filters, and there is no single
   * file.
   */
  readonly canGrow: boolean;
  readonly hasUnreadable: boolean;
  readonly #repository: Repository;
  readonly #single: string;
  readonly #folder: string;
  readonly #chain: string;

  constructor(repository: Repository) {
    const { fs, hash, commonDir } = repository;
    this.#repository = repository;
    this.#single = join(commonDir, "objects", "info", "commit-graph");
    this.#folder = `${this.#single}s`;
    this.#chain = join(this.#folder, "commit-graph-chain");
    const single = statusOf(fs, this.#single) ? [this.#single] : [];
    const paths = [...readLines(fs, this.#chain).map((name) => this.#pathOf(name)), ...single];
    for (const path of paths) {
      try {
        this.layers.push(new GraphLayer(readFile(fs, path) ?? Buffer.alloc(0), hash));
      } catch (error) {
        if (!hasCode(error, "DAMAGED")) throw error;
      }
    }
    this.hasUnreadable = this.layers.length < paths.length;
    const isSound = this.layers.every((layer, height) => layer.isComplete && layer.baseCount === height);
    this.canGrow = paths.length > 0 && single.length === 0 && !this.hasUnreadable && isSound;
  }

  /**
   * Whether to write a commit-graph: not if the config turns it off, nor with grafts or shallow history, as Git then
   * ignores it.
   */
  static suits({ fs, commonDir, config }: Repository): boolean {
    return (
      ["core.commitgraph", "gc.writecommitgraph"].every((key) => config.isOn(key) !== false) &&
      !["shallow", "info/grafts"].some((name) => statusOf(fs, join(commonDir, name))?.size)
    );
  }

  has(id: Uint8Array): boolean {
    return this.layers.some(({ ids }) => ids.find(id, 0) >= 0);
  }

  /** Returns the commits that these ref values point at, with tags followed. Other objects are left out. */
  tipCommits(tips: string[]): Buffer[] {
    const store = this.#repository.objects;
    const ids = tips
      .map((hex) => (this.has(Buffer.from(hex, "hex")) ? hex : (store.peel(hex) ?? hex)))
      .map((hex) => Buffer.from(hex, "hex"));
    return ids.filter((id) => this.has(id) || store.typeOf(id) === COMMIT);
  }

  remove(): void {
    const { fs } = this.#repository;
    for (const path of [this.#single, this.#chain]) removeFile(fs, path);
    for (const folder of [join(this.#single, ".."), this.#folder])
      if (statusOf(fs, folder)) syncFolder(fs, folder);
    this.#removeLayersBut([]);
  }

  /** Writes a graph of all the commits that `tips` reach. Bloom filters are reused from the existing layers. */
  *write(job: Job, tips: string[], replace: boolean): Work<void> {
    const { fs, hash, objects: store } = this.#repository;
    const history = new CommitHistory(store);
    const { objects } = history;
    const walk = new CommitWalk(history);
    const starts = this.tipCommits(tips).map((id) => objects.meet(id, 0, COMMIT));
    job.startPhase("Reading commits");
    for (const commit of starts) walk.want(commit);
    yield* walk.run(job);
    const lost = objects.missing();
    // Write no graph if a partial clone lacks commits that its remote has promised, since a graph needs every commit.
    if (lost.length > 0 && (yield* unpromised(this.#repository, objects, lost)).length === 0) return;
    if (lost.length > 0) throw store.missing(lost.map((number) => objects.name(number)));
    const { order, levels } = generationsOf(history, starts);
    const correctedTimes = correctedTimesOf(history, order);
    if (!correctedTimes) {
      job.findings.add(
        "upkeep-left-out",
        "commit-graph",
        "there is no commit-graph, as a commit has a negative or impossibly late date",
      );
      return this.remove();
    }

    // Keep a layer only if its times are right. An older gitbale or Git may have read a malformed date differently.
    const hasRightTimes = (layer: GraphLayer): boolean =>
      order.every((commit) => {
        const position = layer.ids.find(objects.bytes, commit * objects.idLength);
        return position < 0 || layer.hasTimes(position, history.exactTime(commit), correctedTimes[commit]);
      });
    const bases = !replace && this.canGrow && this.layers.every(hasRightTimes) ? [...this.layers] : [];
    const positionIn = (commit: number): number => {
      let below = 0;
      for (const { ids } of bases) {
        const position = ids.find(objects.bytes, commit * objects.idLength);
        if (position >= 0) return below + position;
        below += ids.count;
      }
      return -1;
    };
    let added = order.filter((commit) => positionIn(commit) < 0);
    if (added.length === 0) return bases.length === 0 ? this.remove() : undefined;
    while (bases.length > 0 && bases[bases.length - 1].ids.count < LAYER_RATIO * added.length) {
      bases.pop();
      added = order.filter((commit) => positionIn(commit) < 0);
    }
    job.startPhase("Finding changed paths", added.length);
    const filters = new Map<number, Uint8Array>();
    for (const commit of added.toReversed()) {
      filters.set(
        commit,
        this.#knownFilter(objects.id(commit)) ?? filterOf(this.#repository, history, commit),
      );
      job.done++;
      yield;
    }
    added.sort((a, b) =>
      compareBytes(objects.bytes, a * hash.length, objects.bytes, b * hash.length, hash.length),
    );
    const below = bases.reduce((total, { ids }) => total + ids.count, 0);
    const positions = new Map(added.map((commit, position) => [commit, below + position]));
    const commits = added.map(
      (commit): GraphCommit => ({
        id: objects.id(commit),
        tree: objects.id(history.tree(commit)),
        parents: Array.from({ length: history.parentCount(commit) }, (_, i) => history.parent(commit, i)).map(
          (parent) => positions.get(parent) ?? positionIn(parent),
        ),
        level: levels[commit],
        time: history.exactTime(commit),
        correctedTime: correctedTimes[commit],
        filter: filters.get(commit) as Uint8Array,
      }),
    );
    const layer = encodeGraphLayer(commits, bases, hash);
    const names = [...bases.map(({ checksum }) => checksum), layer.subarray(-hash.length)].map((checksum) =>
      checksum.toString("hex"),
    );
    makeFoldersDurably(fs, this.#folder);
    yield* withLock(fs, this.#chain, () => {
      // If Git has meanwhile merged away a layer that the new layer builds on, leave Git's graph as it is.
      if (names.slice(0, -1).some((name) => !statusOf(fs, this.#pathOf(name)))) return;
      writeFileDurably(fs, this.#pathOf(names[names.length - 1]), layer, 0o444);
      writeFileDurably(fs, this.#chain, Buffer.from(`${names.join("\n")}\n`));
      removeFile(fs, this.#single);
      this.#removeLayersBut(readLines(fs, this.#chain));
    });
  }

  #knownFilter(id: Uint8Array): Uint8Array | undefined {
    for (const layer of this.layers) {
      const position = layer.ids.find(id, 0);
      if (position >= 0) return layer.filter(position);
    }
    return undefined;
  }

  #pathOf(name: string): string {
    return join(this.#folder, `graph-${name}.graph`);
  }

  #removeLayersBut(kept: string[]): void {
    const { fs } = this.#repository;
    for (const file of listFolder(fs, this.#folder)) {
      const name = /^graph-(\w+)\.graph$/.exec(file)?.[1];
      if (name && !kept.includes(name)) removeFile(fs, this.#pathOf(name));
    }
  }
}

function filterOf({ objects: store }: Repository, history: CommitHistory, commit: number): Uint8Array {
  const treeOf = (of: number): Uint8Array => history.objects.id(history.tree(of));
  const paths = changedPaths(
    store,
    history.parentCount(commit) > 0 ? treeOf(history.parent(commit, 0)) : undefined,
    treeOf(commit),
  );
  return paths ? bloomFilter(paths) : MATCHES_ALL;
}
