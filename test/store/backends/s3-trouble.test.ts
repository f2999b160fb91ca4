// @module-tag slow
import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  CreateBucketCommand,
  PutBucketPolicyCommand,
  PutObjectLockConfigurationCommand,
} from "@aws-sdk/client-s3";
import { afterEach, describe, expect, it, vi } from "vitest";
import { backup, backupMany, drill, forget, restore, snapshots } from "../../../src/index.js";
import { fileOf, newPath, noise, projectRoot } from "../../support/files.js";
import { forgeOf, withLfsFiles } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { failure, start } from "../../support/gitbale.js";
import { askCeph, awsSettings, ceph, s3ForFile } from "../../support/servers.js";

const docs = readFileSync(join(projectRoot, "docs/guides/s3.md"), "utf8");
const s3 = s3ForFile();
let count = 0;
const newStore = () => `s3://backups/trouble-${count++}`;
const isUpload = (line) => /^PUT .*\/data\//.test(line);
const isDeletion = (line) => /^DELETE|^POST .*\?delete/.test(line);

afterEach(() => {
  s3.fault = undefined;
  s3.requests.length = 0;
  vi.unstubAllEnvs();
});

describe("an outage", () => {
  it("is waited out, with pauses that grow", async () => {
    const [store, { root }] = [newStore(), forgeOf("a", "b", "c")];
    let [end, dropped] = [0, 0];
    s3.fault = (line) => {
      if (end === 0 && isUpload(line)) end = Date.now() + 3000;
      return Date.now() < end && ++dropped ? "drop" : undefined;
    };
    expect(await backupMany({ store, scan: [root], jobs: 2 })).toMatchObject({
      repositories: { length: 3 },
      failures: [],
    });
    expect([dropped > 2, dropped < 30]).toEqual([true, true]);
  });

  it("that outlasts the patience is waited for once, and leaves no damage", async () => {
    vi.stubEnv("GITBALE_S3_PATIENCE", "2");
    const [store, { root }] = [newStore(), forgeOf("a", "b", "c", "d", "e", "f")];
    let [uploads, dropped] = [0, 0];
    s3.fault = (line) => {
      if (/\/b\/data\//.test(line) && isUpload(line)) uploads++;
      return uploads > 1 && ++dropped ? "drop" : undefined;
    };
    const { repositories, failures } = await backupMany({ store, scan: [root], jobs: 1 });
    expect([repositories.length, failures.map(({ code }) => code), dropped < 25]).toEqual([
      1,
      Array(5).fill("IO"),
      true,
    ]);
    s3.fault = undefined;
    expect(await drill({ store, jobs: 1 })).toMatchObject({
      verdict: "good",
      warnings: [expect.stringContaining("'b'")],
    });
    expect((await backupMany({ store, scan: [root], jobs: 1 })).failures).toEqual([]);
  });

  it("in silence is not waited for once for each repository", async () => {
    vi.stubEnv("GITBALE_S3_PATIENCE", "1");
    const [store, { root }] = [newStore(), forgeOf(..."abcdefghijklmnop")];
    let stalled = 0;
    s3.fault = (line) => ((stalled > 0 || isUpload(line)) && ++stalled ? "stall" : undefined);
    const { failures } = await backupMany({ store, scan: [root], jobs: 1 });
    expect([failures.length, stalled < 16]).toEqual([16, true]);
  });

  it.each(["stall", "stall-body"])("of one request is timed out: %s", async (fault) => {
    vi.stubEnv("GITBALE_S3_PATIENCE", "3");
    const [store, repo, destination] = [newStore(), Repo.standard(), newPath()];
    await backup({ store, repository: repo.path });
    const faults = [fault];
    s3.fault = (line) => (/^GET .*\/data\/./.test(line) ? faults.shift() : undefined);
    await restore({ store, destination });
    expect([faults, new Repo(destination).fsck().refs()]).toEqual([[], repo.refs()]);
  });

  it("does not keep SIGTERM from ending a backup", async () => {
    const repo = Repo.standard();
    repo.commit("large", { large: noise(9 * 2 ** 20) });
    let isStalled = false;
    s3.fault = (line) => {
      isStalled ||= line.includes("partNumber");
      return isStalled ? "stall" : undefined;
    };
    // Were it to wait for its patience to run out, the test's time would first.
    const { child, ended } = start(["backup", newStore(), repo.path], {
      env: { ...process.env, GITBALE_S3_PATIENCE: "3000" },
    });
    while (!isStalled) await sleep(20);
    child.kill("SIGTERM");
    expect((await ended).status).toBe(143);
  });
});

it("lets the retry of a queued job take over the lock of its first try, and no other", async () => {
  const [store, repository] = [newStore(), Repo.standard().path];
  let resume = false;
  s3.fault = (line) => (isUpload(line) && !resume ? 503 : undefined);
  const first = backup({ store, repository, task: "one" }).catch((error) => error.code);
  while (!s3.requests.some(isUpload)) await sleep(10);
  await failure(backup({ store, repository, task: "two" }), "LOCKED");
  s3.requests.length = 0;
  const retry = backup({ store, repository, task: "one" });
  while (!s3.requests.some(isDeletion)) await sleep(10);
  resume = true;
  expect([(await retry).skipped, await first, (await drill({ store })).verdict]).toEqual([
    [],
    "LOCKED",
    "good",
  ]);
});

it("says what was refused when the server does not", async () => {
  const store = newStore();
  s3.fault = (line) => (isUpload(line) ? 403 : undefined);
  const message = await failure(backup({ store, repository: Repo.standard().path }), "IO");
  expect([message.includes("s3:PutObject"), message.includes("UnknownError")]).toEqual([true, false]);
});

it("takes the endpoint from a profile", async () => {
  const [store, endpoint] = [newStore(), process.env.AWS_ENDPOINT_URL];
  await backup({ store, repository: Repo.standard().path });
  const hosts = new Set();
  s3.fault = (_, { host }) => void hosts.add(host);
  // Only a host name can have a bucket's name put before it.
  const named = endpoint.replace("127.0.0.1", "localhost");
  const config = fileOf(`[profile backups]\nendpoint_url = ${named}\n`);
  const env = {
    ...process.env,
    AWS_ENDPOINT_URL: undefined,
    AWS_CONFIG_FILE: config,
    AWS_PROFILE: "backups",
  };
  const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret, ...rest } = env;
  const credentials = fileOf(`[backups]\naws_access_key_id = ${id}\naws_secret_access_key = ${secret}\n`);
  const { ended } = start(["snapshots", store], {
    env: { ...rest, AWS_SHARED_CREDENTIALS_FILE: credentials },
  });
  expect([await ended, [...hosts]]).toEqual([{ status: 0, err: "" }, [new URL(named).host]]);
});

