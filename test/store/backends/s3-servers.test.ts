// @module-tag slow
/** The ways in which S3 servers differ from Amazon's. */
import { hash } from "node:crypto";
import { DeleteObjectCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { backup, backupMany, drill, forget, snapshots } from "../../../src/index.js";
import { noise } from "../../support/files.js";
import { addLfsFile, forgeOf } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { failure } from "../../support/gitbale.js";
import { s3ForFile, startS3rver } from "../../support/servers.js";

const s3 = s3ForFile();
let count = 0;
const newStore = () => `s3://backups/servers-${count++}`;
const refusal = (status, code) => ({ status, text: `<Error><Code>${code}</Code></Error>` });
const isCompletion = (line) => /^POST .*uploadId/.test(line);
const uploadsBegun = () => s3.requests.filter((line) => /^POST .*\?uploads/.test(line)).length;

function withLargeFile() {
  const repo = Repo.init();
  repo.commit("large", { large: noise(9 * 2 ** 20) });
  return repo;
}

afterEach(() => {
  s3.fault = undefined;
  s3.requests.length = 0;
  vi.unstubAllEnvs();
});

it("Content-MD5 is the one checksum of every upload, part and list of deletions", async () => {
  vi.stubEnv("AWS_REQUEST_CHECKSUM_CALCULATION", "WHEN_SUPPORTED");
  const [store, repo, seen] = [newStore(), withLargeFile(), new Set()];
  s3.fault = (line, headers) => {
    const [kind] = /^PUT .*partNumber|^PUT|^POST .*\?delete/.exec(line) ?? [];
    seen.add(kind?.replace(/ .*[?&]/, " "));
    const hasOther = Object.keys(headers).some((name) => /^x-amz-.*(checksum|trailer)/.test(name));
    return hasOther || (kind && !headers["content-md5"]) ? 400 : undefined;
  };
  await backup({ store, repository: repo.path });
  repo.commit("more");
  await backup({ store, repository: repo.path });
  expect((await forget({ store, keepLast: 1 })).removed).toHaveLength(1);
  expect((await drill({ store })).verdict).toBe("good");
  expect(seen).toEqual(new Set([undefined, "PUT", "PUT partNumber", "POST delete"]));
});

describe("a lost reply", () => {
  it("to each request that changes something fails nothing", async () => {
    const [store, repo, lost] = [newStore(), Repo.standard(), new Set()];
    s3.fault = (line) => {
      if (/^(GET|HEAD)/.test(line)) return undefined;
      if (!lost.delete(line)) return lost.add(line) && "lose";
      if (line.startsWith("DELETE")) return refusal(404, "NoSuchKey");
      const gone = "<Error><Key>gone</Key><Code>NoSuchKey</Code></Error>";
      return line.startsWith("POST")
        ? { status: 200, text: `<DeleteResult>${gone}</DeleteResult>` }
        : undefined;
    };
    for (const name of ["four", "five"]) {
      repo.commit(name);
      expect((await backup({ store, repository: repo.path })).findings).toEqual([]);
    }
    expect(await forget({ store, keepLast: 1 })).toMatchObject({ removed: { length: 1 }, findings: [] });
    expect((await drill({ store })).verdict).toBe("good");
  });

  it.each([
    ["lose", 1],
    ["drop", 2],
  ])("to the end of an upload (%s) leads to %i uploads in all", async (fault, uploads) => {
    const [store, faults] = [newStore(), [fault, refusal(404, "NoSuchUpload")]];
    s3.fault = (line) =>
      isCompletion(line)
        ? faults.shift()
        : /^DELETE .*uploadId/.test(line)
          ? refusal(404, "NoSuchUpload")
          : undefined;
    await backup({ store, repository: withLargeFile().path });
    expect([uploadsBegun(), (await drill({ store })).verdict]).toEqual([uploads, "good"]);
  });

  it("is not made up for by an older file of the same size", async () => {
    const [store, repo, content] = [newStore(), Repo.standard(), noise(9 * 2 ** 20)];
    const id = hash("sha256", content);
    addLfsFile(repo, content);
    const Key = `${store.split("/").at(-1)}/shared/data/${id.slice(0, 2)}/${id}`;
    await backup({ store, repository: Repo.init().path, name: "other" });
    await ask(new PutObjectCommand({ Bucket: "backups", Key, Body: Buffer.alloc(content.length) }));
    s3.fault = (line) => (isCompletion(line) ? refusal(404, "NoSuchUpload") : undefined);
    expect(await failure(backup({ store, repository: repo.path }), "IO")).toContain("NoSuchUpload");
  });
});

function ask(command) {
  const client = new S3Client({
    endpoint: process.env.AWS_ENDPOINT_URL,
    forcePathStyle: true,
    requestChecksumCalculation: "WHEN_REQUIRED",
  });
  return client.send(command).finally(() => client.destroy());
}

it("a server that lists no folder of folders hides no repository, even without the catalog", async () => {
  const { port, stop } = await startS3rver({ hidesFolders: true });
  onTestFinished(stop);
  vi.stubEnv("AWS_ENDPOINT_URL", `http://127.0.0.1:${port}`)
    .stubEnv("AWS_ACCESS_KEY_ID", "S3RVER")
    .stubEnv("AWS_SECRET_ACCESS_KEY", "S3RVER");
  const [store, { root, repos }] = ["s3://backups/git", forgeOf("a", "b")];
  for (const name of ["one", "two"]) {
    for (const repo of repos) repo.commit(name);
    await backupMany({ store, scan: [root], jobs: 1 });
  }
  // A stray file makes the server list one of the two repositories.
  await ask(new PutObjectCommand({ Bucket: "backups", Key: "git/repositories/a/.DS_Store", Body: "x" }));
  for (const Key of ["git/catalog/repositories/b.json", "git/gitbale.json"])
    await ask(new DeleteObjectCommand({ Bucket: "backups", Key }));
  expect((await snapshots({ store })).snapshots).toHaveLength(4);
  expect((await forget({ store, name: "a", keepLast: 1, jobs: 1 })).removed).toHaveLength(1);
  expect((await drill({ store, allSnapshots: true, jobs: 1 })).repositories).toMatchObject([
    { name: "a", verdict: "good" },
    { name: "b", verdict: "good" },
  ]);
  await failure(backup({ store: "s3://backups", repository: repos[0].path }), "REFUSED");
});

it("a server that lists all folders is not asked for all keys", async () => {
  const store = newStore();
  await backup({ store, repository: Repo.standard().path });
  s3.requests.length = 0;
  await snapshots({ store });
  expect(s3.requests.filter((line) => line.includes("list-type") && !line.includes("delimiter"))).toEqual([]);
});
