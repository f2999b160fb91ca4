import { randomUUID } from "node:crypto";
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
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { readBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { type Download, type RemoteBackend, rangeHeader, type Send } from "../backends/remote-store.js";
import { type Retries, Unavailable } from "../backends/retries.js";
import type { ByteRange, FileStatus, Listing } from "../backends/store.js";
import {
  connectToS3,
  describeFailure,
  isClockSkew,
  isUploadUnknown,
  type S3Connection,
  statusOfFailure,
  translateFailure,
} from "./s3-client.js";
import { fileStatus, type ListPage, listFolderPage } from "./s3-listing.js";

/** S3's documented limits. */
const MOST_PARTS = 10_000;
const LARGEST_PART = 5 * 1024 * MiB;
const KEYS_A_CALL = 1000;

const PAST_THE_END = 416;

const USUAL_PART = 8 * MiB;
const PARTS_AT_ONCE = 3;
/** The name of the metadata by which an upload in parts recognises its own file. */
const UPLOAD_TAG = "gitbale-upload";

/** The part size for a multipart upload: 8 MiB, or more if the file would otherwise have over 10,000 parts. */
export function partSizeFor(size: number): number {
  const partSize = Math.max(USUAL_PART, Math.ceil(size / MOST_PARTS / MiB) * MiB);
  if (partSize > LARGEST_PART)
    throw new GitbaleError(
      "LIMIT",
      `a file of ${size} bytes is over S3's limit of ${MOST_PARTS} parts of 5 GiB`,
    );
  return partSize;
}

/** Awaits a request, and returns `undefined` in place of an error if the server answers with the HTTP `status`. */
function unlessStatus<T>(status: number, request: Promise<T>): Promise<T | undefined> {
  return request.catch((error) => {
    if (statusOfFailure(error) !== status) throw error;
    return undefined;
  });
}

export async function openS3(job: Job, url: string): Promise<RemoteBackend> {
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
  return new S3Backend(job, await connectToS3(job), bucket, prefix);
}

class S3Backend implements RemoteBackend {
  readonly retries: Retries;
  readonly mostKeysToRemove = KEYS_A_CALL;
  readonly #job: Job;
  readonly #connection: S3Connection;
  readonly #client: S3Client;
  readonly #bucket: string;
  readonly #prefix: string;

  constructor(job: Job, connection: S3Connection, bucket: string, prefix: string) {
    this.retries = connection.retries;
    this.#job = job;
    this.#connection = connection;
    this.#client = connection.client;
    this.#bucket = bucket;
    this.#prefix = prefix;
  }

  describe(key = ""): string {
    return `s3://${this.#bucket}/${this.#prefix}${key}`.replace(/\/$/, "");
  }

  async list(
    folder: string,
    cursor: string | undefined,
    abortSignal: AbortSignal,
  ): Promise<Listing & { next?: string }> {
    const request: ListPage = async (query) => {
      const command = new ListObjectsV2Command({ Bucket: this.#bucket, MaxKeys: KEYS_A_CALL, ...query });
      const page = await this.#request(folder, "ListBucket", () =>
        this.#client.send(command, { abortSignal }),
      );
      // An incomplete listing must fail, or `forget` would miss snapshots and delete the files that they need.
      if (page.IsTruncated && !page.NextContinuationToken)
        throw new GitbaleError("IO", `${this.describe(folder)}: the server cut a listing short`);
      return page;
    };
    const Prefix = this.#prefix + (folder && `${folder}/`);
    return listFolderPage(this.#connection, request, { folder, Prefix, cursor });
  }

  async stat(key: string, abortSignal: AbortSignal): Promise<FileStatus | undefined> {
    const command = new HeadObjectCommand(this.#objectOf(key));
    const reply = await this.#request(key, "GetObject", () =>
      unlessStatus(404, this.#client.send(command, { abortSignal })),
    );
    return reply && fileStatus(reply.ContentLength, reply.LastModified);
  }

  async read(
    key: string,
    { start, end }: Required<ByteRange>,
    abortSignal: AbortSignal,
  ): Promise<Download | undefined> {
    const Range = rangeHeader({ start, end });
    const command = new GetObjectCommand({ ...this.#objectOf(key), Range });
    const reply = await this.#request(key, "GetObject", () =>
      unlessStatus(PAST_THE_END, this.#client.send(command, { abortSignal })),
    );
    if (!reply) return { size: 0, blocks: [] };
    const body = reply.Body as Readable;
    if (Range && !reply.ContentRange?.startsWith(`bytes ${start}-`)) return void body.destroy();
    return { size: reply.ContentLength ?? Infinity, blocks: blocksOf(body) };
  }

  async put(key: string, file: PendingFile, send: Send, cleanUp: Send): Promise<void> {
    const sendCommand = (command: PutObjectCommand): Promise<unknown> =>
      command instanceof AbortMultipartUploadCommand
        ? // The upload is gone already if the reply to an earlier try was lost.
          cleanUp((abortSignal) =>
            this.#request(key, "PutObject", () =>
              unlessStatus(404, this.#client.send(command, { abortSignal })),
            ),
          )
        : send((abortSignal) =>
            this.#request(key, "PutObject", () => this.#client.send(command, { abortSignal })),
          );
    if (file.size <= USUAL_PART) {
      const Body = Buffer.concat([...readBlocks(this.#job.fs, file.path)]);
      await sendCommand(new PutObjectCommand({ ...this.#objectOf(key), Body }));
      return;
    }
    // If the reply to the last request of an upload is lost, the server no longer knows the upload when that request is
    // repeated. The file's size does not prove success, as the upload may replace a damaged file. So each upload leaves
    // a random tag on its file. A file without that tag is uploaded once more.
    const tag = randomUUID();
    const head = new HeadObjectCommand(this.#objectOf(key));
    const isStored = async (): Promise<boolean> => {
      const reply = await send((abortSignal) =>
        this.#request(key, "GetObject", () => unlessStatus(404, this.#client.send(head, { abortSignal }))),
      );
      return reply?.Metadata?.[UPLOAD_TAG] === tag && reply.ContentLength === file.size;
    };
    await this.#putInParts(key, file, tag, sendCommand).catch(async (error) => {
      if (!isUploadUnknown(error)) throw error;
      if (!(await isStored())) await this.#putInParts(key, file, tag, sendCommand);
    });
  }

  async #putInParts(
    key: string,
    file: PendingFile,
    tag: string,
    sendCommand: (command: PutObjectCommand) => Promise<unknown>,
  ): Promise<void> {
    const { fs, signal } = this.#job;
    // An abort makes the upload's input stream throw. The SDK then removes the parts that it has uploaded, before it
    // reports the failure.
    function* blocks(): Generator<Buffer> {
      for (const block of readBlocks(fs, file.path)) {
        signal.throwIfAborted();
        yield block;
      }
    }
    const Body = Readable.from(blocks(), { objectMode: false });
    const upload = new Upload({
      client: Object.create(this.#client, { send: { value: sendCommand } }),
      params: { ...this.#objectOf(key), Body, Metadata: { [UPLOAD_TAG]: tag } },
      partSize: partSizeFor(file.size),
      queueSize: PARTS_AT_ONCE,
      leavePartsOnError: false,
    });
    await this.#request(key, "PutObject", () => upload.done()).finally(() => Body.destroy());
  }

  async remove(keys: string[], abortSignal: AbortSignal): Promise<void> {
    const Objects = keys.map((key) => ({ Key: this.#prefix + key }));
    // A single file is deleted with DeleteObject, as some servers allow DeleteObjects only with rights to the whole
    // bucket.
    const command =
      keys.length === 1
        ? new DeleteObjectCommand(this.#objectOf(keys[0]))
        : new DeleteObjectsCommand({ Bucket: this.#bucket, Delete: { Objects, Quiet: true } });
    const reply = await this.#request(keys[0], "DeleteObject", () =>
      this.#client.send(command as DeleteObjectsCommand, { abortSignal }),
    ).catch((error) => {
      // Some servers refuse to delete a missing file, as when the reply to an earlier try was lost.
      if (keys.length > 1 || !hasCode(error, "NOT_FOUND")) throw error;
    });
    const refusal = reply?.Errors?.find(({ Code }) => Code !== "NoSuchKey");
    if (refusal)
      throw new GitbaleError(
        "IO",
        `s3://${this.#bucket}/${refusal.Key} could not be deleted: ${refusal.Message || refusal.Code} (s3:DeleteObject)`,
      );
  }

  #objectOf(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: this.#prefix + key };
  }

  #request<T>(key: string, permission: string, send: () => Promise<T>): Promise<T> {
    return send()
      .catch((error) => (isClockSkew(error) ? send() : Promise.reject(error)))
      .catch((error) => {
        throw error instanceof GitbaleError ? error : translateFailure(error, this.describe(key), permission);
      });
  }
}

/** Yields a download's blocks. Any error becomes `Unavailable`, so that the download is resumed. */
async function* blocksOf(body: Readable): AsyncGenerator<Buffer> {
  try {
    yield* body;
  } catch (error) {
    throw new Unavailable("disconnected", describeFailure(error, "GetObject"), error);
  }
}
