import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { newFolder, projectRoot } from "./files.js";

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

export function untilPrinted(child, pattern) {
  return new Promise((resolve, reject) => {
    let text = "";
    child.stdout.on("data", (more) => {
      text += more;
      if (pattern.test(text)) resolve(pattern.exec(text));
    });
    child.on("close", () => reject(new Error(`it ended after printing: ${text}`)));
  });
}

export async function startRedis() {
  const probe = createServer();
  const port = await listening(probe);
  await once(probe.close(), "close");
  const child = spawn("redis-server", [
    "--bind",
    "127.0.0.1",
    "--port",
    String(port),
    "--save",
    "",
    "--dir",
    newFolder(),
  ]);
  await untilPrinted(child, /Ready to accept/);
  return { url: `redis://127.0.0.1:${port}`, stop: () => child.kill() };
}

/**
 * Starts s3rver with the bucket `backups`, behind a proxy that the AWS settings then name. The proxy logs requests,
 * and asks `fault` what to do with each: nothing, a status, "drop", "cut" to break off the reply's body,
 * or "whole" to ignore a range.
 */
export async function startS3() {
  const options = {
    address: "127.0.0.1",
    port: 0,
    silent: true,
    directory: newFolder(),
    configureBuckets: [{ name: "backups" }],
  };
  // As it comes, s3rver leaves out of a listing any folder that holds only folders. This turns that shortcut off.
  const script = `require("s3rver/lib/stores/filesystem").encodeKeyPath = (key) => (key === "/" ? "" : key);
    new (require("s3rver"))(${JSON.stringify(options)}).run().then(({ port }) => console.log("port", port, "."))`;
  // Its paging tokens use DES.
  const child = spawn(process.execPath, ["--openssl-legacy-provider", "-e", script], {
    cwd: projectRoot,
    stdio: ["ignore", "pipe", "ignore"],
  });
  const [, port] = await untilPrinted(child, /port (\d+) \./);
  const s3 = { requests: [], fault: undefined, stop: undefined };
  const proxy = createServer(async (incoming, reply) => {
    const body = await buffer(incoming).catch(() => undefined);
    const line = `${incoming.method} ${incoming.url}`;
    s3.requests.push(line);
    const fault = s3.fault?.(line);
    if (fault === "drop" || !body) return incoming.socket.destroy();
    // s3rver cannot abort an upload, so the proxy answers for it.
    if (/^DELETE .*uploadId/.test(line)) return reply.writeHead(204).end();
    if (typeof fault === "number")
      return reply
        .writeHead(fault)
        .end(`<Error><Code>${fault === 503 ? "SlowDown" : "AccessDenied"}</Code></Error>`);
    const { expect, ...headers } = incoming.headers;
    if (fault === "whole") delete headers.range;
    const [answer] = await once(
      request({ host: "127.0.0.1", port, method: incoming.method, path: incoming.url, headers }).end(body),
      "response",
    );
    const bytes = await buffer(answer);
    reply.writeHead(answer.statusCode, answer.headers);
    if (fault === "cut") reply.write(bytes.subarray(0, bytes.length >> 1), () => incoming.socket.destroy());
    else reply.end(bytes);
  });
  Object.assign(process.env, {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${await listening(proxy)}`,
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_ACCESS_KEY_ID: "S3RVER",
    AWS_SECRET_ACCESS_KEY: "S3RVER",
    AWS_REGION: "us-east-1",
  });
  s3.stop = () => {
    proxy.close().closeAllConnections();
    child.kill();
  };
  return s3;
}
