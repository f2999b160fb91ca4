import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import {
  type Advertisement,
  encodeLsRefs,
  readAdvertisement,
  readLsRefs,
} from "../../format/protocol/advertisement.js";
import { protocolError, WantRefused } from "../../format/protocol/errors.js";
import {
  encodeFetch,
  encodeNegotiation,
  type FetchRequest,
  type FetchResponse,
  readAcknowledged,
  readFetch,
} from "../../format/protocol/fetch.js";
import type { GitServer } from "../../network/lfs/endpoint.js";
import type { Login } from "../../network/settings/credentials.js";
import {
  httpAddressOf,
  parseUrl,
  type RemoteUrl,
  rewritten,
  withoutSecrets,
} from "../../network/settings/remote-url.js";
import { readUserConfig } from "../../network/settings/url-config.js";
import { bodyOf, type Connection, type Service, type Transport } from "../../network/transport/connection.js";
import { HttpSession } from "../../network/transport/http-session.js";
import { HttpTransport } from "../../network/transport/http-transport.js";
import { sshTransport } from "../../network/transport/ssh-transport.js";
import { withRetries } from "../../network/transport/waiting.js";
import { judgeRefs, type RemoteRefs } from "./remote-refs.js";

export interface RemoteOptions {
  isPush?: boolean;
  /**
   * A login to send with the first request, without waiting for a 401. It is used only if the URL has this `origin`.
   */
  token?: Login & { origin: string };
}

export interface Exchange {
  connection: Connection;
  server: Advertisement;
}

/**
 * The errors whose messages `named` has already prefixed with a repository's URL. One error may pass through `named`
 * several times, and must get the prefix only once.
 */
const namedErrors = new WeakSet<GitbaleError>();

/** A repository on a server. Any open connection is closed when the job ends. */
export class Remote implements GitServer {
  /** The URL as it was given, without secrets. */
  readonly label: string;
  readonly config: Config;
  /** The URL to connect to, after Git's `insteadOf` settings have been applied. */
  readonly url: RemoteUrl;
  readonly http: HttpTransport | undefined;
  readonly #job: Job;
  readonly #transport: Transport;
  /** The connection that `listRefs` leaves open for the next fetch. Over ssh, reusing it saves a second login. */
  #uploadPack: Exchange | undefined;
  #insistsOnThin = false;
  /**
   * `#refused` holds the ids that the server has refused to send once, which can happen while a ref is being rewritten.
   * An id that is refused again goes into `#lost`, and its refs count as broken.
   */
  readonly #refused = new Set<string>();
  readonly #lost = new Set<string>();

  constructor(job: Job, typed: string, { isPush = false, token }: RemoteOptions = {}) {
    this.#job = job;
    this.label = withoutSecrets(typed);
    this.config = readUserConfig(job);
    const url = parseUrl(rewritten(this.config, typed, isPush));
    this.url = url;
    if (url.scheme !== "ssh") {
      const home = new URL(httpAddressOf(url));
      const login = token?.origin === home.origin ? { ...token, isSentUnasked: true } : undefined;
      const session = new HttpSession(
        job,
        this.config,
        home,
        login ?? { username: url.user, password: url.password },
      );
      this.http = new HttpTransport(session, httpAddressOf(url));
    }
    this.#transport = this.http ?? sshTransport(job, this.config, url);
    job.defer(() => this.hangUp());
  }

  /** Connects to a service and reads the server's advertisement. The caller must close the connection. */
  async connect(service: Service): Promise<Exchange> {
    const isOld = service === "git-receive-pack" || /^[01]$/.test(this.config.get("protocol.version") ?? "");
    const connection = await this.#transport.connect(service, isOld ? 0 : 2);
    try {
      return { connection, server: await readAdvertisement(connection.greeting) };
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  /** Closes the connection that `listRefs` has left open, if any. */
  async hangUp(): Promise<void> {
    const open = this.#uploadPack;
    this.#uploadPack = undefined;
    await open?.connection.close();
  }

  listRefs(): Promise<RemoteRefs> {
    return this.retrying(async () => {
      await this.hangUp();
      this.#uploadPack = await this.connect("git-upload-pack");
      const { connection, server } = this.#uploadPack;
      if (server.version === 0) return judgeRefs(server, server, this.#lost);
      if (!server.capabilities.has("ls-refs")) throw protocolError("no offer to list its refs");
      return judgeRefs(
        server,
        await readLsRefs(await connection.request(bodyOf(encodeLsRefs(server))), server.hash),
        this.#lost,
      );
    });
  }

  /**
   * Fetches a pack and passes the response to `take`, which must read the pack to its end. If the transfer breaks off,
   * the fetch is retried and `take` is called again.
   */
  fetch<T>(request: FetchRequest, take: (response: FetchResponse) => Promise<T>): Promise<T> {
    return this.retrying(async () => {
      try {
        this.#uploadPack ??= await this.connect("git-upload-pack");
        return await take(await this.#ask(this.#uploadPack, request));
      } finally {
        await this.hangUp();
      }
    });
  }

  /**
   * Returns those of the `commits` that the server has, without fetching a pack. The protocol needs a `want`, which may
   * be any id that the server advertises.
   */
  commonCommits(want: string, commits: string[]): Promise<string[]> {
    return this.retrying(async () => {
      try {
        this.#uploadPack ??= await this.connect("git-upload-pack");
        const { connection, server } = this.#uploadPack;
        const body = bodyOf(encodeNegotiation(server, { wants: [want], haves: commits }));
        return await readAcknowledged(await connection.request(body));
      } finally {
        await this.hangUp();
      }
    });
  }

  async #ask({ connection, server }: Exchange, request: FetchRequest): Promise<FetchResponse> {
    try {
      const body = bodyOf(encodeFetch(server, { ...request, allowsThin: this.#insistsOnThin }));
      return await readFetch(await connection.request(body), server);
    } catch (error) {
      if (error instanceof WantRefused && error.id)
        (this.#refused.has(error.id) ? this.#lost : this.#refused).add(error.id);
      // A dulwich server hangs up on a client that does not accept thin packs. If this server may be dulwich, the retry
      // accepts them.
      const mayBeDulwich = server.version === 0 && !/^j?git\//i.test(server.capabilities.get("agent") ?? "");
      this.#insistsOnThin ||= mayBeDulwich && hasCode(error, "IO");
      throw error;
    }
  }

  /**
   * Runs `action`, with retries after transient errors. The message of a final error is prefixed with the repository's
   * URL.
   */
  retrying<T>(action: () => Promise<T>): Promise<T> {
    return withRetries(this.#job, action).catch((error) => {
      throw this.named(error);
    });
  }

  named(error: unknown): unknown {
    if (!(error instanceof GitbaleError) || error.code === "ABORTED" || namedErrors.has(error)) return error;
    namedErrors.add(error);
    error.message = `${this.label}: ${error.message}`;
    return error;
  }
}
