/** Git's smart HTTP, as `gitprotocol-http` specifies it. */
import { gzipSync } from "node:zlib";
import { GitbaleError } from "../../base/core/errors.js";
import { KiB, MiB } from "../../base/core/limits.js";
import { FLUSH, PacketReader } from "../../format/protocol/pkt-line.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import { bodyOf, type Connection, type RequestBody, type Service, type Transport } from "./connection.js";
import type { HttpResponse } from "./http-request.js";
import type { HttpSession } from "./http-session.js";

export class HttpTransport implements Transport {
  readonly session: HttpSession;
  /** The repository's URL, with no trailing slash. It is updated if the server redirects the first request. */
  base: string;

  constructor(session: HttpSession, base: string) {
    this.session = session;
    this.base = base;
  }

  async connect(service: Service, version: 0 | 2): Promise<Connection> {
    const tail = `/info/refs?service=${service}`;
    const headers = { "accept-encoding": "gzip", ...(version === 2 && { "git-protocol": "version=2" }) };
    let response = await this.session.request({
      method: "GET",
      url: new URL(this.base + tail),
      headers: { ...headers, accept: "*/*", pragma: "no-cache" },
      checkRedirect(target) {
        if (!target.href.endsWith(tail)) throw notSmart(`it redirects to ${target.origin}${target.pathname}`);
      },
    });
    const greeting = packetsOf(response, `${service}-advertisement`);
    this.base = (response.url.origin + response.url.pathname + response.url.search).slice(0, -tail.length);
    const url = new URL(`${this.base}/${service}`);
    const post = (body: RequestBody): Promise<HttpResponse> => {
      const isWorthCompressing = service === "git-upload-pack" && body.size > KiB;
      return this.session.request({
        method: "POST",
        url,
        headers: {
          ...headers,
          "content-type": `application/x-${service}-request`,
          accept: `application/x-${service}-result`,
          ...(isWorthCompressing && { "content-encoding": "gzip" }),
        },
        body: isWorthCompressing ? bodyOf(gzipSync(Buffer.concat([...body.blocks()]))) : body,
        checkRedirect() {
          throw new GitbaleError("REFUSED", "the server redirects in the middle of an exchange");
        },
      });
    };
    return {
      greeting,
      request: async (body) => {
        response.close();
        // Some servers ask for a login only on a POST. An empty POST is sent first to provoke the 401, so that a large
        // push need not be sent twice.
        if (service === "git-receive-pack" && body.size > MiB && !this.session.isLoggedIn(url))
          await (await post(bodyOf(FLUSH))).readUpTo(KiB);
        response = await post(body);
        return packetsOf(response, `${service}-result`);
      },
      close: async () => response.close(),
    };
  }
}

function packetsOf(response: HttpResponse, kind: string): PacketReader {
  const type = response.header("content-type")?.split(";")[0].trim() ?? "no type";
  if (type === `application/x-${kind}`) return new PacketReader(response.blocks());
  response.close();
  throw notSmart(`it answers with ${type}`);
}

function notSmart(why: string): GitbaleError {
  return new GitbaleError(
    "UNSUPPORTED",
    `this is not a repository on a smart HTTP server, but perhaps a login page or plain files (${quoteServer(why)})`,
  );
}
