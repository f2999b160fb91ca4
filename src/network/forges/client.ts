import * as v from "valibot";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import { MOST_RENEWALS } from "../settings/credentials.js";
import { readUserConfig } from "../settings/url-config.js";
import { bodyOf, type RequestBody } from "../transport/connection.js";
import type { HttpRequest, HttpResponse } from "../transport/http-request.js";
import { HttpError, HttpSession, LoginMissing, type SessionRequest } from "../transport/http-session.js";
import { withRetries } from "../transport/waiting.js";
import type { ForgeKind } from "./kind.js";
import { SharedToken } from "./shared-token.js";
import { forgeToken } from "./token.js";

type Schema<T> = v.GenericSchema<unknown, T>;

/** The most pages of one list. It ends a list whose pages go on for ever. */
const MOST_PAGES = 100_000;

export interface Page<T> {
  value: T;
  response: HttpResponse;
  /** How many items the whole list has, if the forge says. */
  total: number | undefined;
}

export interface Change extends Pick<HttpRequest, "isSlow"> {
  /** A body that is sent as JSON. */
  json?: unknown;
  /** Any other body, with its `content-type` among the `headers`. */
  body?: RequestBody;
  headers?: Record<string, string>;
}

/** Talks to a forge's REST API with the user's token, and checks the answers against schemas. */
export class ForgeClient {
  readonly job: Job;
  readonly kind: ForgeKind;
  /** The forge's own address, with a trailing slash. */
  readonly base: string;
  /** The API's URL, with no trailing slash. */
  readonly root: string;
  readonly hasToken: boolean;
  /** The time on the forge's clock at its last answer, rounded down to a second, if the forge says. */
  serverTime: number | undefined;
  /** The state of the forge's rate limit at its last answer, if the forge has one. */
  quota: { remaining: number; limit: number } | undefined;
  readonly #session: HttpSession;
  readonly #longestWait: number | undefined;

  /** If a rate limit asks for a longer wait than `longestWait` milliseconds, a request fails with `RateLimited`. */
  constructor(job: Job, kind: ForgeKind, base: string, longestWait?: number) {
    this.job = job;
    this.kind = kind;
    this.base = base;
    this.root = kind.apiOf(new URL(base));
    this.hasToken = forgeToken(job) !== undefined;
    this.#session = new HttpSession(job, readUserConfig(job), new URL(this.root));
    this.#longestWait = longestWait;
  }

  /** Whether less than `share` of the rate limit is left. Requests that can wait for a later run should stop then. */
  hasLessQuotaThan(share: number): boolean {
    return this.quota !== undefined && this.quota.remaining < share * this.quota.limit;
  }

  async get<T>(path: string, schema: Schema<T>): Promise<T> {
    return (await this.getPage(new URL(this.root + path), schema)).value;
  }

  /** Like `get`, but returns `undefined` for a 404 or 410. */
  find<T>(path: string, schema: Schema<T>): Promise<T | undefined> {
    return this.get(path, schema).catch((error) => {
      if (!hasCode(error, "NOT_FOUND")) throw error;
      return undefined;
    });
  }

  /** Like `get`, but also gives the response, for its headers. */
  getPage<T>(url: URL, schema: Schema<T>): Promise<Page<T>> {
    return withRetries(this.job, async () => {
      const response = await this.#callApi({ method: "GET", url, headers: {} });
      const total = response.header("x-total") ?? response.header("x-total-count");
      return { value: await parsed(response, schema), response, total: total ? Number(total) : undefined };
    });
  }

  /** Yields the pages of a list by following their `Link` headers. */
  async *pages<T>(path: string, schema: Schema<T>): AsyncGenerator<Page<T>> {
    const visited = new Set<string>();
    for (let url: URL | undefined = new URL(this.root + path); url; ) {
      if (visited.has(url.href) || visited.size >= MOST_PAGES)
        throw new GitbaleError("UNSUPPORTED", "the pages of the list go round in a circle");
      visited.add(url.href);
      const page: Page<T> = await this.getPage(url, schema);
      yield page;
      url = nextPageOf(page.response);
    }
  }

  /** Yields the items of a list, page after page. `path` should ask for the largest pages that the forge allows. */
  async *items<T>(path: string, item: Schema<T>): AsyncGenerator<T> {
    const schema = v.nullish(v.array(item), () => []);
    let [pages, count] = [0, 0];
    let last: Page<T[]> | undefined;
    for await (last of this.pages(path, schema)) {
      pages++;
      count += last.value.length;
      yield* last.value;
    }
    // Many lists of Gitea have no `Link` header, and only their total shows that more pages follow.
    while (
      last?.value.length &&
      !last.response.header("link") &&
      count < (last.total ?? 0) &&
      pages < MOST_PAGES
    ) {
      const url = new URL(this.root + path);
      url.searchParams.set("page", String(++pages));
      last = await this.getPage(url, schema);
      count += last.value.length;
      yield* last.value;
    }
  }

  async all<T>(path: string, item: Schema<T>): Promise<T[]> {
    const items: T[] = [];
    for await (const each of this.items(path, item)) items.push(each);
    return items;
  }

