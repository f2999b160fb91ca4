import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import {
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  S3Client,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { GitbaleError } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { readBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import type { ByteRange, Store, StoredFile } from "./store.js";

/** S3's documented limits. */
const MOST_PARTS = 10_000;
const LARGEST_PART = 5 * 1024 * MiB;
const KEYS_A_CALL = 1000;

const PAST_THE_END = 416;

const USUAL_PART = 8 * MiB;
const PARTS_AT_ONCE = 3;
const ATTEMPTS = 5;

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
    if (error?.$metadata?.httpStatusCode !== status) throw error;
    return undefined;
  });
}

/** One for each set of settings, so that a run over many repositories finds its credentials once. */
const clients = new Map<string, Promise<S3Client>>();

async function newClient(): Promise<S3Client> {
  const { env } = process;
  // The SDK's notice about future Node versions is for us, and would fill the users' cron mail.
  env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const region = await new S3Client({}).config.region().catch(() => env.AWS_DEFAULT_REGION || "us-east-1");
  return new S3Client({
    region,
    followRegionRedirects: true,
    // Other servers than Amazon's seldom have a host name for each bucket.
    forcePathStyle: Boolean(env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL),
    maxAttempts: env.AWS_MAX_ATTEMPTS ? undefined : ATTEMPTS,
    requestHandler: { connectionTimeout: 20_000, socketTimeout: 120_000 },
  });
}

export class S3Store implements Store {
  readonly #job: Job;
  readonly #client: S3Client;
  readonly #bucket: string;
  readonly #prefix: string;

  private constructor(job: Job, client: S3Client, bucket: string, prefix: string) {
    this.#job = job;
    this.#client = client;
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
    const settings = JSON.stringify(
      Object.entries(process.env).filter(([name]) => /^AWS_(?!SDK_JS)/.test(name)),
    );
    if (!clients.has(settings)) clients.set(settings, newClient());
    const prefix = path
      .filter(Boolean)
      .map((name) => `${name}/`)
      .join("");
    return new S3Store(job, await (clients.get(settings) as Promise<S3Client>), bucket, prefix);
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
        this.#client.send(command, { abortSignal: this.#job.signal }),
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
    const request = this.#client.send(command, { abortSignal: this.#job.signal });
    const reply = await this.#explained(key, unlessStatus(404, request));
    return reply && { size: reply.ContentLength ?? 0, modified: reply.LastModified?.getTime() ?? Infinity };
  }

  /** The SDK retries a request, but not a body that breaks off. That goes on from where it stopped. */
  async *read(key: string, { start: first = 0, end = Infinity }: ByteRange = {}): AsyncGenerator<Buffer> {
    const { signal } = this.#job;
    // HTTP has no way to ask for no bytes.
    if (first >= end && !(await this.stat(key))) throw this.#missing(key);
    let position = first;
    for (let failures = 0; position < end; failures++) {
      const start = position;
      const isWhole = start === 0 && end === Infinity;
      const command = new GetObjectCommand({
        Bucket: this.#bucket,
        Key: this.#prefix + key,
        Range: isWhole ? undefined : `bytes=${start}-${end === Infinity ? "" : end - 1}`,
      });
      const request = this.#client.send(command, { abortSignal: signal });
      const reply = await this.#explained(
        key,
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
        if (position > start) failures = 0;
        if (failures === ATTEMPTS || signal.aborted) await this.#explained(key, Promise.reject(error));
        await sleep(100 * 2 ** failures);
      }
    }
  }

  stage(): PendingFile {
    return this.#job.scratch.createFile();
  }

  async put(key: string, file: PendingFile): Promise<void> {
    const { fs, signal } = this.#job;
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
    const upload = new Upload({
      client: this.#client,
      params,
      partSize: partSizeFor(file.size),
      queueSize: PARTS_AT_ONCE,
      leavePartsOnError: false,
    });
    await this.#explained(key, upload.done()).finally(() => params.Body.destroy());
  }

  /** It takes no notice of an abort, as it is what cleans up after one. */
  async remove(keys: string[]): Promise<void> {
    for (let start = 0; start < keys.length; start += KEYS_A_CALL) {
      const Objects = keys.slice(start, start + KEYS_A_CALL).map((key) => ({ Key: this.#prefix + key }));
      const command = new DeleteObjectsCommand({ Bucket: this.#bucket, Delete: { Objects, Quiet: true } });
      const [refusal] = (await this.#explained(keys[start], this.#client.send(command))).Errors ?? [];
      if (refusal)
        throw new GitbaleError(
          "IO",
          `s3://${this.#bucket}/${refusal.Key} could not be deleted: ${refusal.Message ?? refusal.Code}`,
        );
    }
  }

  async finish(): Promise<void> {}

  #missing(key: string): GitbaleError {
    return new GitbaleError("NOT_FOUND", `${this.describe(key)} is missing`);
  }

  async #explained<T>(key: string, request: Promise<T>): Promise<T> {
    try {
      return await request;
    } catch (error) {
      this.#job.signal.throwIfAborted();
      if (error instanceof GitbaleError) throw error;
      const { name, message, code } = error as NodeJS.ErrnoException;
      if (name === "NoSuchKey") throw this.#missing(key);
      const advice =
        name === "CredentialsProviderError"
          ? "; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
          : "";
      throw new GitbaleError("IO", `${this.describe(key)}: ${code ?? name}: ${message}${advice}`, {
        cause: error,
      });
    }
  }
}
