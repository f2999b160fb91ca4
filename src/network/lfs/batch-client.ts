import * as v from "valibot";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { KiB, Limit } from "../../base/core/limits.js";
import type { Job } from "../../base/jobs/job.js";
import { TransientError } from "../../format/protocol/errors.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import { bodyOf, type RequestBody } from "../transport/connection.js";
import type { HttpRequest, HttpResponse } from "../transport/http-request.js";
import { HttpError } from "../transport/http-session.js";
import { withRetries } from "../transport/waiting.js";
import {
  type Endpoint,
  findEndpoint,
  type GitServer,
  type Link,
  linkSchema,
  type Operation,
} from "./endpoint.js";

/** How many LFS files to download or upload at once. */
export const LFS_TRANSFERS = 8;
const LARGEST_BATCH = 100;
const TOO_LARGE = 413;
const AS_JSON = { accept: "application/vnd.git-lfs+json", "content-type": "application/vnd.git-lfs+json" };
/** The headers that the HTTP client sets itself. They are dropped from the headers that an LFS server asks for. */
const FRAMING_HEADERS = ["transfer-encoding", "content-length", "connection"];

const actionSchema = v.nullish(linkSchema);
const answerSchema = v.object({
  oid: v.string(),
  authenticated: v.nullish(v.boolean()),
  actions: v.nullish(v.object({ download: actionSchema, upload: actionSchema, verify: actionSchema })),
  error: v.nullish(v.object({ code: v.nullish(v.number()), message: v.nullish(v.string()) })),
});
const batchSchema = v.object({ objects: v.array(answerSchema) });

type Answer = v.InferOutput<typeof answerSchema>;

/** The server cannot send or accept one LFS file. The transfer of the other files goes on. */
export class LfsUnavailable extends GitbaleError {
  constructor(reason: string) {
    super("NOT_FOUND", reason);
  }
}

/**
 * Downloads or uploads a set of LFS files. The server's batch API gives a URL for each file, and these URLs expire. So
 * they are requested a hundred at a time, and only when the first file of a batch is needed.
 */
export class LfsBatchClient {
  readonly #job: Job;
  readonly #findEndpoint: () => Promise<Endpoint>;
  readonly #operation: Operation;
  readonly #sizes: ReadonlyMap<string, number>;
  readonly #unasked: Set<string>;
  readonly #answers = new Map<string, Promise<Answer[]>>();
  #endpoint: Endpoint | undefined;
  #batchSize = LARGEST_BATCH;
  /** Set once the LFS server has proved unusable, so that the remaining files fail at once and without a request. */
  #failure: LfsUnavailable | undefined;

  /**
   * `sizes` maps each LFS file's id to its size, in the order of the transfers. `fromRepository` is the URL in the
   * repository's `.lfsconfig`.
   */
  constructor(
    job: Job,
    server: GitServer,
    operation: Operation,
    sizes: ReadonlyMap<string, number>,
    fromRepository?: string,
  ) {
    this.#job = job;
    this.#findEndpoint = () => findEndpoint(job, server, operation, fromRepository);
    this.#operation = operation;
    this.#sizes = sizes;
    this.#unasked = new Set(sizes.keys());
  }

