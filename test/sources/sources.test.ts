import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { beforeAll, beforeEach, describe, expect, it } from "vitest";
import { backup } from "../../src/index.js";
import {
  fileOf,
  flipByte,
  flipped,
  newFolder,
  newPath,
  noise,
  projectRoot,
  put,
  stateOf,
} from "../support/files.js";
import { Repo } from "../support/git.js";
import { programsFolder, start } from "../support/gitbale.js";
import { idsOf, json, shown } from "../support/looking.js";
import { resident } from "../support/resident.js";
import { startS3 } from "../support/servers.js";
import { TestStore } from "../support/stores.js";

let cache: string;
beforeEach(() => {
  process.env.XDG_CACHE_HOME = newFolder();
  cache = join(process.env.XDG_CACHE_HOME, "gitbale");
});
const cached = () => (existsSync(cache) ? readdirSync(cache).sort() : []);
const kinds = () =>
  cached()
    .map((name) => name.split(".")[1])
    .sort();
const looked = (...source) => shown(["log", "-p", ...source]);

let repo: Repo, full: string, thin: string, older: string, expected: string;
const store = new TestStore();
beforeAll(async () => {
  repo = Repo.standard();
  older = fileOf(repo.bundle());
  await store.backup(repo);
  repo.commit("four");
  await store.backup(repo);
  [full, thin] = [fileOf(repo.bundle()), fileOf(repo.bundle("main^..main"))];
  expected = looked("-r", repo.path);
});

describe("every source reads alike, the first time and from the cache", () => {
  const archive = async () => {
    const path = newPath("x.tar");
    await backup({ store: path, repository: repo.path });
    return path;
  };

  it.each([
    ["a bundle", () => [full], ["idx"]],
    ["a bundle in gzip", () => [fileOf(gzipSync(readFileSync(full)))], ["idx", "pack"]],
    ["a thin bundle", () => [thin, "-r", Repo.clone(older, "--bare").path], ["idx", "pack"]],
    ["a chain", () => [older, "--from", thin], ["idx", "idx", "pack"]],
    ["a store", () => [store.path], ["idx", "idx", "pack"]],
    ["an archive", async () => [await archive()], ["idx"]],
  ])("%s", async (_, make, files) => {
    const source = ["--from", ...(await make())];
    const before = stateOf(store.path);
    expect(looked(...source)).toBe(expected);
    const inodes = () => cached().map((name) => statSync(join(cache, name)).ino);
    const first = inodes();
    expect(looked(...source)).toBe(expected);
    expect([kinds(), inodes(), stateOf(store.path)]).toEqual([files, first, before]);
    expect(statSync(cache).mode & 0o077).toBe(0);
  });

  it("S3, whose bundles are fetched once", async () => {
    const s3 = await startS3();
    try {
      await backup({ store: "s3://backups/git", repository: repo.path });
      for (const files of [2, 1]) {
        s3.requests.length = 0;
        const destination = newPath();
        expect(await start(["checkout", "--from", "s3://backups/git", destination]).ended).toEqual({
          status: 0,
          err: "",
        });
        expect(readFileSync(join(destination, "dir/four.txt"), "utf8")).toBe("four\n");
        expect(s3.requests.filter((request) => JSON.stringify(request).includes("/data/"))).toHaveLength(
          files,
        );
      }
    } finally {
      await s3.stop();
    }
  });

  it("but what is encrypted or piped leaves nothing behind", async () => {
    const [key, secret, TMPDIR] = [await generateIdentity(), new TestStore(), newFolder()];
    await secret.backup(repo, { recipients: [await identityToRecipient(key)] });
    const env = { ...process.env, TMPDIR };
    expect(shown(["log", "-p", "--from", secret.path, "--identity", fileOf(key)], { env })).toBe(expected);
    for (const path of [full, await archive()])
      expect(shown(["log", "-p", "--from", "-"], { env, input: readFileSync(path) })).toBe(expected);
    expect([cached(), readdirSync(TMPDIR)]).toEqual([[], []]);
    expect(resident(["log", "--from", secret.path]).err).toContain("--identity");
  });
});

describe("the cache", () => {
  it("goes by content, not by name", () => {
    const path = fileOf(readFileSync(older));
    looked("--from", path);
    put(path, readFileSync(full));
    expect([looked("--from", path), looked("--from", full), kinds()]).toEqual([
      expected,
      expected,
      ["idx", "idx"],
    ]);
  });

  it("stays within its size, and drops what was used longest ago", () => {
    looked("--from", older);
    const [oldest] = cached();
    utimesSync(join(cache, oldest), 1, 1);
    shown(["log", "--from", full], { env: { ...process.env, GITBALE_CACHE_SIZE: "2k" } });
    expect([cached().length, cached().includes(oldest)]).toEqual([1, false]);
    const small = resident(["log", "--from", older], { env: { ...process.env, GITBALE_CACHE_SIZE: "100" } });
    expect([small.status, small.err]).toEqual([0, expect.stringContaining("GITBALE_CACHE_SIZE")]);
  });

  it("may be damaged, or out of reach", () => {
    looked("--from", full);
    flipByte(join(cache, cached()[0]), 1100);
    expect(looked("--from", full)).toBe(expected);
    const { status, out } = resident(["log", "-p", "--from", full], {
      env: { ...process.env, XDG_CACHE_HOME: fileOf("") },
    });
    expect([status, out]).toEqual([0, expected]);
  });

  it("never passes damage off as content", () => {
    const path = fileOf(readFileSync(full));
    looked("--from", path);
    put(path, flipped(readFileSync(full), -60));
    for (const _ of ["through the index", "proven again"]) {
      const { status, out } = resident(["log", "-p", "--from", path]);
      expect([status, expected.startsWith(out), cached()]).toEqual([4, true, []]);
    }
  });

  it("does not stand in for prerequisites", () => {
    looked("--from", thin, "-r", repo.path);
    expect(resident(["log", "--from", thin])).toMatchObject({
      status: 5,
      err: expect.stringContaining(repo.id("main^")),
    });
  });
});

