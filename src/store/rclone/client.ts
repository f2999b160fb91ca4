/** Sends requests to rclone's remote control, which https://rclone.org/rc/ describes. */

import { readFileSync } from "node:fs";
import { Agent, type IncomingMessage, type OutgoingHttpHeaders, request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";

/** What a thread needs to reach the run's rclone. It stays the same when rclone is started again. */
export interface Endpoint {
  /** A private folder. It has rclone's socket, or else a file with the number of its port on the loopback interface. */
  folder: string;
  hasSocket: boolean;
  /** `user:password`. */
  login: string;
}

export const SOCKET_FILE = "socket";
export const PORT_FILE = "port";

/** rclone has answered that a request has failed. The message is rclone's. */
export class RcloneFailure extends Error {}

/** rclone cannot be reached, or has broken off its answer. */
export class RcloneLost extends Error {
  constructor(cause: unknown) {
    super("rclone has ended or does not answer", { cause });
  }
}

/** Unlike Node's global agent, this one never goes through a proxy. Its idle connections do not keep Node running. */
const agent = new Agent({ keepAlive: true });

/** Calls a method of the remote control, such as `operations/list`. */
export async function call<T>(
  endpoint: Endpoint,
  method: string,
  input: object,
  signal: AbortSignal,
): Promise<T> {
  const headers = { "content-type": "application/json" };
  const reply = await send(endpoint, `/${method}`, headers, signal, JSON.stringify(input));
  if (reply.statusCode !== 200)
    throw (await failureIn(reply)) ?? new RcloneFailure(`HTTP ${reply.statusCode}`);
  return text(reply)
    .then(JSON.parse)
    .catch((error) => Promise.reject(new RcloneLost(error)));
}

/** Begins to download the file `path` below `root`, which is a remote and a folder, such as `nas:git`. */
export function get(
  endpoint: Endpoint,
  root: string,
  path: string,
  range: string | undefined,
  signal: AbortSignal,
): Promise<IncomingMessage> {
  return send(endpoint, `/${encodeURIComponent(`[${root}]/${path}`)}`, range ? { range } : {}, signal);
}

/** Reads the reply to a failed request. Returns `undefined` if the reply gives no reason. */
export async function failureIn(reply: IncomingMessage): Promise<RcloneFailure | undefined> {
  const body = await text(reply).catch((error) => Promise.reject(new RcloneLost(error)));
  try {
    const { error } = JSON.parse(body);
    return typeof error === "string" ? new RcloneFailure(withoutSecrets(error)) : undefined;
  } catch {
    return undefined;
  }
}

/** rclone's messages quote URLs, whose login or query may be a secret. */
export function withoutSecrets(message: string): string {
  return message.replace(/(https?:\/\/)(?:[^\s"/]*@)?([^\s"?]*)(?:\?[^\s"]*)?/g, "$1$2").trim();
}

function send(
  { folder, hasSocket, login }: Endpoint,
  path: string,
  headers: OutgoingHttpHeaders,
  signal: AbortSignal,
  body?: string,
): Promise<IncomingMessage> {
  return new Promise<IncomingMessage>((resolve, reject) => {
    const place = hasSocket
      ? { socketPath: join(folder, SOCKET_FILE) }
      : { host: "127.0.0.1", port: Number(readFileSync(join(folder, PORT_FILE))) };
    const method = body === undefined ? "GET" : "POST";
    request({ ...place, agent, method, path, headers, auth: login, signal }, resolve)
      .on("error", reject)
      .end(body);
  }).catch((error) => Promise.reject(new RcloneLost(error)));
}
