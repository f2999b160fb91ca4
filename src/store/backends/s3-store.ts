import { Readable } from "node:stream";
import {
  AbortMultipartUploadCommand,
  DeleteObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  type S3Client,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { GitbaleError } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { readBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { describeFailure, S3Connection, statusOfFailure } from "./s3-client.js";
import type { ByteRange, Store, StoredFile } from "./store.js";

/** S3's documented limits. */
const MOST_PARTS = 10_000;
const LARGEST_PART = 5 * 1024 * MiB;
const KEYS_A_CALL = 1000;

const PAST_THE_END = 416;

const USUAL_PART = 8 * MiB;
const PARTS_AT_ONCE = 3;
const CLEAN_UP_MS = 5000;

export function partSizeFor(size: number): number {
  const partSize = Math.max(USUAL_PART, Math.ceil(size / MOST_PARTS / MiB) * MiB);
  if (partSize > LARGEST_PART)
    throw new GitbaleError(
      "LIMIT",
      `a file of ${size} bytes is over S3's limit of ${MOST_PARTS} parts of 5 GiB`,
    );
  return partSize;
}

/** For an HTTP status that is an answer, and no failure. */
function unlessStatus<T>(status: number, request: Promise<T>): Promise<T | undefined> {
  return request.catch((error) => {
    if (statusOfFailure(error) !== status) throw error;
    return undefined;
  });
}

export class S3Store implements Store {
  readonly isRemote = true;
  readonly #job: Job;
  readonly #connection: S3Connection;
  readonly #bucket: string;
  readonly #prefix: string;

  private constructor(job: Job, connection: S3Connection, bucket: string, prefix: string) {
    this.#job = job;
    this.#connection = connection;
    this.#bucket = bucket;
    this.#prefix = prefix;
  }

  static async open(job: Job, url: string): Promise<S3Store> {
    const [bucket, ...path] = url.slice("s3://".length).split("/");
    if (!/^[\w.-]+$/.test(bucket))
      throw new GitbaleError(
        "USAGE",
        "an S3 store is written s3://bucket/prefix, with its keys in the environment",
      );
    const prefix = path
      .filter(Boolean)
      .map((name) => `${name}/`)
      .join("");
    return new S3Store(job, await S3Connection.get(), bucket, prefix);
  }

  describe(key = ""): string {
    return `s3://${this.#bucket}/${this.#prefix}${key}`.replace(/\/$/, "");
  }

  async list(folder: string): Promise<{ files: StoredFile[]; folders: string[] }> {
    const Prefix = this.#prefix + (folder && `${folder}/`);
    const files: StoredFile[] = [];
    const folders = new Set<string>();
    let ContinuationToken: string | undefined;
    do {
      const command = new ListObjectsV2Command({
        Bucket: this.#bucket,
        Prefix,
        Delimiter: "/",
        MaxKeys: KEYS_A_CALL,
        ContinuationToken,
      });
      const page = await this.#explained(
        folder,
        "ListBucket",
        this.#send((client, options) => client.send(command, options)),
      );
      for (const { Key = "", Size = 0, LastModified } of page.Contents ?? []) {
        if (Key !== Prefix)
          files.push({
            name: Key.slice(Prefix.length),
            size: Size,
            modified: LastModified?.getTime() ?? Infinity,
          });
      }
      for (const common of page.CommonPrefixes ?? [])
        folders.add((common.Prefix ?? "").slice(Prefix.length, -1));
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
      // A short list would make `forget` take needed files for garbage.
      if (page.IsTruncated && !ContinuationToken)
        throw new GitbaleError("IO", `${this.describe(folder)}: the server cut a listing short`);
    } while (ContinuationToken);
    return { files, folders: [...folders] };
  }

  async stat(key: string): Promise<Omit<StoredFile, "name"> | undefined> {
    const command = new HeadObjectCommand({ Bucket: this.#bucket, Key: this.#prefix + key });
    const request = this.#send((client, options) => client.send(command, options));
    const reply = await this.#explained(key, "GetObject", unlessStatus(404, request));
    return reply && { size: reply.ContentLength ?? 0, modified: reply.LastModified?.getTime() ?? Infinity };
  }

  /** A body that breaks off goes on from where it stopped. */
  async *read(key: string, { start: first = 0, end = Infinity }: ByteRange = {}): AsyncGenerator<Buffer> {
    const { signal } = this.#job;
    // HTTP has no way to ask for no bytes.
    if (first >= end && !(await this.stat(key))) throw this.#missing(key);
    let position = first;
    let since = 0;
    for (let failures = 0; position < end; failures++) {
      const start = position;
      const isWhole = start === 0 && end === Infinity;
      const command = new GetObjectCommand({
        Bucket: this.#bucket,
        Key: this.#prefix + key,
        Range: isWhole ? undefined : `bytes=${start}-${end === Infinity ? "" : end - 1}`,
      });
      const request = this.#send((client, options) => client.send(command, options));
      const reply = await this.#explained(
        key,
        "GetObject",
        start === first ? unlessStatus(PAST_THE_END, request) : request,
      );
      if (!reply) return;
      if (!isWhole && !reply.ContentRange?.startsWith(`bytes ${start}-`)) {
        (reply.Body as Readable).destroy();
        throw new GitbaleError(
          "IO",
          `${this.describe(key)}: ${start > first ? "the download broke off, and the server cannot resume it" : "the server cannot send a part of a file"}`,
        );
      }
      if (start === first) end = Math.min(end, start + (reply.ContentLength ?? Infinity));
      try {
        for await (const block of reply.Body as Readable) {
          // Some servers send more than the range.
          const wanted = block.subarray(0, Math.min(block.length, end - position));
          position += wanted.length;
          yield wanted;
          if (wanted.length < block.length) return;
        }
        if (end === Infinity) return;
        if (position < end) throw new Error("the reply ended early");
      } catch (error) {
        if (position > start || failures === 0) [failures, since] = [0, performance.now()];
        if (!(await this.#connection.pause(since, failures, signal)))
          await this.#explained(key, "GetObject", Promise.reject(error));
      }
    }
  }

  stage(): PendingFile {
    return this.#job.scratch.createFile();
  }

  async put(key: string, file: PendingFile): Promise<void> {
    const { fs, signal } = this.#job;
    if (file.size <= USUAL_PART) {
      const Body = Buffer.concat([...readBlocks(fs, file.path)]);
      const command = new PutObjectCommand({ Bucket: this.#bucket, Key: this.#prefix + key, Body });
      await this.#explained(
        key,
        "PutObject",
        this.#send((client, options) => client.send(command, options)),
      );
      return;
    }
    // An abort fails the body, so that the upload removes its parts before it ends.
    function* blocks(): Generator<Buffer> {
      for (const block of readBlocks(fs, file.path)) {
        signal.throwIfAborted();
        yield block;
      }
    }
    const params = {
      Bucket: this.#bucket,
      Key: this.#prefix + key,
      Body: Readable.from(blocks(), { objectMode: false }),
    };
    const { client } = this.#connection;
    const send = (command: PutObjectCommand): Promise<unknown> =>
      command instanceof AbortMultipartUploadCommand
        ? this.#cleanUp((abortSignal) => client.send(command, { abortSignal }))
        : this.#send((_, options) => client.send(command, options));
    const upload = new Upload({
      client: Object.create(client, { send: { value: send } }),
      params,
      partSize: partSizeFor(file.size),
      queueSize: PARTS_AT_ONCE,
      leavePartsOnError: false,
    });
    await this.#explained(key, "PutObject", upload.done()).finally(() => params.Body.destroy());
  }

  async remove(keys: string[]): Promise<void> {
    for (let start = 0; start < keys.length; start += KEYS_A_CALL) {
      const Objects = keys.slice(start, start + KEYS_A_CALL).map((key) => ({ Key: this.#prefix + key }));
      // Some servers judge a request for several keys by the bucket's rights, and not by each key's.
      const command =
        Objects.length === 1
          ? new DeleteObjectCommand({ Bucket: this.#bucket, ...Objects[0] })
          : new DeleteObjectsCommand({ Bucket: this.#bucket, Delete: { Objects, Quiet: true } });
      const request = this.#cleanUp((abortSignal) =>
        this.#connection.client.send(command as DeleteObjectsCommand, { abortSignal }),
      );
      const [refusal] = (await this.#explained(keys[start], "DeleteObject", request)).Errors ?? [];
      if (refusal)
        throw new GitbaleError(
          "IO",
          `s3://${this.#bucket}/${refusal.Key} could not be deleted: ${refusal.Message || refusal.Code} (s3:DeleteObject)`,
        );
    }
  }

  async finish(): Promise<void> {}

  #send<T>(request: (client: S3Client, options: { abortSignal: AbortSignal }) => Promise<T>): Promise<T> {
    const { signal } = this.#job;
    return this.#connection.persist(() => request(this.#connection.client, { abortSignal: signal }), signal);
  }

  /** A request that clears up after an abort gets a few seconds more, and no second try. */
  async #cleanUp<T>(request: (abortSignal: AbortSignal) => Promise<T>): Promise<T> {
    const { signal } = this.#job;
    const late = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    const startTimer = (): void => {
      timer = setTimeout(() => late.abort(), CLEAN_UP_MS);
    };
    if (signal.aborted) startTimer();
    signal.addEventListener("abort", startTimer);
    try {
      return await this.#connection.persist(() => request(late.signal), signal);
    } finally {
      signal.removeEventListener("abort", startTimer);
      clearTimeout(timer);
    }
  }

  #missing(key: string): GitbaleError {
    return new GitbaleError("NOT_FOUND", `${this.describe(key)} is missing`);
  }

  async #explained<T>(key: string, permission: string, request: Promise<T>): Promise<T> {
    try {
      return await request;
    } catch (error) {
      this.#job.signal.throwIfAborted();
      if (error instanceof GitbaleError) throw error;
      if ((error as Error).name === "NoSuchKey") throw this.#missing(key);
      throw new GitbaleError("IO", `${this.describe(key)}: ${describeFailure(error, `s3:${permission}`)}`, {
        cause: error,
      });
    }
  }
}