  /**
   * Changes something on the forge, and returns the answer. `target` is a path of the API, or a URL that may get the
   * token. A POST is never repeated after a failure, as the forge may have carried it out and only its answer was lost.
   */
  change<T = unknown>(
    method: Exclude<HttpRequest["method"], "GET">,
    target: string | URL,
    { json, body, headers, isSlow }: Change = {},
    schema: Schema<T> = v.any(),
  ): Promise<T> {
    const request = {
      method,
      url: typeof target === "string" ? new URL(this.root + target) : target,
      headers: { ...(json !== undefined && { "content-type": "application/json" }), ...headers },
      body: json === undefined ? body : bodyOf(Buffer.from(JSON.stringify(json))),
      isSlow,
    };
    const send = async (): Promise<T> => parsed(await this.#callApi(request), schema);
    return method === "POST" ? send() : withRetries(this.job, send);
  }

  /**
   * Downloads a file, and passes the response to `take`, which is called again if the transfer breaks off. Only the
   * forge itself gets the token, and not a host to which it redirects.
   */
  download<T>(
    url: URL,
    take: (response: HttpResponse) => Promise<T>,
    headers: Record<string, string> = {},
  ): Promise<T> {
    const isForge = [this.base, this.root].some((own) => new URL(own).origin === url.origin);
    return withRetries(this.job, async () => {
      const response = await this.#send({ method: "GET", url, headers }, isForge);
      return take(response).finally(() => response.close());
    });
  }

  /** Whether the forge shows nothing to someone who is not logged in. `undefined` if its answer does not say. */
  async needsLogin(): Promise<boolean | undefined> {
    const { openPath } = this.kind;
    if (openPath === undefined || !this.hasToken) return false;
    try {
      const request = {
        method: "GET" as const,
        url: new URL(this.root + openPath),
        headers: {},
        longestWait: 0,
      };
      (await withRetries(this.job, () => this.#send(request, false))).close();
      return false;
    } catch (error) {
      this.job.signal.throwIfAborted();
      if (hasCode(error, "NOT_FOUND")) return false;
      return error instanceof HttpError && [401, 403].includes(error.status) ? true : undefined;
    }
  }

  #callApi(request: HttpRequest): Promise<HttpResponse> {
    const headers = { accept: "application/json", "accept-encoding": "gzip", ...request.headers };
    const checkRedirect = (target: URL): void => {
      // A redirect to another origin is refused. The token would not be sent there, and the forge would then silently
      // show only what is public.
      if (target.origin !== request.url.origin)
        throw new GitbaleError(
          "REFUSED",
          `the forge redirects to ${quoteServer(target.origin)}; name it by that address`,
        );
    };
    return this.#send({ ...request, headers, checkRedirect }, true);
  }

  /** After a 401, the request is repeated with a renewed token. That is safe for a POST too, which had no effect. */
  async #send(request: SessionRequest, withToken: boolean): Promise<HttpResponse> {
    const shared = withToken ? SharedToken.of(this.job) : undefined;
    if (!shared) return this.#sendWith(request, withToken ? forgeToken(this.job) : undefined);
    for (let refusals = 1; ; refusals++) {
      const token = shared.current;
      try {
        const response = await this.#sendWith(request, token);
        shared.approve(token);
        return response;
      } catch (error) {
        // `LoginMissing` comes from a redirect's target, which did not get the token.
        if (!(error instanceof HttpError) || error.status !== 401 || error instanceof LoginMissing)
          throw error;
        if (refusals <= MOST_RENEWALS && (await shared.renew(token))) continue;
        throw shared.problem ? new HttpError(error.code, `${error.message}; ${shared.problem}`, 401) : error;
      }
    }
  }

  async #sendWith(request: SessionRequest, token: string | undefined): Promise<HttpResponse> {
    const response = await this.#session.request({
      longestWait: this.#longestWait,
      ...request,
      headers: { ...request.headers, ...(token && this.kind.headersFor(token)) },
      isAnonymous: true,
      isWithoutCookies: true,
    });
    if (response.url.origin === new URL(this.root).origin) this.#noteHeadersOf(response);
    return response;
  }

  #noteHeadersOf(response: HttpResponse): void {
    this.serverTime = Date.parse(response.header("date") ?? "") || this.serverTime;
    const [remaining, limit] = ["remaining", "limit"].map((name) =>
      Number(response.header(`x-ratelimit-${name}`) ?? response.header(`ratelimit-${name}`)),
    );
    if (remaining >= 0 && limit > 0) this.quota = { remaining, limit };
  }
}

async function parsed<T>(response: HttpResponse, schema: Schema<T>): Promise<T> {
  const result = v.safeParse(schema, await response.json(), { abortEarly: true });
  if (result.success) return result.output;
  const field = v.getDotPath(result.issues[0]);
  throw new GitbaleError(
    "UNSUPPORTED",
    `the answer of ${quoteServer(response.url.pathname)} is not what this kind of forge gives${field ? `, at ${quoteServer(field)}` : ""}`,
  );
}

function nextPageOf(response: HttpResponse): URL | undefined {
  const { url } = response;
  const [, link] = /<([^>]*)>[^<]*?rel="?next\b/.exec(response.header("link") ?? "") ?? [];
  if (link === undefined) return undefined;
  if (!URL.canParse(link, url.href))
    throw new GitbaleError("UNSUPPORTED", "the link to the next page is not a URL");
  const next = new URL(link, url);
  // A forge behind a proxy may give its internal address in the URL of the next page. That address must not get the
  // token, so only the query is taken from such a URL.
  return next.origin === url.origin ? next : new URL(next.search, url);
}
