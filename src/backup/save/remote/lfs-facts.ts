import type { ObjectStore } from "../../../repository/objects/object-store.js";
import type { ProvenMessage } from "../../../transfer/load/3-index-pack.js";
import { readLfsConfig } from "../../../transfer/remote/lfs-config.js";

export interface EncodedLfsFacts {
  sizes: [string, number][];
  urls: [string, string][];
  head?: { commit: string; blob: string };
}

/**
 * The sizes of LFS files and the LFS server's URL, which a download needs. Both are cached, as they come from Git
 * objects that a later backup does not fetch again.
 */
export class LfsFacts {
  /**
   * The size of each LFS file, by its id. The size is 0 if the server's history no longer has a pointer to the file.
   */
  readonly sizes: Map<string, number>;
  /** The LFS URL in each version of `.lfsconfig`, by the id of the blob. */
  readonly #urls: Map<string, string>;
  #head: EncodedLfsFacts["head"];

  constructor({ sizes, urls, head }: EncodedLfsFacts = { sizes: [], urls: [] }) {
    this.sizes = new Map(sizes);
    this.#urls = new Map(urls);
    this.#head = head;
  }

  encode(): EncodedLfsFacts {
    return { sizes: [...this.sizes], urls: [...this.#urls], head: this.#head };
  }

  addPointers({ links }: ProvenMessage): void {
    for (const { id, size } of links.flatMap(({ lfsPointers }) => lfsPointers)) this.sizes.set(id, size);
  }

  /**
   * Records the blob id and the LFS URL of the `.lfsconfig` in the HEAD `commit`, if `store` has the objects needed to
   * find the file.
   */
  noteHead(store: ObjectStore, commit: string | undefined): void {
    const config = readLfsConfig(store, commit);
    if (!commit || !config) return;
    this.#head = { commit, blob: config.blob };
    if (config.url !== undefined) this.#urls.set(config.blob, config.url);
  }

  /**
   * Returns the LFS URL in a commit's `.lfsconfig`: "" if the commit names no URL, and `undefined` if the answer is
   * not cached.
   */
  urlAt(commit: string | undefined): string | undefined {
    if (commit === undefined) return "";
    return this.#head?.commit === commit ? this.#urls.get(this.#head.blob) : undefined;
  }
}
