/**
 * Hints are small files by which a backup finds shared files that it can reuse. A lost or wrong hint only causes data
 * to be stored twice.
 */
import { hasCode } from "../../base/core/errors.js";
import { putBytes, readSmall, type Store } from "../backends/store.js";
import type { BundleDescription } from "../records/description.js";
import {
  asDataFile,
  type DataFile,
  dataFileSchema,
  type Encryption,
  encodeWithChecksum,
  parseWithChecksum,
  sha256,
} from "../records/manifest.js";
import { SHARED } from "../records/marker.js";
import { fannedOut, listBelow } from "./shared-data.js";

const BUNDLES = `${SHARED}/bundles`;
const ENCRYPTED = `${SHARED}/encrypted`;
const BUNDLE_HINT = /^([0-9a-f]{40,64})-([0-9a-f]{64})$/;

export interface BundleHint {
  /** A tip of the bundle that is not also one of its prerequisites. */
  tip: string;
  sha256: string;
}

export function encryptedHintKey({ recipients }: Encryption, content: string): string {
  return fannedOut(ENCRYPTED, sha256(`${recipients}\n${content}`));
}

/** Reads and writes the hints for one set of public keys, or for unencrypted snapshots. */
export class Hints {
  readonly #store: Store;
  readonly #encryption: Encryption | null;
  readonly #stagingFolder: string;

  constructor(store: Store, encryption: Encryption | null, stagingFolder: string) {
    this.#store = store;
    this.#encryption = encryption;
    this.#stagingFolder = stagingFolder;
  }

  /** The shared bundles of all repositories that have the root commit `root`. */
  async bundlesOf(root: string): Promise<BundleHint[]> {
    const folder = this.#folderOf(root);
    const names =
      this.#store.listNames?.(folder) ?? (await this.#store.list(folder)).files.map(({ name }) => name);
    return names.flatMap((name) => {
      const [, tip, sha256] = BUNDLE_HINT.exec(name) ?? [];
      return tip ? { tip, sha256 } : [];
    });
  }

  async addBundle(root: string, { bundle, tips, prerequisites }: BundleDescription): Promise<void> {
    const old = new Set(prerequisites);
    const tip = tips.find((id) => !old.has(id));
    if (tip && bundle.shared)
      await this.#put(`${this.#folderOf(root)}/${tip}-${bundle.sha256}`, Buffer.alloc(0));
  }

  /** The encrypted shared file whose plain bytes have the SHA-256 `content`, if a hint names one. */
  async encryptedFile(content: string): Promise<DataFile | undefined> {
    if (!this.#encryption) return undefined;
    try {
      const bytes = await readSmall(this.#store, encryptedHintKey(this.#encryption, content));
      const file = parseWithChecksum(bytes, dataFileSchema);
      return file.content === content && file.shared ? asDataFile(file) : undefined;
    } catch (error) {
      if (!hasCode(error, "NOT_FOUND", "DAMAGED")) throw error;
      return undefined;
    }
  }

  async addEncryptedFile(file: DataFile): Promise<void> {
    if (this.#encryption && file.content && file.shared)
      await this.#put(encryptedHintKey(this.#encryption, file.content), encodeWithChecksum(asDataFile(file)));
  }

  #folderOf(root: string): string {
    return `${BUNDLES}/${sha256(`${root}\n${this.#encryption?.recipients ?? ""}`)}`;
  }

  #put(key: string, bytes: Buffer): Promise<void> {
    return putBytes(this.#store, key, bytes, this.#stagingFolder, "never");
  }
}

/**
 * The paths in the store of the hints that lead to no needed file. `needed` holds the hashes of the needed shared
 * files, and the paths of the hints for the needed encrypted files.
 */
export async function uselessHints(store: Store, needed: ReadonlySet<string>): Promise<string[]> {
  const [bundles, encrypted] = [await listBelow(store, BUNDLES), await listBelow(store, ENCRYPTED)];
  return [
    ...bundles.filter(({ name }) => BUNDLE_HINT.test(name) && !needed.has(name.slice(-64))),
    ...encrypted.filter(({ name, key }) => /^[0-9a-f]{64}$/.test(name) && !needed.has(key)),
  ].map(({ key }) => key);
}
