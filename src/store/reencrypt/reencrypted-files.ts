import pLimit from "p-limit";
import type { Job } from "../../base/jobs/job.js";
import { LARGEST_IN_PARALLEL, mapAtOnce } from "../backends/store.js";
import type { Recipients } from "../records/age.js";
import { formatNumbered } from "../records/formats.js";
import { contentOf, type DataFile, filesOf, type Manifest } from "../records/manifest.js";
import { DataWriter, type Write } from "../repositories/data-writer.js";
import type { StoredData } from "../repositories/stored-data.js";
import { DamagedFile, orDamage, type StoredRepository } from "../repositories/stored-repository.js";
import type { ReplacedKeys } from "./replaced-keys.js";

/** What the repositories of one `copy --recipient` have in common. */
export interface NewKeys {
  recipients: Recipients;
  replaced: ReplacedKeys;
  /**
   * The new form of each shared bundle that this run has written or verified, by the bundle's hash in the source store.
   * Forks use the same bundles, and this map saves reading them again for each fork.
   */
  sharedBundles: Map<string, DataFile>;
}

/**
 * Writes the data files of one repository under the new keys. The same content never encrypts to the same bytes, so a
 * file that the target has already, from a fork or an earlier run, is recognised by the hash of its new content.
 */
export class ReencryptedFiles {
  readonly job: Job;
  readonly from: StoredRepository;
  readonly stored: StoredData;
  readonly recipients: Recipients;
  readonly replaced: ReplacedKeys;
  readonly #sharedBundles: NewKeys["sharedBundles"];
  readonly #writers = new Map<number, DataWriter>();
  /** The target's files that are encrypted to the new keys. */
  readonly #known: DataFile[] = [];
  /** The new form of a bundle in an earlier run, by the bundle's path in the source store. */
  readonly #earlierBundles = new Map<string, DataFile>();
  readonly #outcomes = new Map<string, Promise<DataFile>>();
  readonly #described = new Set<string>();
  readonly #inTurn = pLimit(1);

  constructor(
    job: Job,
    from: StoredRepository,
    stored: StoredData,
    { recipients, replaced, sharedBundles }: NewKeys,
  ) {
    this.job = job;
    this.from = from;
    this.stored = stored;
    this.recipients = recipients;
    this.replaced = replaced;
    this.#sharedBundles = sharedBundles;
  }

  get addedBytes(): number {
    return [...this.#writers.values()].reduce((total, { addedBytes }) => total + addedBytes, 0);
  }

  /** Learns which files the target's snapshots `there` have. Call it before any file is written. */
  async learnFrom(there: string[]): Promise<void> {
    const to = this.stored.repository;
    const manifests = (await to.soundManifests(there)).filter(({ encryption }) =>
      this.recipients.are(encryption),
    );
    for (const manifest of manifests) this.#known.push(...filesOf(manifest));
    // A later run goes on after the newest snapshot. A run that was killed goes on before the oldest.
    for (const manifest of new Set([...manifests.slice(0, 1), ...manifests.slice(-1)])) {
      const files = await orDamage(to.allFilesOf(manifest));
      for (const file of files instanceof DamagedFile ? [] : files) this.#known.push(file);
      const [original] = await this.from.soundManifests([manifest.id]);
      if (original) this.#pairBundles(original, manifest);
    }
  }

  /** A re-encrypted snapshot has the same chains as its original, so a large bundle need not be read to find its new form. */
  #pairBundles(original: Manifest, copy: Manifest): void {
    for (const [i, { bundles }] of original.parts.entries())
      if (copy.parts[i]?.bundles.length === bundles.length)
        for (const [j, bundle] of bundles.entries())
          this.#earlierBundles.set(this.from.dataKey(bundle), copy.parts[i].bundles[j]);
  }

