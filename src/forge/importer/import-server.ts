/** The HTTP server from which Gitea's importer pulls saved projects. It only answers, and only to a one-time token. */
import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { type AddressInfo, isIPv6 } from "node:net";
import { GitbaleError } from "../../base/core/errors.js";
import { keepSecret } from "../../base/core/secrets.js";
import type { Job } from "../../base/jobs/job.js";
import { sha256 } from "../../store/records/manifest.js";

export interface Listen {
  host: string;
  port: number;
}

/** Answers one request. `path` is the URL's path, without any token. */
export type Answer = (
  path: string,
  query: URLSearchParams,
  request: IncomingMessage,
  reply: ServerResponse,
) => Promise<void>;

/** One project that is on offer to the importer. */
export interface Offer {
  token: string;
  /** The server's address, as Gitea reaches it. */
  origin: string;
  /** The start of the URLs that the importer fetches without sending a token, and that therefore have it in them. */
  filesUrl: string;
  /** When the importer last asked for something, as `performance.now()` counts. Unset if it never has. */
  lastRequest?: number;
  /** The first error in answering a request. */
  failure?: unknown;
  /** Ends the offer, after which its token is refused. */
  withdraw(): void;
}

export function parseListen(text: string): Listen {
  const [, v6, name, port] = /^(?:\[([^\]]+)\]|([^:\s/]+)):(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65535)
    throw new GitbaleError(
      "USAGE",
      `--listen takes a host and a port, such as 10.0.0.5:8700, and not '${text}'`,
    );
  return { host: v6 ?? name, port: Number(port) };
}

/** The address of this machine from which it reaches `url`. Connecting a UDP socket sends no packet. */
async function localAddressTowards({ hostname }: URL): Promise<string> {
  try {
    const { address, family } = await lookup(hostname.replace(/^\[|\]$/g, ""));
    const socket = createSocket(family === 6 ? "udp6" : "udp4");
    socket.connect(9, address);
    return await once(socket, "connect")
      .then(() => socket.address().address)
      .finally(() => socket.close());
  } catch (error) {
    throw new GitbaleError(
      "IO",
      `no address of this machine leads to ${hostname} (${(error as Error).message}); name one with --listen`,
    );
  }
}

export class ImportServer {
  readonly #job: Job;
  readonly #forge: URL;
  readonly #listen: Listen | undefined;
  /** The offers by the SHA-256 of their tokens, so that looking one up takes the same time for any wrong token. */
  readonly #offers = new Map<string, { offer: Offer; answer: Answer }>();
  #origin: Promise<string> | undefined;

  /** The server starts with the first offer, and stops when the job ends. */
  constructor(job: Job, forge: URL, listen: Listen | undefined) {
    this.#job = job;
    this.#forge = forge;
    this.#listen = listen;
  }

  async offer(answerFor: (offer: Offer) => Answer): Promise<Offer> {
    this.#origin ??= this.#start();
    const origin = await this.#origin;
    const token = randomBytes(24).toString("hex");
    keepSecret(token);
    const offer: Offer = {
      token,
      origin,
      filesUrl: `${origin}/files/${token}`,
      withdraw: () => this.#offers.delete(sha256(token)),
    };
    this.#offers.set(sha256(token), { offer, answer: answerFor(offer) });
    return offer;
  }

  async #start(): Promise<string> {
    const isWildcard = ["0.0.0.0", "::"].includes(this.#listen?.host ?? "");
    const named = this.#listen && !isWildcard ? this.#listen.host : await localAddressTowards(this.#forge);
    const { host, port } = this.#listen ?? { host: named, port: 0 };
    const server: Server = createServer((request, reply) => this.#handle(request, reply));
    // The importer may work on its own for minutes between two requests, and does not retry a connection that closes.
    server.keepAliveTimeout = 0;
    await once(server.listen(port, host), "listening").catch((error) => {
      throw new GitbaleError(
        "IO",
        `gitbale cannot listen on ${host}:${port} (${error.code}); name another address with --listen`,
      );
    });
    this.#job.defer(() => server.close().closeAllConnections());
    return `http://${isIPv6(named) ? `[${named}]` : named}:${(server.address() as AddressInfo).port}`;
  }

  #handle(request: IncomingMessage, reply: ServerResponse): void {
    const [target, query] = (request.url ?? "").split("?");
    const [, inPath, file] = /^\/files\/(\w+)(\/.*)$/.exec(target) ?? [];
    const [scheme, credentials = ""] = (request.headers.authorization ?? "").split(" ");
    const inHeader = /^basic$/i.test(scheme)
      ? Buffer.from(credentials, "base64").toString().split(":").at(-1)
      : credentials;
    const found = this.#offers.get(sha256(inPath ?? inHeader ?? ""));
    if (!found) return void reply.writeHead(401, { "www-authenticate": 'Basic realm="gitbale"' }).end();
    const { offer, answer } = found;
    offer.lastRequest = performance.now();
    answer(file ? `/files${file}` : target, new URLSearchParams(query), request, reply).catch((error) => {
      // The importer would save the body of an error as a release's file, so the connection is cut instead.
      if (error instanceof GitbaleError) offer.failure ??= error;
      reply.destroy();
    });
  }
}
