/**
 * Lists the ids and types of the objects in a stored chain of bundles. An incremental pack from a server is verified
 * against this list. The local cache keeps the list between backups.
 */
import { withRoom } from "../../../base/bytes/columns.js";
import type { HashAlgorithm } from "../../../base/bytes/hash.js";
import { IdTable } from "../../../format/object/id-table.js";
import { COMMIT } from "../../../format/object/types.js";
import type { ProvenObjects } from "../../../repository/integrity/links.js";
import { encodeJson } from "../../../store/records/json.js";
import { type DataFile, sha256 } from "../../../store/records/manifest.js";
import type { ProvenMessage } from "../../../transfer/load/3-index-pack.js";
import { type EncodedLfsFacts, LfsFacts } from "./lfs-facts.js";

/**
 * Records that the chain's first `bundles` bundles hold the first `ids` objects of the list. `digest` identifies the
 * bundles by their hashes.
 */
interface Checkpoint {
  bundles: number;
  digest: string;
  ids: number;
}

/** The first line of the cache file, as JSON. The raw object ids follow, and then one type byte for each id. */
interface Head {
  version: 1;
  checkpoints: Checkpoint[];
  lfs: EncodedLfsFacts;
}

const digestOf = (bundles: DataFile[]): string => sha256(bundles.map((bundle) => bundle.sha256).join());

/** Objects that a chain is known to hold, each with everything that it reaches. The chain may hold further objects. */
export class ChainContents implements ProvenObjects {
  ids: IdTable;
  types: Uint8Array = new Uint8Array(0);
  lfs = new LfsFacts();
  #checkpoints: Checkpoint[] = [];

  constructor(hash: HashAlgorithm) {
    this.ids = new IdTable(hash.length);
  }

  /**
   * Reads a cache file. The chain may have changed since the file was written, so only the objects of the cached
   * bundles that match the start of `bundles` are kept.
   */
  static decode(bytes: Buffer | undefined, hash: HashAlgorithm, bundles: DataFile[]): ChainContents {
    const contents = new ChainContents(hash);
    const start = (bytes?.indexOf(10) ?? -1) + 1;
    const head: Head | undefined = bytes && JSON.parse(bytes.toString("utf8", 0, start));
    if (!bytes || head?.version !== 1) return contents;
    contents.#checkpoints = head.checkpoints.filter(
      ({ bundles: count, digest }) => digest === digestOf(bundles.slice(0, count)),
    );
    const count = contents.#checkpoints.at(-1)?.ids ?? 0;
    const typesAt = bytes.length - (head.checkpoints.at(-1)?.ids ?? 0);
    contents.ids = IdTable.of(bytes.subarray(start, start + count * hash.length), hash.length);
    contents.types = new Uint8Array(bytes.subarray(typesAt, typesAt + count));
    contents.lfs = new LfsFacts(head.lfs);
    return contents;
  }

  /**
   * Returns the bytes of the cache file. Call `endAt` after the last `add`, as `decode` takes the number of ids from
   * the last checkpoint.
   */
  encode(): Uint8Array[] {
    const { count, idLength, bytes } = this.ids;
    const head: Head = {
      version: 1,
      checkpoints: this.#checkpoints,
      lfs: this.lfs.encode(),
    };
    return [encodeJson(head), bytes.subarray(0, count * idLength), this.types.subarray(0, count)];
  }

  /** How many of the chain's first bundles have their objects listed here. */
  get bundleCount(): number {
    return this.#checkpoints.at(-1)?.bundles ?? 0;
  }

  has(hex: string): boolean {
    return this.ids.find(Buffer.from(hex, "hex"), 0) >= 0;
  }

  hasCommit(hex: string): boolean {
    return this.types[this.ids.find(Buffer.from(hex, "hex"), 0)] === COMMIT;
  }

  /**
   * Adds a verified pack's objects. The first call takes over the pack's table of ids without copying it, so later
   * calls modify that table.
   */
  add(pack: ProvenMessage): void {
    const { ids, types } = pack.proven;
    if (this.ids.count === 0) [this.ids, this.types] = [ids, types];
    else {
      this.types = withRoom(this.types, this.ids.count + ids.count);
      for (let number = 0; number < ids.count; number++)
        this.types[this.ids.add(ids.bytes, number * ids.idLength)] = types[number];
    }
    this.lfs.addPointers(pack);
  }

  /** Adds a checkpoint, which records that `bundles` hold every object added so far. */
  endAt(bundles: DataFile[]): void {
    this.#checkpoints = [
      ...this.#checkpoints.filter((checkpoint) => checkpoint.bundles < bundles.length),
      { bundles: bundles.length, digest: digestOf(bundles), ids: this.ids.count },
    ];
  }
}
