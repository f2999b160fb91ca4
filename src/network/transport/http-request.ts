/** Makes one HTTP request, through the user's proxy and with the user's certificates. */
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import type { Dispatcher } from "undici";
import { GitbaleError } from "../../base/core/errors.js";
import { sized } from "../../base/core/format.js";
import { MiB, SMALL_BLOCK_SIZE } from "../../base/core/limits.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { AGENT } from "../../format/protocol/advertisement.js";
import { TransientError } from "../../format/protocol/errors.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import { timeoutMs } from "../settings/timeouts.js";
import type { RequestBody } from "./connection.js";
import { type Route, routeTo } from "./http-route.js";
import { readWithTimeout, ServerTimeout } from "./waiting.js";

const LARGEST_JSON = 64 * MiB;

export interface HttpRequest {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  url: URL;
  /** Header names must be in lower case. */
  headers: Record<string, string>;
  body?: RequestBody;
  /** Set if the server may work for any time before it answers. The caller must then end a hung request itself. */
  isSlow?: boolean;
}

/** A server's response. The caller must read its body to the end or call `close`, to free the connection. */
export class HttpResponse {
  readonly url: URL;
  readonly status: number;
  readonly #data: Dispatcher.ResponseData;
  readonly #job: Job;

  constructor(job: Job, url: URL, data: Dispatcher.ResponseData) {
    this.url = url;
    this.status = data.statusCode;
    this.#data = data;
    this.#job = job;
    data.body.on("error", () => {});
  }

  get isSuccess(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  header(name: string): string | undefined {
    return this.#data.headers[name]?.toString();
  }

  /** Each value of a header that may come several times. */
  headerList(name: string): string[] {
    return [this.#data.headers[name] ?? []].flat();
  }

  async *blocks(): AsyncGenerator<Buffer> {
    const { body } = this.#data;
    const isCompressed = /^(x-)?gzip$/i.test(this.header("content-encoding") ?? "");
    try {
      yield* readWithTimeout(this.#job, isCompressed ? pipeline(body, createGunzip(), () => {}) : body);
    } catch (error) {
      this.#job.signal.throwIfAborted();
      throw error instanceof GitbaleError ? error : new TransientError("the transfer was cut short");
    } finally {
      this.close();
    }
  }

  /** Reads the body until it ends or is longer than `most` bytes. The result may exceed `most` by one block. */
  async readUpTo(most: number): Promise<Buffer> {
    const blocks: Buffer[] = [];
    let size = 0;
    for await (const block of this.blocks()) {
      blocks.push(block);
      size += block.length;
      if (size > most) break;
    }
    return Buffer.concat(blocks);
  }

  /** Parses the body as JSON. Returns `undefined` if the body is not JSON. */
  async json(): Promise<unknown> {
    const bytes = await this.readUpTo(LARGEST_JSON);
    if (bytes.length > LARGEST_JSON)
      throw new GitbaleError("LIMIT", `the server's answer is over the limit of ${sized(LARGEST_JSON)}`);
    try {
      return JSON.parse(bytes.toString());
    } catch {
      return undefined;
    }
  }

  close(): void {
    this.#data.body.destroy();
  }
}

/** `httpConfig` holds the `http.*` settings of Git's config that apply to the URL. */
export async function send(
  job: Job,
  httpConfig: Config,
  { method, url, headers, body, isSlow }: HttpRequest,
): Promise<HttpResponse> {
  const { signal } = job;
  // The request needs a timer of its own. undici's timeout restarts at each 1xx response, and does not run at all while
  // undici waits for a silent proxy.
  const giveUp = new AbortController();
  const timer = setTimeout(
    () => setImmediate(() => isWaiting && !isSlow && giveUp.abort(new ServerTimeout(job))),
    timeoutMs(job),
  );
  let isWaiting = true;
  function* inPieces(blocks: Iterable<Buffer>): Generator<Buffer> {
    for (const block of blocks)
      for (let at = 0; at < block.length; at += SMALL_BLOCK_SIZE) {
        if (isWaiting) timer.refresh();
        yield block.subarray(at, at + SMALL_BLOCK_SIZE);
      }
  }
  let route: Route | undefined;
  try {
    route = await routeTo(job, url, httpConfig);
    const answer = route.dispatcher.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method,
      headers: {
        "user-agent": job.setting("GIT_HTTP_USER_AGENT") || httpConfig.get("useragent") || AGENT,
        ...headers,
        ...(body && { "content-length": String(body.size) }),
      },
      body: body && Readable.from(inPieces(body.blocks()), { highWaterMark: 1 }),
      signal: giveUp.signal,
    });
    return new HttpResponse(job, url, await unlessAborted(unlessAborted(answer, giveUp.signal), signal));
  } catch (error) {
    if (signal.aborted || giveUp.signal.aborted) route?.abandon();
    giveUp.abort();
    signal.throwIfAborted();
    throw error instanceof GitbaleError ? error : connectionFailure(job, error as NodeJS.ErrnoException, url);
  } finally {
    isWaiting = false;
    clearTimeout(timer);
  }
}

/**
 * Explains a failed connection. The original error is not kept as the cause, since it may hold the request's headers.
 */
function connectionFailure(
  job: Job,
  { code = "", message }: NodeJS.ErrnoException,
  { host }: URL,
): GitbaleError {
  // OpenSSL's messages have error numbers and a source file's name around the reason, so only the reason is kept.
  const why = quoteServer(/routines:[^:]*:([^:]+)/.exec(message)?.[1] ?? (message || code));
  if (/TIMEOUT$/.test(code)) return new ServerTimeout(job);
  if (/CERT|SIGNATURE|ISSUER|SELF_SIGNED|INVALID_(CA|PURPOSE)/.test(code) && !code.startsWith("ERR_SSL"))
    return new GitbaleError(
      "REFUSED",
      `the certificate of ${host} is not trusted (${why}); name its authority in http.sslCAInfo or GIT_SSL_CAINFO`,
    );
  if (code.startsWith("ERR_OSSL"))
    return new GitbaleError(
      "USAGE",
      `http.sslCert and http.sslKey must name a certificate and its key in PEM, with no passphrase (${why})`,
    );
  if (code.startsWith("ERR_SSL"))
    return new GitbaleError("REFUSED", `no secure connection to ${host} was made: ${why}`);
  if (/proxy.*\(40[137]\)/i.test(message)) return new GitbaleError("REFUSED", `the proxy refuses: ${why}`);
  if (code === "UND_ERR_INVALID_ARG")
    return new GitbaleError("UNSUPPORTED", `the request cannot be made: ${why}`);
  return new TransientError(`the connection to ${host} failed: ${why}`);
}
