/** An HTTP server that stands before a real Git server, to watch requests, spoil some, and answer others itself. */
import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import { listening } from "./servers.js";

export const pkt = (text) => `${(Buffer.byteLength(text) + 4).toString(16).padStart(4, "0")}${text}`;

export const isFetch = ({ text }) => text.includes("want ");

export function sendJson(reply, value, status = 200, headers = {}) {
  reply.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(value));
  return true;
}

/**
 * Each of `handlers` gets a request and its reply, and returns something if it has taken care of that. A request has
 * `forward`, which gives the real server's answer.
 */
export async function startFront(upstream?) {
  const front = { url: "", handlers: [], requests: [], stop: undefined };
  const server = createServer(async (incoming, reply) => {
    const { method, headers } = incoming;
    const body = await buffer(incoming).catch(() => Buffer.alloc(0));
    const url = new URL(incoming.url.startsWith("http:") ? incoming.url : front.url + incoming.url);
    const forward = async ({ path = incoming.url, bytes = body, without = [] } = {}) => {
      const sent = Object.entries(headers).filter(([name]) => !["content-length", ...without].includes(name));
      const [answer] = await once(
        request(upstream + path, { method, headers: Object.fromEntries(sent), agent: false }).end(bytes),
        "response",
      );
      const content = await buffer(answer);
      seen.sent = content.length;
      return {
        status: answer.statusCode,
        type: { "content-type": answer.headers["content-type"] ?? "text/plain" },
        content,
      };
    };
    const text = (headers["content-encoding"] === "gzip" ? gunzipSync(body) : body).toString("latin1");
    const seen = { method, url, headers, body, text, sent: 0, forward };
    front.requests.push(seen);
    reply.on("error", () => {});
    for (const handler of front.handlers) if (await handler(seen, reply)) return;
    if (!upstream) return reply.writeHead(404).end();
    const { status, type, content } = await forward();
    reply.writeHead(status, type).end(content);
  });
  front.url = `http://127.0.0.1:${await listening(server)}`;
  front.stop = () => server.close().closeAllConnections();
  return front;
}

/** A handler that lets `spoil` have the first `times` requests that `matches` accepts. */
export function atFirst(matches, spoil, times = 1) {
  let count = 0;
  return (seen, reply) => matches(seen) && count++ < times && spoil(seen, reply);
}

export async function cutInHalf(seen, reply) {
  const { status, type, content } = await seen.forward();
  reply.writeHead(status, type).write(content.subarray(0, content.length >> 1), () => reply.destroy());
  return true;
}
