import { readdirSync } from "node:fs";
import { Redis } from "ioredis";
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { quoteServer } from "../../src/format/protocol/server-text.js";
import { backup, backupMany, drill, snapshots } from "../../src/index.js";
import { fileOf, newFolder, newPath } from "../support/files.js";
import { forgeOf } from "../support/forge.js";
import { addForge } from "../support/forge-server.js";
import { startFront } from "../support/front.js";
import { Repo } from "../support/git.js";
import { hosted, startHttpServer } from "../support/git-servers.js";
import { failure, start } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { awsSettings, startRedis, untilPrinted } from "../support/servers.js";

const settingsWith = (variables) => ({ jobSettings: { ...process.env, ...variables } });

afterEach(() => vi.unstubAllEnvs().restoreAllMocks());

describe("a job's settings", () => {
  it("are read once, cannot be changed, and pass to its child jobs", () => {
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "7");
    const job = new Job({});
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "8");
    expect(new Job(job.childOptions()).setting("GITBALE_REMOTE_PATIENCE")).toBe("7");
    expect(Object.isFrozen(job.settings)).toBe(true);
  });

  it("have names that ignore case only on Windows", () => {
    const job = new Job({ jobSettings: { Https_Proxy: "proxy" } });
    const platform = vi.spyOn(process, "platform", "get").mockReturnValue("linux");
    expect(job.setting("https_proxy")).toBeUndefined();
    platform.mockReturnValue("win32");
    expect(job.setting("https_proxy")).toBe("proxy");
  });

  it("may have a bad value, which fails only the job that uses it", async () => {
    const bad = settingsWith({ GITBALE_REMOTE_PATIENCE: "soon", GITBALE_FORGE_TOKEN: "a b c" });
    const front = await startFront();
    onTestFinished(front.stop);
    await backup({ store: newPath(), repository: Repo.standard().path, ...bad });
    await failure(backup({ store: newPath(), repository: `${front.url}/a.git`, ...bad }), "USAGE");
  });

  it("reach ssh, whose messages show no job's token", async () => {
    const ssh = fileOf('echo "$GITBALE_FORGE_TOKEN is not found" >&2; exit 1');
    const own = { GIT_SSH_COMMAND: `sh ${ssh}`, GIT_SSH_VARIANT: "ssh", GITBALE_FORGE_TOKEN: " for-ssh\n" };
    const run = backup({ store: newPath(), repository: "ssh://127.0.0.1/a.git", ...settingsWith(own) });
    expect(await failure(run, "NOT_FOUND")).toMatch(/says: \*\*\* .*is not found/);
    new Job(settingsWith({ GITBALE_FORGE_TOKEN: "never-used" }));
    expect(quoteServer("never-used for-ssh")).toBe("*** ***");
  });

  it("give two jobs their own S3 servers, keys and regions", async () => {
    const fronts = [await startFront(), await startFront(), await startFront()];
    for (const front of fronts) onTestFinished(front.stop);
    const [ofProcess, ...ofJobs] = fronts;
    for (const [name, value] of Object.entries(awsSettings(ofProcess.url))) vi.stubEnv(name, value);
    await Promise.allSettled(
      ofJobs.map(({ url }, i) => {
        const own = { ...awsSettings(url), AWS_ACCESS_KEY_ID: `key${i}`, AWS_REGION: `eu-west-${i}` };
        return snapshots({ store: "s3://backups/git", ...settingsWith(own) });
      }),
    );
    const signers = fronts.map(({ requests }) => [
      ...new Set(
        requests.map(({ headers }) => /=(\w+)\/\d+\/([\w-]+)/.exec(headers.authorization).slice(1).join()),
      ),
    ]);
    expect(signers).toEqual([[], ["key0,eu-west-0"], ["key1,eu-west-1"]]);
  });

  it.runIf(has("redis-server"))("do not reach Redis, as a worker has its own", { tags: "slow" }, async () => {
    const redis = await startRedis();
    const [client, commands] = [new Redis(redis.url), []];
    const monitor = (await client.monitor()).on("monitor", (_, args) => commands.push(args.join()));
    const worker = start(["worker", "--queue", redis.url, "-j", "1"]);
    onTestFinished(async () => {
      worker.child.kill("SIGKILL");
      monitor.disconnect();
      client.disconnect();
      await Promise.all([worker.ended, redis.stop()]);
    });
    await untilPrinted(worker.child, /Waiting/);
    const secrets = settingsWith({ GITBALE_FORGE_TOKEN: "top-secret", ANY_OTHER: "top-secret" });
    const common = { store: newPath(), queue: redis.url, ...secrets };
    expect((await backupMany({ ...common, scan: [forgeOf("queued").root] })).failures).toEqual([]);
    expect((await drill(common)).verdict).toBe("good");
    const sent = commands.join("\n");
    expect(sent).toMatch(/"kind":"backup".*"kind":"drill"/s);
    expect(sent).not.toMatch(/top-secret|jobSettings/);
  });
});

describe.runIf(has("lighttpd", "openssl"))("two forges in one process", () => {
  const PATHS = ["team/a", "team/b"];
  let http: Awaited<ReturnType<typeof startHttpServer>>;
  beforeAll(async () => {
    http = await startHttpServer();
    for (const name of PATHS) hosted(http.root, Repo.standard(), { name });
  });
  afterAll(() => http.stop());

  function tokenIn({ headers }) {
    const [scheme, value] = headers.authorization?.split(" ") ?? [];
    return scheme === "Basic" ? atob(value).split(":")[1] : value;
  }

  async function backUpForge(kind, jobs) {
    const [front, token, cache] = [await startFront(http.plain), `token-for-${kind}`, newFolder()];
    onTestFinished(front.stop);
    const forge = addForge(front, kind, () => false, token);
    forge.repositories = PATHS.map((path, i) => ({ id: i + 1, path, isPrivate: true }));
    const { repositories, failures } = await backupMany({
      store: newPath(),
      forge: [`${front.url}/team`],
      forgeKind: kind,
      jobs,
      ...settingsWith({ GITBALE_FORGE_TOKEN: token, GIT_HTTP_USER_AGENT: kind, XDG_CACHE_HOME: cache }),
    });
    expect({ saved: repositories.map(({ name }) => name), failures }).toEqual({ saved: PATHS, failures: [] });
    expect(new Set(front.requests.map(tokenIn))).toEqual(new Set([token]));
    expect(new Set(front.requests.map(({ headers }) => headers["user-agent"]))).toEqual(new Set([kind]));
    expect(readdirSync(cache)).toEqual(["gitbale"]);
  }

  it.each([1, 2])("are backed up at once, and each sees only its own token, with jobs: %i", async (jobs) => {
    vi.stubEnv("GITBALE_FORGE_TOKEN", "token-of-the-process");
    await Promise.all([backUpForge("github", jobs), backUpForge("gitea", jobs)]);
  });
});