  /**
   * Passes a file's bytes to `take`, which must check their hash. After a broken transfer, `take` is called again from
   * the start.
   */
  download<T>(id: string, take: (blocks: AsyncIterable<Buffer>) => Promise<T>): Promise<T> {
    const size = this.#sizes.get(id) as number;
    const limit = new Limit("GITBALE_MAX_FETCH_SIZE");
    async function* bounded(response: HttpResponse): AsyncGenerator<Buffer> {
      let arrived = 0;
      for await (const block of response.blocks()) {
        arrived += block.length;
        if (arrived > size) throw new LfsUnavailable("the server's copy is larger than its pointer says");
        limit.check(arrived, "the size of an LFS file");
        yield block;
      }
      // Without a length or chunked encoding, HTTP cannot tell a broken connection from the end of the body.
      if (arrived < size && !response.header("content-length") && !response.header("transfer-encoding"))
        throw new TransientError("the transfer was cut short");
    }
    return this.#transfer(id, async ({ actions, authenticated }, begin) => {
      if (!actions?.download) throw new LfsUnavailable("the server does not say where it is");
      const response = await this.#follow(actions.download, authenticated, { method: "GET", headers: {} });
      begin();
      return take(bounded(response)).finally(() => response.close());
    });
  }

  /** Uploads a file unless the server has it. `open` is called only if the file's bytes are needed. */
  upload(id: string, open: () => Promise<RequestBody>): Promise<void> {
    return this.#transfer(id, async ({ actions, authenticated }) => {
      if (!actions?.upload) return;
      const send = async (link: Link, request: Omit<HttpRequest, "url">): Promise<unknown> =>
        (await this.#follow(link, authenticated, request)).readUpTo(KiB);
      const headers = { "content-type": "application/octet-stream" };
      await send(actions.upload, { method: "PUT", headers, body: await open() });
      const body = bodyOf(Buffer.from(JSON.stringify({ oid: id, size: this.#sizes.get(id) })));
      if (actions.verify) await send(actions.verify, { method: "POST", headers: AS_JSON, body });
    });
  }

  /**
   * Transfers one file by calling `move`, with retries. `move` calls `begin` when the file's bytes start to arrive. If
   * the server keeps failing before `begin`, only this file counts as unavailable. If the transfer keeps breaking after
   * `begin`, the whole run fails.
   */
  async #transfer<T>(id: string, move: (answer: Answer, begin: () => void) => Promise<T>): Promise<T> {
    let hasBegun = false;
    let isFirst = true;
    const attempt = async (): Promise<T> => {
      hasBegun = false;
      const mayBeStale = isFirst;
      isFirst = false;
      try {
        return await move(await this.#answerFor(id), () => {
          hasBegun = true;
        });
      } catch (error) {
        if (!(error instanceof HttpError)) throw error;
        // A 401 or 403 on the first try may mean that the file's URL expired early, so the next try asks for a new URL.
        throw mayBeStale && [401, 403].includes(error.status) ? new TransientError(error.message) : error;
      }
    };
    return withRetries(this.#job, attempt).catch((error) => {
      const isTheServers =
        error instanceof HttpError ||
        error.cause instanceof TransientError ||
        (hasCode(error, "REFUSED") && this.#operation === "download");
      throw isTheServers && !hasBegun ? new LfsUnavailable(error.message) : error;
    });
  }

  /** The batch API's answer for one file. An answer is handed out only once, so a retry gets a fresh URL. */
  async #answerFor(id: string, isAsked = this.#answers.has(id)): Promise<Answer> {
    if (!isAsked) this.#askFrom(id);
    const batch = this.#answers.get(id) as Promise<Answer[]>;
    this.#answers.delete(id);
    const answer = (await batch).find(({ oid }) => oid === id);
    if (!answer) throw new LfsUnavailable("the server says nothing of it");
    const { error, actions } = answer;
    if (error) {
      const said = quoteServer(`${error.code ?? ""} ${error.message ?? ""}`);
      const isLost = this.#operation === "download" && [404, 410].includes(error.code ?? 0);
      throw new LfsUnavailable(`the server ${isLost ? "does not have" : "refuses"} it (${said})`);
    }
    const isExpired = (actions?.[this.#operation]?.expires ?? Infinity) < Date.now();
    return isAsked && isExpired ? this.#answerFor(id, false) : answer;
  }

  /** Starts a batch request for `first` and for the next files that the server has not been asked about. */
  #askFrom(first: string): void {
    const ids = [first];
    this.#unasked.delete(first);
    for (const id of this.#unasked) {
      if (ids.length >= this.#batchSize) break;
      ids.push(id);
      this.#unasked.delete(id);
    }
    const batch = this.#ask(ids);
    for (const id of ids) this.#answers.set(id, batch);
  }

  async #ask(ids: string[]): Promise<Answer[]> {
    if (this.#failure) throw this.#failure;
    try {
      return await withRetries(this.#job, () => this.#post(ids));
    } catch (error) {
      if (!(error instanceof GitbaleError) || error.code === "ABORTED") throw error;
      if (error instanceof HttpError && error.status === TOO_LARGE && ids.length > 1) {
        const half = Math.ceil(ids.length / 2);
        this.#batchSize = half;
        return [...(await this.#ask(ids.slice(0, half))), ...(await this.#ask(ids.slice(half)))];
      }
      const where = this.#endpoint ? ` at ${quoteServer(this.#endpoint.url.origin)}` : "";
      const failure = new LfsUnavailable(`the LFS server${where} cannot be used: ${error.message}`);
      // A 413 or 422 concerns only the files of this batch, so later batches are still tried.
      if (!(error instanceof HttpError && [TOO_LARGE, 422].includes(error.status))) this.#failure = failure;
      throw failure;
    }
  }

  async #post(ids: string[]): Promise<Answer[]> {
    if (!this.#endpoint || this.#endpoint.expires < Date.now()) this.#endpoint = await this.#findEndpoint();
    const { session, url, headers } = this.#endpoint;
    const objects = ids.map((oid) => ({ oid, size: this.#sizes.get(oid) }));
    const request = { operation: this.#operation, transfers: ["basic"], objects, hash_algo: "sha256" };
    const response = await session.request({
      method: "POST",
      url: new URL(`${url.origin}${url.pathname.replace(/\/$/, "")}/objects/batch`),
      headers: { ...headers, ...AS_JSON },
      body: bodyOf(Buffer.from(JSON.stringify(request))),
      keepsMethod: true,
    });
    const batch = v.safeParse(batchSchema, await response.json());
    if (batch.success) return batch.output.objects;
    throw new GitbaleError("UNSUPPORTED", "its answer is not one of the batch API");
  }

  /**
   * Makes a request to a URL from the batch API. `authenticated` is true if the server has said that the URL needs no
   * login.
   */
  #follow(
    { url, headers }: Link,
    authenticated: boolean | null | undefined,
    request: Omit<HttpRequest, "url">,
  ): Promise<HttpResponse> {
    const asked = Object.entries(headers).filter(([name]) => !FRAMING_HEADERS.includes(name));
    return (this.#endpoint as Endpoint).session.request({
      ...request,
      url,
      headers: { ...request.headers, ...Object.fromEntries(asked) },
      isAnonymous: authenticated === true,
      keepsMethod: true,
    });
  }
}