  /** The writer for snapshots of a format. A snapshot keeps its format, as in a plain copy. */
  writerFor({ format }: Manifest): DataWriter {
    let writer = this.#writers.get(format);
    if (!writer) {
      const { job, stored, recipients } = this;
      const keys = stored.repository;
      writer = new DataWriter(job, {
        sink: keys.store,
        keys,
        format: formatNumbered(format),
        recipients,
        stored,
      });
      writer.remember(this.#known.filter(({ shared }) => !shared || formatNumbered(format).sharesFiles));
      this.#writers.set(format, writer);
    }
    return writer;
  }

  /** Calls `request` for each item, several at a time if either store is on a server. */
  map<T, R>(items: T[], request: (item: T) => Promise<R>): Promise<R[]> {
    const most = Math.max(this.from.store.requestsAtOnce, this.stored.repository.store.requestsAtOnce);
    return mapAtOnce(most, items, request);
  }

  /** Re-encrypts a list or an archive. Its gzip headers get the new salt. */
  compressed(writer: DataWriter, file: DataFile): Promise<DataFile> {
    return this.#once(writer, file, "compressed", () =>
      writer.putCompressed((write) => this.#pour(this.from.readData(file), write)),
    );
  }

  /** Re-encrypts a file that has no salt, such as an LFS file. It is not even read if the target has its content. */
  unsalted(writer: DataWriter, file: DataFile): Promise<DataFile> {
    return this.#once(
      writer,
      file,
      "unsalted",
      async () =>
        (await writer.findEncrypted(contentOf(file), kindOf(file))) ??
        writer.put((write) => this.#pour(this.from.readData(file), write), kindOf(file)),
    );
  }

  /** Re-encrypts a small file, with the new salt in place of the `oldSaltSize` bytes at its start. */
  salted(writer: DataWriter, file: DataFile, oldSaltSize: number): Promise<DataFile> {
    return this.#once(writer, file, "salted", () =>
      writer.putRepeatable(async (write) => {
        write(this.recipients.salt);
        let unwanted = oldSaltSize;
        await this.#pour(this.from.readData(file), (block) => {
          write(block.subarray(unwanted));
          unwanted = Math.max(0, unwanted - block.length);
        });
      }),
    );
  }

  /** Re-encrypts a bundle, whose new content `blocks` yields. */
  bundle(writer: DataWriter, file: DataFile, blocks: () => AsyncIterable<Uint8Array>): Promise<DataFile> {
    return this.#once(writer, file, "bundle", async () => {
      const checked = file.shared && this.#sharedBundles.get(file.sha256);
      if (checked && (await this.stored.has(checked, Infinity))) {
        this.stored.takeOver(checked);
        return checked;
      }
      const earlier = this.#earlierBundles.get(this.from.dataKey(file));
      const bundle =
        earlier && (await this.stored.has(earlier))
          ? earlier
          : await writer.put((write) => this.#pour(blocks(), write), kindOf(file));
      if (bundle.shared) this.#sharedBundles.set(file.sha256, bundle);
      return bundle;
    });
  }

  /** Whether the target has a sound description of one of its bundles. */
  async isDescribed(bundle: DataFile): Promise<boolean> {
    const { repository } = this.stored;
    if (this.#described.has(bundle.sha256)) return true;
    if ((await orDamage(repository.readDescription(bundle))) instanceof DamagedFile) return false;
    this.#described.add(bundle.sha256);
    return true;
  }

  /**
   * Writes a file in one `form` only once, however many snapshots name it. Each format has its own outcome, as a
   * snapshot of format 1 must not name a shared file.
   */
  #once(writer: DataWriter, file: DataFile, form: string, put: () => Promise<DataFile>): Promise<DataFile> {
    const key = `${writer.format.version} ${form} ${this.from.dataKey(file)}`;
    const write = async (): Promise<DataFile> => {
      const written = await (file.size > LARGEST_IN_PARALLEL ? this.#inTurn(put) : put());
      this.#known.push(written);
      return written;
    };
    const outcome = this.#outcomes.get(key) ?? write();
    this.#outcomes.set(key, outcome);
    return outcome;
  }

  async #pour(blocks: AsyncIterable<Uint8Array>, write: Write): Promise<void> {
    for await (const block of blocks) {
      write(block);
      await this.job.pause();
    }
  }
}

function kindOf({ shared }: DataFile): "shared" | "private" {
  return shared ? "shared" : "private";
}
