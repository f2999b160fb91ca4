import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { CreateBucketCommand, S3Client } from "@aws-sdk/client-s3";
import { afterAll, beforeAll } from "vitest";
import { newFolder, projectRoot } from "./files.js";

export async function listening(server) {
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

export async function freePort() {
  const probe = createServer();
  const port = await listening(probe);
  await once(probe.close(), "close");
  return port;
}

export async function startRedis(wanted = undefined, settings = []) {
  const port = wanted ?? (await freePort());
  const child = spawn("redis-server", [
    "--bind",
    "127.0.0.1",
    "--port",
    String(port),
    "--save",
    "",
    "--dir",
    newFolder(),
    ...settings,
  ]);
  await untilPrinted(child, /Ready to accept/);
  return { url: `redis://127.0.0.1:${port}`, port, stop: () => child.kill() && once(child, "close") };
}

/** Set by with-ceph.sh. The S3 tests then run on that server. */
export const ceph = process.env.CEPH_ENDPOINT;

/** The settings of an AWS client for one user of the tests' server. */
export const awsSettings = (endpoint, user = "owner") => ({
  AWS_ENDPOINT_URL: endpoint,
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_ACCESS_KEY_ID: ceph ? user : "S3RVER",
  AWS_SECRET_ACCESS_KEY: ceph ? "secret" : "S3RVER",
  AWS_REGION: "us-east-1",
});

/** Sends a request straight to Ceph, as the owner of its buckets. */
export function askCeph(command) {
  const client = new S3Client({
    endpoint: ceph,
    region: "us-east-1",
    forcePathStyle: true,
    credentials: { accessKeyId: "owner", secretAccessKey: "secret" },
  });
  return client.send(command).finally(() => client.destroy());
}

async function joinCeph() {
  await askCeph(new CreateBucketCommand({ Bucket: "backups" }));
  return { port: new URL(ceph).port, stop() {} };
}

export async function startS3rver({ hidesFolders = false } = {}) {
  const options = {
    address: "127.0.0.1",
    port: 0,
    silent: true,
    directory: newFolder(),
    configureBuckets: [{ name: "backups" }],
  };
  // As it comes, s3rver leaves out of a listing any folder that holds only folders. This turns that shortcut off.
  const script = `if (${!hidesFolders}) require("s3rver/lib/stores/filesystem").encodeKeyPath = (key) => (key === "/" ? "" : key);
    new (require("s3rver"))(${JSON.stringify(options)}).run().then(({ port }) => console.log("port", port, "."))`;
  // Its paging tokens use DES.
  const child = spawn(process.execPath, ["--openssl-legacy-provider", "-e", script], {
    cwd: projectRoot,
    stdio: ["ignore", "pipe", "ignore"],
  });
  const [, port] = await untilPrinted(child, /port (\d+) \./);
  return { port, stop: () => child.kill() };
}

/**
 * Gives an S3 server with the bucket `backups`, behind a proxy that the AWS settings then name. The proxy logs requests,
 * and asks `fault` what to do with each: nothing, a status, "drop", "stall" never to answer, "cut" or "stall-body" to
 * break off or hold up the reply's body, "whole" to ignore a range, "lose" to drop the reply
 * once the server has acted, or `{ status, text }` to give that answer.
 */
export async function startS3(s3 = { requests: [], fault: undefined, stop: undefined }) {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
  process.env.AWS_EC2_METADATA_DISABLED = "true";
  const { port, stop } = await (ceph ? joinCeph() : startS3rver());
  const proxy = createServer(async (incoming, reply) => {
    const body = await buffer(incoming).catch(() => undefined);
    const line = `${incoming.method} ${incoming.url}`;
    s3.requests.push(line);
    const fault = s3.fault?.(line, incoming.headers);
    if (fault === "stall") return;
    if (fault === "drop" || !body) return incoming.socket.destroy();
    if (fault?.text) return reply.writeHead(fault.status).end(fault.text);
    // s3rver cannot abort an upload, so the proxy answers for it.
    if (!ceph && /^DELETE .*uploadId/.test(line)) return reply.writeHead(204).end();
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
    if (fault === "lose") return incoming.socket.destroy();
    reply.writeHead(answer.statusCode, answer.headers);
    if (fault === "cut") reply.write(bytes.subarray(0, bytes.length >> 1), () => incoming.socket.destroy());
    else if (fault === "stall-body") reply.write(bytes.subarray(0, bytes.length >> 1));
    else reply.end(bytes);
  });
  Object.assign(process.env, awsSettings(`http://127.0.0.1:${await listening(proxy)}`));
  s3.stop = () => {
    proxy.close().closeAllConnections();
    stop();
  };
  return s3;
}

/** `startS3` for all tests of a file. A file whose tests are all left out runs no hooks, and so starts no server. */
export function s3ForFile() {
  const s3 = { requests: [], fault: undefined, stop: undefined };
  beforeAll(async () => void (await startS3(s3)));
  afterAll(() => s3.stop?.());
  return s3;
}
