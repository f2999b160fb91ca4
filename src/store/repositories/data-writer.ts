import { createHash } from "node:crypto";
import type { GenericSchema } from "valibot";
import { damaged } from "../../base/core/errors.js";
import { BLOCK_SIZE, KiB, LARGE_OBJECT } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { readBlocks, scanBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { checkListSize, type Sink } from "../backends/store.js";
import type { Recipients } from "../records/age.js";
import { GzipWriter } from "../records/compression.js";
import type { BundleDescription } from "../records/description.js";
import type { Format } from "../records/formats.js";
import { encodeJson, parseJson } from "../records/json.js";
import {
  type Coverage,
  coverageSchema,
  type DataFile,
  encodeWithChecksum,
  type ListedFile,
  lfsListSchema,
  type Part,
  sha256,
} from "../records/manifest.js";
import { Hints } from "../shared/hints.js";
import type { RepositoryKeys } from "./repository-keys.js";
import type { StoredData } from "./stored-data.js";

export type Write = (bytes: Uint8Array) => void;

type Produce = (write: Write) => unknown;
/** Checks a file before it is encrypted and stored, and throws if it is wrong. */
type Approve = (path: string, file: DataFile) => unknown;

/** Unencrypted JSON below this size is not compressed, so that people can read it. */
const WORTH_COMPRESSING = 2 * KiB;

/**
 * Where a file goes, and whether it is encrypted. A "private" file goes into the repository's own folder, and a
 * "shared" file where other repositories may use it too. A "clear" file is a private file that is never encrypted,
 * because later backups must read it without a decryption key.
 */
type Kind = "private" | "shared" | "clear";

export interface WriterTarget {
  sink: Sink;
  keys: RepositoryKeys;
  format: Format;
  recipients: Recipients | undefined;
  /** The files that the store has already. Absent for an archive, which starts empty. */
  stored?: StoredData;
}

/** Writes the data files of one snapshot, each once, and encrypted if there are recipients. */
export class DataWriter {
  /** The bytes that the store has grown by. */
  addedBytes = 0;
  readonly sink: Sink;
  readonly keys: RepositoryKeys;
  readonly format: Format;
  readonly recipients: Recipients | undefined;
  readonly stored: StoredData | undefined;
  /**
   * Reads and writes the hint files, by which a backup finds the shared files of other repositories. Unset for a tar
   * archive, and if the store's format has no shared files.
   */
  readonly hints: Hints | undefined;
  readonly #job: Job;
  readonly #stagingFolder: string;
  /**
   * The known encrypted files, by the hash of their unencrypted content. The same content never encrypts to the same
   * bytes, so a file's own hash cannot reveal a duplicate.
   */
  readonly #encrypted = new Map<string, DataFile>();
  /** The paths in the store of the new files. */
  readonly #added = new Set<string>();

  constructor(job: Job, { sink, keys, format, recipients, stored }: WriterTarget) {
    this.#job = job;
    this.sink = sink;
    this.keys = keys;
    this.format = format;
    this.recipients = recipients;
    this.stored = stored;
    this.#stagingFolder = `${keys.folder}/data`;
    if (stored && format.sharesFiles)
      this.hints = new Hints(stored.repository.store, recipients?.encryption ?? null, this.#stagingFolder);
  }

  /**
   * Whether the store or archive has `file` already, so that the snapshot can refer to it without writing it.
   * `StoredData.has` explains `trustedUntil`.
   */
  async has(file: DataFile, trustedUntil?: number): Promise<boolean> {
    return this.stored?.has(file, trustedUntil) ?? this.#added.has(this.keys.dataKey(file));
  }

  /**
   * Remembers files that earlier backups encrypted with the same public keys, so that their content is not stored
   * again.
   */
  remember(earlier: DataFile[]): void {
    for (const { sha256, size, content, shared } of earlier)
      if (content) this.#encrypted.set(content, { sha256, size, content, shared });
  }

  /** Looks for a sound stored file that is encrypted to the recipients, and whose content has this SHA-256. */
  async findEncrypted(content: string, kind: Kind): Promise<DataFile | undefined> {
    const known = this.#encrypted.get(content);
    if (kind !== "shared" || !this.hints) return this.#usable(known);
    return (
      (await this.#usable(known?.shared && known)) ?? this.#usable(await this.hints.encryptedFile(content))
    );
  }

  /**
   * Stores `value` as JSON. It is checked against `schema` first, as a backup must not save what a restore would
   * refuse.
   */
  async putJson<T>(value: T, schema: GenericSchema<T>, kind: Kind = "private"): Promise<DataFile> {
    const bytes = encodeJson(value);
    parseJson(bytes, schema);
    const isPlain = bytes.length < WORTH_COMPRESSING && !this.#recipientsOf(kind);
    const produce: Produce = (write) => write(bytes);
    const file = await (isPlain ? this.putRepeatable(produce, kind) : this.putCompressed(produce, kind));
    checkListSize(Math.max(bytes.length, file.size), "a list of the snapshot's refs or ids");
    return file;
  }

  /** Like `putRepeatable`, but compresses the content with gzip if the store's format allows. */
  async putCompressed(produce: Produce, kind: Kind = "private"): Promise<DataFile> {
    if (!this.format.compresses) return this.putRepeatable(produce, kind);
    const salt = this.#recipientsOf(kind)?.salt.toString("hex");
    const file = await this.putRepeatable(async (write) => {
      const gzip = new GzipWriter(write, salt);
      await produce((bytes) => gzip.write(bytes));
      gzip.flush();
    }, kind);
    return { ...file, gzip: true };
  }

  /**
   * Like `put`, for content that is likely to be small and stored already. Small content is hashed in memory, so no
   * temporary file is written if the store has the content.
   */
  async putRepeatable(produce: Produce, kind: Kind = "private"): Promise<DataFile> {
    const blocks: Uint8Array[] = [];
    let size = 0;
    let spool: PendingFile | undefined;
    try {
      await produce((bytes) => {
        size += bytes.length;
        blocks.push(bytes);
        if (size <= BLOCK_SIZE) return;
        spool ??= this.#job.scratch.createFile();
        for (const block of blocks.splice(0)) spool.write(block);
      });
      const path = spool?.path;
      if (path === undefined) {
        const bytes = Buffer.concat(blocks);
        const known = await this.#find({ sha256: sha256(bytes), size }, kind);
        return known ?? (await this.put((write) => write(bytes), kind));
      }
      return await this.put(async (write) => {
        for (const block of readBlocks(this.#job.fs, path)) {
          write(block);
          await this.#job.pause();
        }
      }, kind);
    } finally {
      spool?.discard();
    }
  }

  /** Stores the bytes that `produce` writes as a data file, unless the store already has the same content. */
  put(produce: Produce, kind: Kind = "private", approve?: Approve): Promise<DataFile> {
    return this.#put(produce, kind, approve, true);
  }

  /**
   * Like `put`, for a bundle. An encrypted bundle is neither looked up nor recorded by the hash of its content, as
   * other encrypted files are. Forks do not need that hash, since they find a bundle by its tips.
   */
  putBundle(produce: Produce, kind: Kind, approve?: Approve): Promise<DataFile> {
    return this.#put(produce, kind, approve, !this.recipients);
  }

  /**
   * Stores the record of what a chain of bundles holds. Like the list of LFS files, it is not encrypted, as the next
   * backup must read it without a decryption key. A record that lists no ids is too small to be worth a file, and is
   * returned to go into the manifest itself.
   */
  async putCoverage(coverage: Coverage): Promise<Part["coverage"]> {
    const ids = coverage.tips.length + coverage.lfsIds.length + (coverage.gitlinks?.length ?? 0);
    return this.format.splitsLists && ids === 0 ? coverage : this.putJson(coverage, coverageSchema, "clear");
  }

  async putLfsList(files: ListedFile[]): Promise<Part["lfs"]> {
    return files.length > 0 ? this.putJson(files, lfsListSchema, "clear") : null;
  }

  /** Stores the unencrypted file beside a bundle that lists the bundle's tips and prerequisites. */
  async putDescription(description: BundleDescription): Promise<void> {
    const bytes = encodeWithChecksum(description);
    checkListSize(bytes.length, "the description of a bundle");
    const key = this.keys.descriptionKey(description.bundle);
    const staged = this.sink.stage(this.#stagingFolder);
    try {
      staged.write(bytes);
      if (this.#added.has(this.keys.dataKey(description.bundle))) this.#noteAdded(key, staged.size);
      await this.#store(key, staged);
    } finally {
      staged.discard();
    }
  }

  /**
   * The store paths of the new files in the repository's own folder. A failed backup may remove these files, as no
   * other repository can use them.
   */
  get addedPrivateKeys(): string[] {
    return [...this.#added].filter((key) => key.startsWith(this.#stagingFolder));
  }

  #store(key: string, staged: PendingFile): Promise<void> {
    return (this.stored ?? this.sink).put(key, staged);
  }

  #recipientsOf(kind: Kind): Recipients | undefined {
    return kind === "clear" ? undefined : this.recipients;
  }

  /**
   * Returns `file` with `shared` set if `kind` is "shared". The file stays private if the format has no shared files,
   * or if a `forget` is deleting the shared file with the same hash.
   */
  #placed(file: DataFile, kind: Kind): DataFile {
    const shared: DataFile = { ...file, shared: true };
    return kind === "shared" && this.hints && !this.stored?.isBeingDeleted(shared) ? shared : file;
  }

  /** Looks for a sound stored file with the content that `plain` describes. */
  async #find(plain: DataFile, kind: Kind): Promise<DataFile | undefined> {
    return this.#recipientsOf(kind)
      ? this.findEncrypted(plain.sha256, kind)
      : this.#usable(this.#placed(plain, kind));
  }

  async #usable(file: DataFile | undefined): Promise<DataFile | undefined> {
    return file && (await this.has(file)) ? file : undefined;
  }

  async #put(
    produce: Produce,
    kind: Kind,
    approve: Approve | undefined,
    isFoundByContent: boolean,
  ): Promise<DataFile> {
    const { sink, stored } = this;
    const recipients = this.#recipientsOf(kind);
    // Content that is to be encrypted is staged outside the store, which must never hold it in the clear.
    const plain = recipients ? this.#job.scratch.createFile() : sink.stage(this.#stagingFolder);
    let staged = plain;
    try {
      const hasher = createHash("sha256");
      await produce((bytes) => {
        plain.write(bytes);
        hasher.update(bytes);
      });
      let file: DataFile = { sha256: hasher.digest("hex"), size: plain.size };
      await approve?.(plain.path, file);
      const known = isFoundByContent && (await this.#find(file, kind));
      if (known) return known;
      const isWorthOverlapping =
        file.size > LARGE_OBJECT && this.#job.canUseThreads && sink.sync !== undefined;
      if (recipients) {
        const content = file.sha256;
        staged = sink.stage(this.#stagingFolder);
        const sha256 = await recipients.encrypt(this.#job, plain.path, content, staged, isWorthOverlapping);
        file = this.#placed({ sha256, size: staged.size, content }, kind);
        this.#encrypted.set(content, file);
      } else {
        const reading = readBack(this.#job, plain, file.sha256);
        await (isWorthOverlapping ? plain.syncDuring(reading) : reading);
        file = this.#placed(file, kind);
      }
      const key = this.keys.dataKey(file);
      if (recipients || !(await stored?.statusOf(file))) this.#noteAdded(key, file.size);
      await this.#store(key, staged);
      if (isFoundByContent) await this.hints?.addEncryptedFile(file);
      return file;
    } finally {
      plain.discard();
      staged.discard();
    }
  }

  #noteAdded(key: string, size: number): void {
    if (!this.#added.has(key)) this.addedBytes += size;
    this.#added.add(key);
  }
}

/** Reads a staged file again, to catch a disk or memory that has changed it. */
export async function readBack(job: Job, staged: PendingFile, sha256: string): Promise<void> {
  const hasher = createHash("sha256");
  for (const block of scanBlocks(job.fs, staged.path)) {
    hasher.update(block);
    await job.pause();
  }
  if (hasher.digest("hex") !== sha256)
    throw damaged(`${staged.path} does not hold what was just written to it`);
}
