import { execFile } from "node:child_process";
import { hash } from "node:crypto";
import { chmodSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { LfsBatchClient } from "../../src/network/lfs/batch-client.js";
import { findEndpoint } from "../../src/network/lfs/endpoint.js";
import { bodyOf } from "../../src/network/transport/connection.js";
import { Remote } from "../../src/transfer/remote/remote.js";
import { fileOf } from "../support/files.js";
import { withLfsFiles } from "../support/forge.js";
import { startFront } from "../support/front.js";
import { useConfig } from "../support/git-servers.js";
import { failure } from "../support/gitbale.js";
import { addLfsServer } from "../support/lfs-server.js";
import { has } from "../support/programs.js";

const CONTENT = "file 0";
const ID = hash("sha256", CONTENT);

let [front, other] = [];
beforeAll(async () => {
  [front, other] = [await startFront(), await startFront()];
});
afterAll(() => Promise.all([front.stop(), other.stop()]));
beforeEach(() => {
  for (const list of [front.handlers, front.requests, other.handlers, other.requests]) list.length = 0;
  vi.stubEnv("GITBALE_REMOTE_PATIENCE", "3");
});
afterEach(() => vi.unstubAllEnvs());

function newJob() {
  const job = new Job({});
  onTestFinished(() => job.close());
  return job;
}
function clientOf(url, operation) {
  const job = newJob();
  return new LfsBatchClient(job, new Remote(job, url), operation, new Map([[ID, CONTENT.length]]));
}
const download = async (url) => String(await clientOf(url, "download").download(ID, buffer));

describe.each([301, 302, 303, 307, 308])("an LFS server that redirects with %i", (status) => {
  function moved() {
    front.handlers.push(({ url }, reply) =>
      reply.writeHead(status, { location: other.url + url.pathname }).end(),
    );
    return addLfsServer(other);
  }

  it("gets the same batch request at its new address, without the old one's login", async () => {
    const lfs = moved();
    lfs.put("art", CONTENT);
    useConfig(
      ["lfs.url", `${front.url.replace("//", "//me:s3cret@")}/art.git/info/lfs`],
      ["http.extraHeader", "X-Key: s3cret"],
    );
    expect(await download(`${front.url}/art.git`)).toBe(CONTENT);
    expect(front.requests[0].headers).toHaveProperty("authorization");
    expect(Object.keys(lfs.batches[0].headers).filter((name) => /^(auth|x-key)/.test(name))).toEqual([]);
  });

  it.runIf(has("git-lfs"))("is followed by git-lfs too", { tags: "slow" }, async () => {
    const [lfs, repo] = [moved(), withLfsFiles(1)];
    lfs.put("art", CONTENT);
    repo.git("remote", "add", "origin", `${front.url}/art.git`);
    repo.git("config", "lfs.storage", "empty");
    await promisify(execFile)("git", ["lfs", "fetch", "origin"], { cwd: repo.path });
    expect(lfs.downloads).toEqual([`art/${ID}`]);
  });

  it("gets an upload and its verification again", async () => {
    front.handlers.push(
      ({ url }, reply) => !url.search && reply.writeHead(status, { location: `${url.pathname}?new` }).end(),
    );
    const lfs = addLfsServer(front);
    await clientOf(`${front.url}/art.git`, "upload").upload(ID, async () => bodyOf(Buffer.from(CONTENT)));
    expect([String(lfs.files.get(`art/${ID}`)), lfs.verified]).toEqual([CONTENT, [`art/${ID}`]]);
  });
});

describe("the LFS server of an ssh URL", () => {
  const GUESSED = "https://localhost/team/art.git/info/lfs";
  function answerBySsh(script) {
    const path = fileOf(`#!/bin/sh\n${script}\n`, "program");
    chmodSync(path, 0o755);
    vi.stubEnv("GIT_SSH", path).stubEnv("GIT_SSH_VARIANT", "simple");
  }
  function find() {
    const job = newJob();
    return findEndpoint(job, new Remote(job, "git@localhost:team/art"), "download", undefined);
  }

  it.each([
    ["", 127],
    ["fatal: Gerrit Code Review: git-lfs-authenticate: not found", 1],
    ["git-lfs-authenticate: No such file or directory", 1],
    ["zsh: command not found: git-lfs-authenticate", 1],
    ["git-lfs-authenticate: not found", 255],
    ["fatal: unrecognized command", 128],
  ])("is on the same host after '%s' and exit code %i", async (text, code) => {
    answerBySsh(`echo '${text}' >&2; exit ${code}`);
    expect((await find()).url.href).toBe(GUESSED);
  });

  it.each([
    ["Repository not found", 1, "NOT_FOUND"],
    ["Permission denied (publickey)", 255, "REFUSED"],
  ])("is not guessed after '%s'", async (text, exitCode, code) => {
    answerBySsh(`echo '${text}' >&2; exit ${exitCode}`);
    await failure(find(), code);
  });

  it.each(["", '"href":"",'])("gets the login of an answer that has no address (%s)", async (href) => {
    answerBySsh(`echo '{${href}"header":{"Authorization":"RemoteAuth by-ssh"}}'`);
    const { url, headers } = await find();
    expect([url.href, headers]).toEqual([GUESSED, { authorization: "RemoteAuth by-ssh" }]);
  });

  it("is not sent the ssh user of lfs.url as its login", async () => {
    answerBySsh(`echo '{"href":"${front.url}/art.git/info/lfs"}'`);
    useConfig(["lfs.url", "ssh://git@localhost/art.git"]);
    vi.stubEnv("NETRC", fileOf("machine 127.0.0.1 login sam password s3cret"));
    front.handlers.push(
      ({ headers }, reply) =>
        headers.authorization !== `Basic ${btoa("sam:s3cret")}` && reply.writeHead(401).end(),
    );
    addLfsServer(front, other).put("art", CONTENT);
    expect(await download("git@localhost:art.git")).toBe(CONTENT);
  });
});
