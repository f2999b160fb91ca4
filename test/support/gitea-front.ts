/** A Gitea behind a proxy that notes every change, and lets a test step in before and after Gitea carries one out. */
import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { startGitea } from "./gitea.js";
import { listening } from "./servers.js";

export const ALLOWS_IMPORTS = "[migrations]\nALLOW_LOCALNETWORKS = true";

/** A fetch and a question about LFS files are POSTs that change nothing. */
const isChange = ({ method, url }) => method !== "GET" && !/(git-upload-pack|objects\/batch)$/.test(url);

/**
 * `front.changes` has a line for each request that changes something. `front.before` and `front.after` get that line and
 * the request's body. If one returns true, the connection is cut. As with any proxy, a client that goes away ends its request.
 * `front.rewrite` may give such a request another body.
 */
export async function startFrontedGitea({ ini = ALLOWS_IMPORTS, ...options } = {}) {
  const front = { url: "", changes: [], before: undefined, after: undefined, rewrite: undefined };
  const server = createServer(async (incoming, reply) => {
    const { method, url, headers } = incoming;
    const line = `${method} ${url}`;
    try {
      const body = await buffer(incoming);
      if (isChange(incoming)) front.changes.push(line);
      if (isChange(incoming) && (await front.before?.(line, body))) return reply.destroy();
      const bytes =
        front.rewrite && isChange(incoming)
          ? Buffer.from(front.rewrite(body.toString("latin1")), "latin1")
          : body;
      if (headers["content-length"]) headers["content-length"] = String(bytes.length);
      const sent = request(gitea.url + url, { method, headers, agent: false }).end(bytes);
      reply.on("close", () => sent.on("error", () => {}).destroy());
      const [answer] = await once(sent, "response");
      const content = await buffer(answer);
      if (isChange(incoming) && (await front.after?.(line, body))) return reply.destroy();
      reply.writeHead(answer.statusCode, answer.headers).end(content);
    } catch {
      reply.destroy();
    }
  });
  server.keepAliveTimeout = 0;
  front.url = `http://127.0.0.1:${await listening(server)}`;
  const gitea = await startGitea({ ini, withSsh: false, ...options, rootUrl: front.url });
  return {
    ...gitea,
    front,
    stop() {
      server.close().closeAllConnections();
      return gitea.destroy();
    },
  };
}
