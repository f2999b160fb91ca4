/**
 * Sends the AWS SDK's requests through the proxy that `https_proxy` or `http_proxy` names, which the SDK does not do by
 * itself. The SDK asks the instance's or the container's metadata service for credentials without this handler, so those
 * requests never go to a proxy.
 */
import { Readable } from "node:stream";
import { buildQueryString, type HttpRequest, HttpResponse } from "@smithy/core/protocols";
import { NodeHttpHandler } from "@smithy/node-http-handler";
import type { HttpHandlerOptions } from "@smithy/types";
import type { Dispatcher } from "undici";
import { KiB } from "../../base/core/limits.js";
import { keepSecret } from "../../base/core/secrets.js";
import { unlessAborted } from "../../base/jobs/abortable.js";
import type { Job } from "../../base/jobs/job.js";
import { proxyForStore } from "../../network/settings/proxy.js";

const PIECE = 64 * KiB;

interface Timeouts {
  connectionTimeout: number;
  socketTimeout: number;
}

export class ProxyingHandler extends NodeHttpHandler {
  readonly #settings: Pick<Job, "setting">;
  readonly #timeouts: Timeouts;
  readonly #dispatchers = new Map<string, Dispatcher>();

  constructor(settings: Pick<Job, "setting">, timeouts: Timeouts) {
    super(timeouts);
    this.#settings = settings;
    this.#timeouts = timeouts;
  }

  override async handle(
    request: HttpRequest,
    options: HttpHandlerOptions = {},
  ): Promise<{ response: HttpResponse }> {
    const { protocol, hostname, port, path, method, body } = request;
    const url = new URL(`${protocol}//${hostname}${port ? `:${port}` : ""}`);
    const route = proxyForStore(this.#settings, url);
    if (!route) return super.handle(request, options);
    const { proxy, variable } = route;
    const query = buildQueryString(request.query);
    const signal = options.abortSignal as AbortSignal | undefined;
    // undici cannot wait for "100 Continue". The header that asks for it is not signed.
    const { Expect, ...headers } = request.headers;
    const sending = (await this.#dispatcherFor(proxy))
      .request({
        origin: url.origin,
        path: query ? `${path}?${query}` : path,
        method,
        headers,
        body: body instanceof Uint8Array && body.length > PIECE ? inPieces(body) : body,
        signal,
      })
      .catch((cause: NodeJS.ErrnoException) => {
        if (signal?.aborted) throw cause;
        const message = `${cause.message} (through the proxy ${proxy.host}, which ${variable} names)`;
        throw Object.assign(new Error(message, { cause }), { name: cause.name, code: cause.code });
      });
    // undici notices an abort only once the proxy has answered CONNECT.
    const reply = await (signal ? unlessAborted(sending, signal) : sending);
    // undici's body emits an error if it is destroyed unread. Whoever reads the body still gets its errors.
    reply.body.on("error", () => {});
    return {
      response: new HttpResponse({
        statusCode: reply.statusCode,
        headers: Object.fromEntries(
          Object.entries(reply.headers).map(([name, value]) => [name, String(value)]),
        ),
        body: reply.body,
      }),
    };
  }

  async #dispatcherFor(proxy: URL): Promise<Dispatcher> {
    const { Pool, ProxyAgent } = await import("undici");
    const known = this.#dispatchers.get(proxy.href);
    if (known) return known;
    keepSecret(proxy.password);
    const connect = { timeout: this.#timeouts.connectionTimeout };
    const silence = {
      headersTimeout: this.#timeouts.socketTimeout,
      bodyTimeout: this.#timeouts.socketTimeout,
    };
    const dispatcher = new ProxyAgent({
      ...silence,
      uri: proxy.href,
      connect,
      requestTls: connect,
      proxyTls: connect,
      proxyTunnel: false,
      clientFactory: (origin, options) => new Pool(origin, { ...options, ...silence }),
      factory: (origin, options) => new Pool(origin, { ...options, ...silence }),
    });
    this.#dispatchers.set(proxy.href, dispatcher);
    return dispatcher;
  }
}

/** undici restarts its timeout at each piece that it writes. A large body in one piece would time out on a slow line. */
function inPieces(body: Uint8Array): Readable {
  const count = Math.ceil(body.length / PIECE);
  return Readable.from(Array.from({ length: count }, (_, i) => body.subarray(i * PIECE, (i + 1) * PIECE)));
}
