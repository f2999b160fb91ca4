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
  /** A login that is sent unasked, to its origin alone. */
  token?: Login & { origin: string };
}

export interface Exchange {
  connection: Connection;
  server: Advertisement;
}

/** The errors whose messages begin with a repository's label. One error may pass through `named` several times. */
const namedErrors = new WeakSet<GitbaleError>();

/** A repository on a server. Its job closes it. */
export class Remote implements GitServer {
  /** The URL as it was given, without secrets. */
  readonly label: string;
  readonly config: Config;
  /** After `insteadOf`. */
  readonly url: RemoteUrl;
  readonly http: HttpTransport | undefined;
  readonly #job: Job;
  readonly #transport: Transport;
  /** Stays open from a listing to the fetch, which over ssh spares a second login. */
  #uploadPack: Exchange | undefined;
  #insistsOnThin = false;
  /** Ids that it has refused once, as it may while a ref is rewritten, and those that it has refused again. */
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

  /** The caller closes the connection. */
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

  /** Ends the exchange that a listing has left open. */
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

  /** `take` must read the pack to its end. It is called anew after a cut transfer. */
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

  /** Those of the commits that the server has, without a fetch. `want` is any id that it lists. */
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
      // dulwich hangs up on a client that takes no thin pack.
      const mayBeDulwich = server.version === 0 && !/^j?git\//i.test(server.capabilities.get("agent") ?? "");
      this.#insistsOnThin ||= mayBeDulwich && hasCode(error, "IO");
      throw error;
    }
  }

  /** Tries again what may pass, and names the repository in any failure. */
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