it("lists refs alike, and picks a snapshot", () => {
  const refs = `HEAD: ${repo.id()}\nrefs/heads/main: ${repo.id()}\n`;
  for (const source of [repo.path, full, store.path]) expect(shown(["refs", "--from", source])).toBe(refs);
  expect(idsOf(shown(["log", "--from", store.path, "--snapshot", "000001"]))).toEqual(
    idsOf(expected).slice(1),
  );
  expect(resident(["log", "--from", full, "--at", "3d"]).status).toBe(2);
  expect(resident(["browse", "--from", full])).toMatchObject({
    status: 2,
    err: expect.stringContaining("needs a terminal"),
  });
});

it("says that a filtered bundle lacks a file on purpose", () => {
  const path = newPath("x.bundle");
  resident(["dump", "-r", repo.path, "--filter", "blob:none", "-o", path]);
  expect(shown(["tree", "--from", path])).toBe("dir/\nstory\n");
  expect(resident(["cat", "--from", path, "story"])).toMatchObject({
    status: 1,
    err: expect.stringContaining("on purpose"),
  });
});

it("checks out LFS files from a snapshot, and says when it has only pointers", async () => {
  const [source, own, content] = [Repo.init(), new TestStore(), noise(2000)];
  const oid = createHash("sha256").update(content).digest("hex");
  source.commit("one", {
    ".gitattributes": "big filter=lfs\n",
    big: `version https://git-lfs.github.com/spec/v1\noid sha256:${oid}\nsize 2000\n`,
  });
  put(source.file(`lfs/objects/${oid.slice(0, 2)}/${oid.slice(2, 4)}/${oid}`), content);
  await own.backup(source);
  const destination = newPath();
  shown(["checkout", "--from", own.path, destination]);
  expect(readFileSync(join(destination, "big"))).toEqual(content);
  expect(resident(["checkout", "--from", fileOf(source.bundle()), newPath()])).toMatchObject({
    status: 3,
    err: expect.stringContaining("skipped big"),
  });
});

it("finds a force-pushed branch and deleted files by the runbook's steps", { tags: "slow" }, async () => {
  const [project, backups, cwd] = [Repo.standard(), new TestStore(), newFolder()];
  const snapshot = () => backups.backup(project, { name: "project" });
  project.commit("plan", { "docs/plan.txt": "the plan\n" });
  for (const name of ["topic", "doomed"]) project.git("branch", name);
  const first = await snapshot();
  project.git("checkout", "-q", "topic");
  const lost = project.commit("notes", { "notes.txt": "the notes\n" });
  await snapshot();
  project.git("reset", "-q", "--hard", "HEAD~2");
  project.commit("another way");
  project.git("checkout", "-q", "main");
  project.git("rm", "-q", "docs/plan.txt");
  project.commit("tidy");
  project.git("branch", "-m", "doomed", "fresh");
  project.git("reflog", "expire", "--expire=now", "--all");
  project.git("gc", "-q", "--prune=now");
  await snapshot();

  const { changes } = json(["refs", "--from", backups.path, "--changes", first.id]);
  expect(changes.map(({ kind, name }) => `${kind} ${name.slice(11)}`)).toEqual([
    "deleted doomed",
    "made fresh",
    "moved main",
    "rewritten topic",
  ]);

  const [section] = /## A branch was deleted.*?(?=## A drill)/s.exec(
    readFileSync(join(projectRoot, "docs/guides/recovery.md"), "utf8"),
  );
  const steps = [...section.matchAll(/```sh\n(.*?)```/gs)].map(([, text]) => text).join("");
  const script = `PATH=${programsFolder()}:$PATH\n${steps.replaceAll("/mnt/backups", backups.path).replaceAll("/srv/git/project.git", project.path)}`;
  const output = execFileSync("bash", ["-e", "-o", "pipefail", "-c", script], {
    cwd,
    stdio: "pipe",
  }).toString();
  expect([idsOf(output)[0], project.id("topic-recovered")]).toEqual([lost, lost]);
  expect(["plan.txt", "notes.txt"].map((name) => readFileSync(join(cwd, name), "utf8"))).toEqual([
    "the plan\n",
    "the notes\n",
  ]);
});