it("sends small files several at a time, within a bound", async () => {
  const [store, repo] = [newStore(), withLfsFiles(60)];
  const ids = Array.from({ length: 60 }, (_, i) => hash("sha256", `file ${i}`));
  const held = new Set();
  // Each upload fails until as many as will be have come together.
  let until = Infinity;
  s3.fault = (line) => {
    const isLfs = ids.some((id) => line.includes(id));
    if (!isUpload(line) || !isLfs || Date.now() > until) return undefined;
    until = Math.min(until, Date.now() + 1000);
    held.add(line);
    return 503;
  };
  await backup({ store, repository: repo.path });
  expect([held.size > 1, held.size <= 16]).toEqual([true, true]);
  expect((await restore({ store, destination: newPath() })).lfsObjects).toBe(60);
});

async function expectNightsWork(store) {
  const { root, repos } = forgeOf("a", "b.git");
  for (const night of ["one", "two", "three"]) {
    repos[0].commit(night, { [night]: noise(night === "two" ? 9 * 2 ** 20 : 10) });
    expect(await backupMany({ store, scan: [root], jobs: 1 })).toMatchObject({
      repositories: [{ warnings: [] }, { warnings: [] }],
      failures: [],
      skipped: [],
    });
  }
  // Another machine cannot tell that the last run has ended, so its locks must say so.
  expect(await start(["backup", "-q", store, "--scan", root]).ended).toEqual({ status: 0, err: "" });
  expect([(await drill({ store, jobs: 1 })).verdict, (await snapshots({ store })).snapshots.length]).toEqual([
    "good",
    8,
  ]);
}

it("backs up night after night when nothing may be deleted", async () => {
  s3.fault = (line) => (isDeletion(line) ? 403 : undefined);
  await expectNightsWork(newStore());
});

describe.runIf(ceph)("on Ceph", () => {
  async function newBucket(options = {}) {
    const Bucket = `bucket-${count++}`;
    await askCeph(new CreateBucketCommand({ Bucket, ...options }));
    return Bucket;
  }

  it.each([
    ["nothing", 2],
    ["only locks", 3],
  ])("works with the documented policy for keys that delete %s", async (_, statements) => {
    const Bucket = await newBucket();
    const Principal = { AWS: ["arn:aws:iam:::user/guest"] };
    const { Version, Statement } = JSON.parse(/```json\n(.*?)```/s.exec(docs)[1].replaceAll("vault", Bucket));
    const Policy = JSON.stringify({
      Version,
      Statement: Statement.slice(0, statements).map((each) => ({ ...each, Principal })),
    });
    await askCeph(new PutBucketPolicyCommand({ Bucket, Policy }));
    for (const [name, value] of Object.entries(awsSettings(process.env.AWS_ENDPOINT_URL, "guest")))
      vi.stubEnv(name, value);
    const store = `s3://${Bucket}/git`;
    await expectNightsWork(store);
    expect(await failure(forget({ store, name: "a", keepLast: 1 }), "IO")).toContain("s3:DeleteObject");
    expect((await drill({ store, jobs: 1, allSnapshots: true })).verdict).toBe("good");
  });

  it("works with Object Lock", async () => {
    const Bucket = await newBucket({ ObjectLockEnabledForBucket: true });
    const Rule = { DefaultRetention: { Mode: "COMPLIANCE", Days: 1 } };
    await askCeph(
      new PutObjectLockConfigurationCommand({
        Bucket,
        ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule },
      }),
    );
    const store = `s3://${Bucket}/git`;
    await expectNightsWork(store);
    expect((await forget({ store, keepLast: 1, jobs: 1 })).removed).toHaveLength(6);
    expect((await drill({ store, jobs: 1 })).verdict).toBe("good");
  });
});
