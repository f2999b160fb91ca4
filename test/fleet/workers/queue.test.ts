// @module-tag slow
import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { backupMany, drill } from "../../../src/index.js";
import { newPath, noise } from "../../support/files.js";
import { forgeOf } from "../../support/forge.js";
import { gitbale, start } from "../../support/gitbale.js";
import { has } from "../../support/programs.js";
import { freePort, startRedis, untilPrinted } from "../../support/servers.js";

describe.runIf(has("redis-server"))("a queue", () => {
  let redis: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.stop());

  async function startWorker() {
    const worker = start(["worker", "--queue", redis.url, "-j", "1"]);
    onTestFinished(async () => {
      worker.child.kill("SIGKILL");
      await worker.ended;
    });
    await untilPrinted(worker.child, /Waiting for jobs/);
    return worker;
  }

  it("backs up every repository though one of two workers is killed in mid-job", async () => {
    const { root, repos } = forgeOf("a", "b", "c.git", "d.git");
    repos[0].commit("large", { "large.bin": noise(20 * 2 ** 20) });
    const store = newPath("store");
    const doomed = await startWorker();
    const run = backupMany({ store, scan: [root], queue: redis.url });
    const holds = (folder) =>
      existsSync(join(store, "repositories/a", folder)) &&
      readdirSync(join(store, "repositories/a", folder)).some((name) => name.endsWith(".json"));
    while (!holds("locks")) await sleep(2);
    doomed.child.kill("SIGSTOP");
    await startWorker();
    doomed.child.kill("SIGKILL");
    expect(holds("snapshots")).toBe(false);
    expect(await run).toMatchObject({ repositories: { length: 4 }, failures: [] });
    expect(await drill({ store, queue: redis.url })).toMatchObject({
      verdict: "good",
      repositories: { length: 4 },
    });
  });

  it("takes no other caller's outcome for its own after Redis has lost its data", async () => {
    const client = new Redis(redis.url);
    onTestFinished(() => client.disconnect());
    const { repos } = forgeOf("lost", "other");
    const callers = [];
    for (const { path } of repos) {
      await client.flushall();
      const caller = start(["backup", newPath("store"), path, "--queue", redis.url]);
      onTestFinished(() => caller.child.kill("SIGKILL"));
      while (!(await client.exists("bull:gitbale:wait"))) await sleep(10);
      caller.child.kill("SIGSTOP");
      callers.push(caller);
    }
    await startWorker();
    while (!(await client.exists("bull:gitbale:completed"))) await sleep(10);
    const statuses = [];
    for (const { child, ended } of callers) {
      child.kill("SIGCONT");
      statuses.push((await ended).status);
    }
    expect(statuses).toEqual([1, 0]);
  });

  it("runs two callers' jobs on one repository in turn, and reports a failure as a local run does", async () => {
    const { root, repos } = forgeOf("a", "broken");
    rmSync(repos[1].file(`objects/${repos[1].id("HEAD^{tree}").replace(/../, "$&/")}`));
    const workers = await Promise.all([startWorker(), startWorker()]);
    const store = newPath("store");
    const runs = await Promise.all(
      [1, 2].map(() => backupMany({ store, repositories: [repos[0].path], queue: redis.url })),
    );
    expect(runs.map(({ repositories }) => repositories[0].kind).sort()).toEqual(["full", "unchanged"]);
    const { status, out } = gitbale(["backup", store, "--scan", root, "--queue", redis.url]);
    expect([status, out]).toEqual([4, expect.stringContaining("1 backed up, 0 incomplete, 1 failed")]);
    workers[0].child.kill("SIGTERM");
    expect((await workers[0].ended).status).toBe(143);
  });

  it("takes its address from the environment, and says when Redis is away or full", async () => {
    let own = await startRedis();
    onTestFinished(() => own.stop());
    const env = { ...process.env, GITBALE_QUEUE: own.url };
    const backUp = () => start(["backup", newPath("store"), forgeOf("a").repos[0].path], { env });
    const told = (run, pattern) =>
      untilPrinted({ stdout: run.child.stderr, on: (...args) => run.child.on(...args) }, pattern);
    const caller = backUp();
    const client = new Redis(own.url).on("error", () => {});
    onTestFinished(() => [caller.child.kill("SIGKILL"), client.disconnect()]);
    while (!(await client.exists("bull:gitbale:wait"))) await sleep(10);
    const waiting = told(caller, /cannot be reached/);
    await own.stop();
    await waiting;
    own = await startRedis(own.port);
    expect((await caller.ended).err).toContain("is back");
    const worker = start(["worker"], { env });
    onTestFinished(() => worker.child.kill("SIGKILL"));
    await untilPrinted(worker.child, /Waiting for jobs/);
    expect((await backUp().ended).status).toBe(0);
    await client.config("SET", "maxmemory", "1");
    expect(await backUp().ended).toMatchObject({ status: 1, err: expect.stringContaining("is full") });
    const away = told(worker, /cannot be reached/);
    await own.stop();
    await away;
  });

  it("hands --omit to a worker, under a kind that an older worker refuses", async () => {
    const [{ repos }, store, client] = [forgeOf("a"), newPath("store"), new Redis(redis.url)];
    onTestFinished(() => client.disconnect());
    repos[0].git("branch", "leak");
    const run = backupMany({ store, repositories: [repos[0].path], omit: ["leak"], queue: redis.url });
    while (!(await client.exists("bull:gitbale:wait"))) await sleep(10);
    const [id] = await client.lrange("bull:gitbale:wait", 0, 0);
    expect(JSON.parse(await client.hget(`bull:gitbale:${id}`, "data")).kind).not.toBe("backup");
    await startWorker();
    expect(await run).toMatchObject({ repositories: [{ refs: 2 }], findings: [{ kind: "left-out" }] });
  });

  it("keeps the reason for which a job with --omit has failed", async () => {
    const [{ Worker, UnrecoverableError }, { repos }] = [await import("bullmq"), forgeOf("a")];
    const connection = new Redis(redis.url, { maxRetriesPerRequest: null });
    const worker = new Worker("gitbale", () => Promise.reject(new UnrecoverableError("the real reason")), {
      connection,
    });
    onTestFinished(() => worker.close().then(() => connection.disconnect()));
    const { failures } = await backupMany({
      store: newPath("store"),
      repositories: [repos[0].path],
      omit: ["leak"],
      queue: redis.url,
    });
    expect(JSON.stringify(failures)).toMatch(/the real reason.*--omit/);
  });

  it.each([
    ["READONLY", async () => ["--replicaof", "127.0.0.1", String(redis.port)]],
    [
      "CROSSSLOT|CLUSTERDOWN",
      async () => ["--cluster-enabled", "yes", "--cluster-port", String(await freePort())],
    ],
    ["OOM", async () => ["--maxmemory", "1"]],
    ["does not allow", async () => ["--user", "default", "on", "nopass", "~*", "&*", "+@all", "-@write"]],
    ["NOAUTH", async () => ["--requirepass", "hush"]],
    ["NOREPLICAS", async () => ["--min-replicas-to-write", "1"]],
  ])("names Redis's refusal %s, as a caller and as a worker", async (code, settings) => {
    const own = await startRedis(undefined, await settings());
    const worker = start(["worker", "--queue", own.url]);
    onTestFinished(() => [worker.child.kill("SIGKILL"), own.stop()]);
    const pattern = new RegExp(`Redis at 127.0.0.1:${own.port} .*(${code})`);
    const told = untilPrinted(
      { stdout: worker.child.stderr, on: (...args) => worker.child.on(...args) },
      pattern,
    );
    const run = backupMany({ store: newPath(), repositories: [forgeOf("a").repos[0].path], queue: own.url });
    await Promise.all([
      expect(run).rejects.toMatchObject({ code: "IO", message: expect.stringMatching(pattern) }),
      told,
    ]);
  });

  it("tells a waiting caller that Redis has stopped taking writes", async () => {
    const own = await startRedis();
    const client = new Redis(own.url);
    const caller = start(["backup", newPath(), forgeOf("a").repos[0].path, "--queue", own.url]);
    onTestFinished(() => [caller.child.kill("SIGKILL"), client.disconnect(), own.stop()]);
    while (!(await client.exists("bull:gitbale:wait"))) await sleep(10);
    await client.replicaof("127.0.0.1", await freePort());
    const stderr = { stdout: caller.child.stderr, on: (...args) => caller.child.on(...args) };
    expect(await untilPrinted(stderr, /READONLY/)).toBeTruthy();
  });

  it("fails at once when Redis is away, without its password", () => {
    const { status, err } = gitbale(["worker", "--queue", "redis://:hush@127.0.0.1:1"]);
    expect([status, err]).toEqual([1, expect.stringContaining("Redis at 127.0.0.1:1")]);
    expect(err).not.toContain("hush");
  });
});
