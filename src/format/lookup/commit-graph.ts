/**
 * Reads and writes one layer (one file) of a commit-graph. A layer's commit positions start where those of the layers
 * below it end.
 */

import { type HashAlgorithm, hasValidTrailer } from "../../base/bytes/hash.js";
import { damaged } from "../../base/core/errors.js";
import { SortedIds } from "../pack/sorted-ids.js";
import { BLOOM_HEADER } from "./bloom.js";
import { encodeChunkFile, fanoutOf, hashNumber, readChunks, words } from "./chunk-file.js";

/** The header is "CGPH", then one byte each for the version, the hash, the number of chunks and of layers below. */
const HEADER_SIZE = 8;
const NO_PARENT = 0x70000000;
/**
 * The top bit of a 32-bit field. If it is set, the other bits are a row number in another chunk. In the EDGE chunk, the
 * bit marks a commit's last parent instead.
 */
const MARKED = 2 ** 31;
const HIGHEST_LEVEL = 0x3fffffff;
/**
 * Only this many bits of a commit's time are stored. The corrected time is stored as an offset from the shortened time.
 */
const TIME_BITS = 34;

export class GraphLayer {
  readonly ids: SortedIds;
  readonly checksum: Buffer;
  readonly baseCount: number;
  /**
   * Whether the layer has commit data, corrected times and filters as gitbale writes them, so a new layer can go on
   * top.
   */
  readonly isComplete: boolean;
  readonly #commits: Buffer | undefined;
  readonly #edges: Buffer | undefined;
  readonly #offsets: Buffer | undefined;
  readonly #wideOffsets: Buffer | undefined;
  readonly #filterEnds: Buffer | undefined;
  readonly #filters: Buffer | undefined;

  constructor(file: Buffer, hash: HashAlgorithm) {
    if (file.length < HEADER_SIZE + hash.length || !hasValidTrailer(file, hash))
      throw damaged("its checksum is wrong");
    if (file.toString("latin1", 0, 5) !== "CGPH\x01" || file[5] !== hashNumber(hash))
      throw damaged("its kind is unknown");
    const chunks = readChunks(file, HEADER_SIZE);
    const [fanoutAt, idsAt] = ["OIDF", "OIDL"].map((name) => chunks.get(name)?.start ?? Infinity);
    this.ids = new SortedIds(file, fanoutAt, idsAt, hash.length, hash.length);
    this.checksum = file.subarray(-hash.length);
    this.baseCount = file[7];
    const filters = chunks.get("BDAT")?.bytes;
    this.#filterEnds = chunks.get("BIDX")?.bytes;
    const [ours, newer] = [1, 2].map((version) =>
      filters?.subarray(0, 12).equals(words([version, ...BLOOM_HEADER.slice(1)])),
    );
    const hasFilters = this.#filterEnds?.length === 4 * this.ids.count && (ours || newer);
    this.#filters = hasFilters ? filters?.subarray(12) : undefined;
    this.#edges = chunks.get("EDGE")?.bytes;
    [this.#commits, this.#offsets, this.#wideOffsets] = ["CDAT", "GDA2", "GDO2"].map(
      (name) => chunks.get(name)?.bytes,
    );
    this.isComplete =
      this.#filters !== undefined &&
      ours === true &&
      this.#offsets?.length === 4 * this.ids.count &&
      this.#commits?.length === (hash.length + 16) * this.ids.count;
  }

