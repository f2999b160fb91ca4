import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { nodeFs } from "../../src/base/fs/file-system.js";
import { Job } from "../../src/base/jobs/job.js";
import { backupCommand } from "../../src/fleet/backup/backup-command.js";
import { backupMany } from "../../src/index.js";
import { ForgeClient } from "../../src/network/forges/client.js";
import { GITEA } from "../../src/network/forges/gitea.js";
import { forgeToken, proofFor, tokenFor } from "../../src/network/forges/token.js";
import { withForgeToken } from "../../src/network/forges/token-options.js";
import { fileOf, newFolder, newPath, put } from "../support/files.js";
import { withLfsFiles } from "../support/forge.js";
import { addForge, TOKEN } from "../support/forge-server.js";
import { atFirst, isFetch, startFront } from "../support/front.js";
import { hosted, startHttpServer } from "../support/git-servers.js";
import { failure, start } from "../support/gitbale.js";
import { startGuarded } from "../support/guarded-server.js";
import { addLfsServer } from "../support/lfs-server.js";
import { has } from "../support/programs.js";
import { TestStore } from "../support/stores.js";

afterEach(() => vi.unstubAllEnvs());

const jobWith = async (options) => new Job(await withForgeToken(options));

/** A command that prints `t0ken-1` at its first run, `t0ken-2` at its second, and so on. */
function minter() {
  const log = fileOf("");
  return {
    tokenCommand: `echo >>${log}; echo t0ken-$(($(wc -l <${log})))`,
    runs: () => readFileSync(log).length,
  };
}

describe("the source of a token", () => {
  it.each([
    ["with no line end", TOKEN],
    ["with a comment and spaces", `# for backups\n\n ${TOKEN}\t\n\n`],
    ["from Notepad", `\ufeff${TOKEN}\r\n`],
    ["from PowerShell", Buffer.from(`\ufeff${TOKEN}\r\n`, "utf16le")],
    ["in big-endian UTF-16", Buffer.from(`\ufeff${TOKEN}\r\n`, "utf16le").swap16()],
  ])("may be a file %s", async (_, content) =>
    expect(forgeToken(await jobWith({ tokenFile: fileOf(content) }))).toBe(TOKEN),
  );

  it("comes before the variable, reaches child jobs, and is kept from programs and other jobs", async () => {
    vi.stubEnv("GITBALE_FORGE_TOKEN", "other");
    const job = await jobWith({ tokenCommand: `printf '${TOKEN}\\r\\n'; echo chatter >&2;` });
    expect([forgeToken(new Job(job.childOptions())), forgeToken(new Job({}))]).toEqual([TOKEN, "other"]);
    expect(JSON.stringify(job.settings)).not.toContain(TOKEN);
  });

  it.each([
    ["both sources", () => ({ tokenFile: fileOf("s3cret"), tokenCommand: "echo s3cret" }), "USAGE"],
    ["an empty path", () => ({ tokenFile: "" }), "USAGE"],
    ["the token in place of a path", () => ({ tokenFile: "s3cret" }), "USAGE"],
    ["a folder", () => ({ tokenFile: newFolder() }), "USAGE"],
    ["an empty file", () => ({ tokenFile: fileOf("\r\n") }), "USAGE"],
    ["a file of two lines", () => ({ tokenFile: fileOf("s3cret\nmore") }), "USAGE"],
    ["a file with a space", () => ({ tokenFile: fileOf("token s3cret") }), "USAGE"],
    ["a file that is too long", () => ({ tokenFile: fileOf("s3cret".repeat(5000)) }), "USAGE"],
    ["a failing command", () => ({ tokenCommand: "echo s3cret; echo s3cret >&2; exit 4" }), "REFUSED"],
    ["a silent command", () => ({ tokenCommand: "echo s3cret >&2" }), "REFUSED"],
    ["a command that hangs", () => ({ tokenCommand: "echo s3cret; sleep 600" }), "REFUSED"],
    ["a command with a queue", () => ({ tokenCommand: "echo s3cret", queue: "redis://" }), "USAGE"],
    ["a command without a forge", () => ({ tokenCommand: "exit 1", forge: undefined }), "USAGE"],
  ])("is refused for %s, and no secret is shown", async (_, options, code) => {
    vi.stubEnv("GITBALE_REMOTE_PATIENCE", "1");
    const [store, server] = [newPath("store"), await startGuarded()];
    const run = backupMany({ store, forge: [`${server.url}/team`], forgeKind: "gitea", ...options() });
    expect(await failure(run, code)).not.toContain("s3cret");
    expect([existsSync(store), server.requests]).toEqual([false, []]);
  });

  it("is in the command that advice shows, without the token", async () => {
    const options = await withForgeToken({ store: "/store", tokenCommand: `echo ${TOKEN}` });
    expect(backupCommand(nodeFs, options).slice(3)).toEqual(["--token-command", "echo ***"]);
  });
});

