import { createHash } from "node:crypto";
import type { GenericSchema } from "valibot";
import { damaged } from "../../base/core/errors.js";
import { BLOCK_SIZE, KiB, LARGE_OBJECT } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { readBlocks, scanBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { Store } from "../backends/store.js";
import { checkListSize } from "../backends/store.js";
import type { Recipients } from "../records/age.js";
import { GzipWriter } from "../records/compression.js";
import type { BundleDescription } from "../records/description.js";
import type { Format } from "../records/formats.js";
import { encodeJson, parseJson } from "../records/json.js";
import { type DataFile, encodeWithChecksum, sha256 } from "../records/manifest.js";
import { Hints } from "../shared/hints.js";
import type { StoredData } from "./stored-data.js";

export type Write = (bytes: Uint8Array) => void;

type Produce = (write: Write) => unknown;
/** Gets the file's local path, before any encryption, and may throw. */
type Approve = (path: string, file: DataFile) => unknown;

/** Below this, JSON in the clear is left as it is for people to read. */
const WORTH_COMPRESSING = 2 * KiB;

/** Who may name a file, and who may read it. */
type Kind = "private" | "shared" | "clear";

/** Adds the data files of one snapshot to a repository in a store, each once, and encrypted if there are recipients. */
export class DataWriter {
  /** The bytes that the store has grown by. */
  addedBytes = 0;
  readonly stored: StoredData;
  readonly format: Format;
  readonly hints: Hints;
  readonly #job: Job;
  readonly #recipients: Recipients | undefined;
  readonly #stagingFolder: string;
  /** Encrypted files by their content, as the same content never encrypts to the same bytes. */
  readonly #encrypted = new Map<string, DataFile>();
  /** The keys of the new files. */
  readonly #added = new Set<string>();

  constructor(job: Job, stored: StoredData, format: Format, recipients: Recipients | undefined) {
    this.#job = job;
    this.stored = stored;
    this.format = format;
    this.#recipients = recipients;
    this.#stagingFolder = `${stored.repository.folder}/data`;
    this.hints = new Hints(this.store, recipients?.encryption ?? null, this.#stagingFolder);
  }

  get store(): Store {
    return this.stored.repository.store;
  }

  get isEncrypted(): boolean {
    return this.#recipients !== undefined;
  }

  /** Files that were encrypted to the same recipients, and need not be stored again. */
  remember(earlier: DataFile[]): void {
    for (const { sha256, size, content, shared } of earlier)
      if (content) this.#encrypted.set(content, { sha256, size, content, shared });
  }

  /** What a restore would refuse must not be called saved. `isClear` is for what a backup must read without a key. */
  async putJson<T>(value: T, schema: GenericSchema<T>, isClear = false): Promise<DataFile> {
    const bytes = encodeJson(value);
    parseJson(bytes, schema);
    const kind = isClear ? "clear" : "private";
    const isPlain = bytes.length < WORTH_COMPRESSING && (isClear || !this.#recipients);
    const produce: Produce = (write) => write(bytes);
    const file = await (isPlain ? this.putRepeatable(produce, kind) : this.putCompressed(produce, kind));
    checkListSize(Math.max(bytes.length, file.size), "a list of the snapshot's refs or ids");
    return file;
  }

  /** As `putRepeatable`, through gzip if the format has that. */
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

  /** As `put`, for what is likely to be small and stored already. That is then never written anywhere. */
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

  /** Stores what `produce` writes, unless the store has it. */
  put(produce: Produce, kind: Kind = "private", approve?: Approve): Promise<DataFile> {
    return this.#put(produce, kind, approve, true);
  }

  /** As `put`. Others find an encrypted bundle by its tips, so it needs no hint by its content. */
  putBundle(produce: Produce, kind: Kind, approve: Approve): Promise<DataFile> {
    return this.#put(produce, kind, approve, !this.#recipients);
  }

  async putDescription(description: BundleDescription): Promise<void> {
    const bytes = encodeWithChecksum(description);
    checkListSize(bytes.length, "the description of a bundle");
    const { repository } = this.stored;
    const key = repository.descriptionKey(description.bundle);
    const staged = this.store.stage(this.#stagingFolder);
    try {
      staged.write(bytes);
      if (this.#added.has(repository.dataKey(description.bundle))) this.#noteAdded(key, staged.size);
      await this.stored.put(key, staged);
    } finally {
      staged.discard();
    }
  }

  /** Removes what this run has added, for a snapshot that will not be. Others may have chosen its shared files. */
  takeBack(): Promise<void> {
    return this.store.remove([...this.#added].filter((key) => key.startsWith(this.#stagingFolder)));
  }

  #recipientsOf(kind: Kind): Recipients | undefined {
    return kind === "clear" ? undefined : this.#recipients;
  }

  /** Where a new file of these bytes goes. */
  #placed(file: DataFile, kind: Kind): DataFile {
    const shared: DataFile = { ...file, shared: true };
    return kind === "shared" && this.format.sharesFiles && !this.stored.isBeingDeleted(shared)
      ? shared
      : file;
  }

  async #find(plain: DataFile, kind: Kind): Promise<DataFile | undefined> {
    const usable = async (file: DataFile | undefined): Promise<DataFile | undefined> =>
      file && (await this.stored.has(file)) ? file : undefined;
    if (!this.#recipientsOf(kind)) return usable(this.#placed(plain, kind));
    const known = this.#encrypted.get(plain.sha256);
    if (kind !== "shared" || !this.format.sharesFiles) return usable(known);
    return (await usable(known?.shared && known)) ?? usable(await this.hints.encryptedFile(plain.sha256));
  }

  async #put(
    produce: Produce,
    kind: Kind,
    approve: Approve | undefined,
    isFoundByContent: boolean,
  ): Promise<DataFile> {
    const { store, stored } = this;
    const recipients = this.#recipientsOf(kind);
    // What is to be encrypted never touches the store.
    const plain = recipients ? this.#job.scratch.createFile() : store.stage(this.#stagingFolder);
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
        file.size > LARGE_OBJECT && this.#job.canUseThreads && store.sync !== undefined;
      if (recipients) {
        const content = file.sha256;
        staged = store.stage(this.#stagingFolder);
        const sha256 = await recipients.encrypt(this.#job, plain.path, content, staged, isWorthOverlapping);
        file = this.#placed({ sha256, size: staged.size, content }, kind);
        this.#encrypted.set(content, file);
      } else {
        const reading = readBack(this.#job, plain, file.sha256);
        await (isWorthOverlapping ? plain.syncDuring(reading) : reading);
        file = this.#placed(file, kind);
      }
      const key = stored.repository.dataKey(file);
      if (recipients || !(await stored.statusOf(file))) this.#noteAdded(key, file.size);
      await stored.put(key, staged);
      if (isFoundByContent) await this.hints.addEncryptedFile(file);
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

export async function readBack(job: Job, staged: PendingFile, sha256: string): Promise<void> {
  const hasher = createHash("sha256");
  for (const block of scanBlocks(job.fs, staged.path)) {
    hasher.update(block);
    await job.pause();
  }
  if (hasher.digest("hex") !== sha256)
    throw damaged(`${staged.path} does not hold what was just written to it`);
}