  /** Whether the layer has this time and corrected time for the commit at `position`. The layer must be complete. */
  hasTimes(position: number, time: bigint, correctedTime: bigint): boolean {
    const [commits, offsets] = [this.#commits as Buffer, this.#offsets as Buffer];
    const stored = BigInt.asUintN(
      TIME_BITS,
      commits.readBigUInt64BE((position + 1) * (this.checksum.length + 16) - 8),
    );
    const offset = offsets.readUInt32BE(4 * position);
    const wideAt = 8 * (offset - MARKED);
    if (wideAt + 8 > (this.#wideOffsets?.length ?? 0) && offset >= MARKED) return false;
    const lag = offset < MARKED ? BigInt(offset) : (this.#wideOffsets as Buffer).readBigUInt64BE(wideAt);
    return stored === BigInt.asUintN(TIME_BITS, time) && stored + lag === correctedTime;
  }

  /** Returns a commit's tree, time and the positions of its parents, or undefined if its record is damaged. */
  commit(position: number): { tree: string; parents: number[]; time: number } | undefined {
    const [commits, edges, { length }] = [this.#commits, this.#edges, this.checksum];
    const at = position * (length + 16) + length;
    if (!commits || at + 16 > commits.length) return undefined;
    const [first, second] = [commits.readUInt32BE(at), commits.readUInt32BE(at + 4)];
    const parents =
      first === NO_PARENT ? [] : second === NO_PARENT || second >= MARKED ? [first] : [first, second];
    for (let edge = 4 * (second - MARKED), parent = 0; edge >= 0 && parent < MARKED; edge += 4) {
      if (!edges || edge + 4 > edges.length) return undefined;
      parent = edges.readUInt32BE(edge);
      parents.push(parent % MARKED);
    }
    const time = (commits[at + 11] & 3) * 2 ** 32 + commits.readUInt32BE(at + 12);
    return { tree: commits.toString("hex", at - length, at), parents, time };
  }

  /** Returns a commit's changed-path filter. The BIDX chunk says where each commit's filter ends in the BDAT chunk. */
  filter(position: number): Uint8Array | undefined {
    const end = (of: number): number => (of < 0 ? 0 : (this.#filterEnds as Buffer).readUInt32BE(4 * of));
    const filter = this.#filters?.subarray(end(position - 1), end(position));
    return filter?.length ? filter : undefined;
  }
}

export interface GraphCommit {
  id: Uint8Array;
  tree: Uint8Array;
  parents: number[];
  level: number;
  time: bigint;
  /** The commit's time, raised where needed to be later than each parent's corrected time. */
  correctedTime: bigint;
  filter: Uint8Array;
}

/** Encodes a layer on top of the layers `bases`. `commits` must be sorted by id. */
export function encodeGraphLayer(commits: GraphCommit[], bases: GraphLayer[], hash: HashAlgorithm): Buffer {
  const edges: number[] = [];
  const overflow: number[] = [];
  const data = Buffer.alloc(commits.length * (hash.length + 16));
  let at = 0;
  // A row of CDAT: the tree's id, two parents' positions, then 30 bits of level and 34 of time. With more than two
  // parents, the second field points into EDGE, which lists all but the first.
  for (const { tree, parents, level, time } of commits) {
    const second = parents.length > 2 ? MARKED + edges.length : (parents[1] ?? NO_PARENT);
    if (parents.length > 2) edges.push(...parents.slice(1, -1), MARKED + parents[parents.length - 1]);
    data.set(tree, at);
    at += hash.length;
    const seconds = Number(BigInt.asUintN(TIME_BITS, time));
    const fields = [
      parents[0] ?? NO_PARENT,
      second,
      Math.min(level, HIGHEST_LEVEL) * 4 + Math.floor(seconds / 2 ** 32),
      seconds % 2 ** 32,
    ];
    for (const field of fields) at = data.writeUInt32BE(field, at);
  }
  // The GDA2 chunk holds each corrected time minus the stored time. A value over 31 bits goes into GDO2, as two words.
  const lags = commits.map(({ time, correctedTime }) => {
    const lag = correctedTime - BigInt.asUintN(TIME_BITS, time);
    return lag < MARKED
      ? Number(lag)
      : MARKED + overflow.push(Number(lag >> 32n), Number(BigInt.asUintN(32, lag))) / 2 - 1;
  });
  let filterEnd = 0;
  const filterEnds = commits.map(({ filter }) => {
    filterEnd += filter.length;
    return filterEnd;
  });
  const ids = Buffer.concat(commits.map(({ id }) => id));
  const all: [string, Uint8Array][] = [
    ["OIDF", fanoutOf(ids, hash.length)],
    ["OIDL", ids],
    ["CDAT", data],
    ["GDA2", words(lags)],
    ["GDO2", words(overflow)],
    ["EDGE", words(edges)],
    ["BIDX", words(filterEnds)],
    ["BDAT", Buffer.concat([words(BLOOM_HEADER), ...commits.map(({ filter }) => filter)])],
    ["BASE", Buffer.concat(bases.map(({ checksum }) => checksum))],
  ];
  const chunks = new Map(all.filter(([, chunk]) => chunk.length > 0));
  return encodeChunkFile(
    Buffer.concat([Buffer.from("CGPH"), Buffer.of(1, hashNumber(hash), chunks.size, bases.length)]),
    chunks,
    hash,
  );
}