describe("a token that the API refuses", () => {
  async function begin(options) {
    const forge = { valid: "t0ken-1" };
    const server = await startGuarded((sent) => sent === `token ${forge.valid}`);
    const client = new ForgeClient(await jobWith(options), GITEA, `${server.url}/`);
    return Object.assign(forge, { server, client, post: () => client.change("POST", "/x", { json: {} }) });
  }

  it("is renewed once for each expiry, however many requests wait", async () => {
    const command = minter();
    const forge = await begin(command);
    for (const number of [1, 2, 3]) {
      forge.valid = `t0ken-${number}`;
      await Promise.all(Array.from({ length: 6 }, forge.post));
      expect(command.runs()).toBe(number);
    }
  });

  it("is read again from its file", async () => {
    const tokenFile = fileOf("t0ken-0");
    const forge = await begin({ tokenFile });
    await failure(forge.post(), "REFUSED");
    put(tokenFile, "t0ken-1");
    await forge.post();
  });

  it("leaves the proof in a task valid, here and on a worker that has the first token", async () => {
    const forge = Object.assign(await begin(minter()), { valid: "t0ken-2" });
    const [{ job }, origin] = [forge.client, forge.server.url];
    const access = { username: "me", proof: proofFor(job, origin) };
    await forge.post();
    const worker = new Job({ jobSettings: { GITBALE_FORGE_TOKEN: "t0ken-1" } });
    expect([job, worker].map((each) => tokenFor(each, access, origin).password)).toEqual([
      "t0ken-2",
      "t0ken-1",
    ]);
  });

  it("is not read again from a pipe", async () => {
    const tokenFile = join(newFolder(), "pipe");
    execFileSync("sh", ["-c", `mkfifo ${tokenFile}; (echo t0ken-0 >${tokenFile}) >/dev/null 2>&1 &`]);
    await failure((await begin({ tokenFile })).post(), "REFUSED");
  });

  it("is an error if its successor is refused too, and the command then rests", async () => {
    const command = minter();
    const forge = Object.assign(await begin(command), { valid: "none" });
    for (let i = 0; i < 3; i++) await failure(forge.post(), "REFUSED");
    expect(command.runs()).toBe(2);
  });

  it("is an error that names the command if the renewal fails", async () => {
    const once = fileOf("t0ken-0");
    const forge = await begin({ tokenCommand: `cat ${once} && rm ${once}` });
    expect(await failure(forge.post(), "REFUSED")).toContain("--token-command");
  });

  it("is not renewed for the 401 of another host", async () => {
    const [command, storage] = [minter(), await startGuarded(() => false)];
    const { server, client } = await begin(command);
    server.handlers.unshift((_, reply) => reply.writeHead(302, { location: storage.url }).end());
    await failure(
      client.download(new URL(server.url), async () => {}),
      "REFUSED",
    );
    expect([command.runs(), storage.sent("authorization")]).toEqual([1, [undefined]]);
  });
});

describe.runIf(has("lighttpd", "openssl"))(
  "a forge whose token expires during a backup",
  { tags: "slow" },
  () => {
    const NAMES = ["a", "b", "c", "d"].map((name) => `team/${name}`);
    let [http, front, storage] = [];
    beforeAll(async () => {
      http = await startHttpServer();
      [front, storage] = [await startFront(http.plain), await startFront()];
      for (const name of NAMES) hosted(http.root, withLfsFiles(1), { name });
    });
    afterAll(() => Promise.all([front.stop(), storage.stop(), http.stop()]));
    beforeEach(() => {
      for (const list of [front.handlers, storage.handlers]) list.length = 0;
    });

    /** The forge accepts `t0ken-1` until the first request that `expiresAt` matches, and from then on `t0ken-2`. */
    function serve(expiresAt) {
      const [before, after] = ["t0ken-1", "t0ken-2"].map((token) => {
        const era = { url: front.url, handlers: [] };
        const { repositories } = addForge(era, "github", () => false, token);
        repositories.push(...NAMES.map((path, i) => ({ id: i + 1, path, isPrivate: true })));
        return era.handlers[0];
      });
      let answer = before;
      front.handlers.push(
        atFirst(expiresAt, () => {
          answer = after;
        }),
        (seen, reply) => answer(seen, reply),
      );
      const lfs = addLfsServer(front, storage);
      for (const name of NAMES) lfs.put(name, "file 0");
    }

    it.each([
      ["the listing", ({ url }) => url.searchParams.get("page") === "2", 1],
      ["a fetch", isFetch, 1],
      ["a fetch", isFetch, 3],
      ["an LFS request", ({ url }) => url.pathname.endsWith("/batch"), 3],
    ])("runs the command once more if that is at %s (%#)", async (_, expiresAt, jobs) => {
      serve(expiresAt);
      const [store, command] = [new TestStore(), minter()];
      const { status, err } = await start([
        ...["backup", store.path, "--forge", `${front.url}/team`, "--forge-kind", "github", `-j${jobs}`],
        ...["--token-command", command.tokenCommand],
      ]).ended;
      expect([status, command.runs()], err).toEqual([0, 2]);
      const files = store.files();
      expect(files.filter((name) => name.includes("/snapshots/")).length).toBe(NAMES.length);
      expect(err + files.map((name) => readFileSync(join(store.path, name)))).not.toMatch(/t0ken-\d/);
    });

    it("fails the repositories if the file still has the old token", async () => {
      serve(isFetch);
      const options = {
        forge: [`${front.url}/team`],
        forgeKind: "github",
        tokenFile: fileOf("t0ken-1"),
        jobs: 1,
      };
      const { failures } = await backupMany({ store: newPath("store"), ...options });
      expect(failures.map(({ code }) => code)).toEqual(NAMES.map(() => "REFUSED"));
    });
  },
);

it("keeps the passphrase of the environment for a job whose token is in a file", async () => {
  const options = await withForgeToken({
    tokenFile: fileOf(TOKEN),
    jobSettings: { GITBALE_PASSPHRASE: "words" },
  });
  const job = new Job(options);
  expect(await job.finish(async () => job.passphrase.given)).toBe("words");
});
