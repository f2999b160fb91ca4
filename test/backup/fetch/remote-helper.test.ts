import { execFile, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join, relative } from "node:path";
import { promisify } from "node:util";
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { backup } from "../../../src/index.js";
import { flipByte, newFolder, newPath, stateOf } from "../../support/files.js";
import { allObjectsOf, withLfsFiles } from "../../support/forge.js";
import { Repo, reftableGit } from "../../support/git.js";
import { programsFolder } from "../../support/gitbale.js";
import { has } from "../../support/programs.js";
import { quickSample } from "../../support/quick-sample.js";
import { startS3 } from "../../support/servers.js";
import { keysFor, TestStore } from "../../support/stores.js";

const PROGRAMS = [...new Set(["git", reftableGit ?? "git"])];

beforeEach(() => void vi.stubEnv("PATH", `${programsFolder()}:${process.env.PATH}`));
afterEach(() => vi.unstubAllEnvs());

function tried(args, cwd?, program = "git") {
  const { status, stdout, stderr } = spawnSync(program, args, { cwd, encoding: "utf8" });
  return { isDone: status === 0, out: stdout, err: stderr };
}

function cloned(address, options = [], program = "git") {
  const repo = new Repo(newPath("clone"), program);
  const { isDone, err } = tried(["clone", ...options, `bale::${address}`, repo.path], undefined, program);
  expect(isDone, err).toBe(true);
  return Object.assign(repo.fsck(), { err });
}

function refusal(args, cwd?) {
  const { isDone, err } = tried(args, cwd);
  expect([isDone, err]).toEqual([false, expect.stringMatching(/^gitbale: /m)]);
  return err;
}

/** Three snapshots. The branch `lost` is in the first two, and `side` has a commit that main lacks. */
async function history(store, options = {}, ...initOptions) {
  const repo = Repo.standard(...initOptions);
  for (const branch of ["lost", "side"]) {
    repo.git("switch", "-q", "-c", branch, "main");
    repo.commit(branch);
  }
  repo.git("switch", "-q", "main");
  repo.git("tag", "-a", "-m", "one", "v1");
  const lost = repo.id("lost");
  const snapshots = [await store.backup(repo, options)];
  repo.commit("four");
  snapshots.push(await store.backup(repo, options));
  repo.git("branch", "-D", "lost");
  repo.commit("five");
  repo.git("tag", "-a", "-m", "two", "v2");
  snapshots.push(await store.backup(repo, options));
  return { repo, snapshots, lost };
}

quickSample(describe, PROGRAMS)("%s, through git-remote-bale", (program) => {
  quickSample(it, [
    ["sha1", false, 2],
    ["sha1", true, 1],
    ["sha256", false, 1],
    ["sha256", true, 2],
  ])("lists, clones and fetches (%s, encrypted: %s, format %i)", async (hash, isEncrypted, format) => {
    const [store, [recipients, { identities }]] = [new TestStore(format), await keysFor(isEncrypted)];
    const { repo, lost } = await history(store, recipients, `--object-format=${hash}`);
    if (isEncrypted) expect(refusal(["ls-remote", `bale::${store.path}`])).toContain("GITBALE_IDENTITY");
    vi.stubEnv("GITBALE_IDENTITY", identities?.[0]);
    expect(tried(["ls-remote", `bale::${store.path}`], newFolder(), program).out.trim()).toBe(
      repo.git("ls-remote", ".").replace(/\n.*\^\{\}/g, ""),
    );
    expect(cloned(store.path, ["--mirror"], program).refs()).toBe(repo.refs());
    const clone = cloned(`${store.path}#repo@1`, [], program);
    expect([clone.id(), clone.git("branch", "--show-current"), clone.git("status", "-s")]).toEqual([
      repo.id("v1^{}"),
      "main",
      "",
    ]);
    clone.git("pull", "-q", "--ff-only", `bale::${store.path}`, "main:newest");
    clone.git("fetch", "-q", `bale::${store.path}#@2`, "lost:lost");
    expect(["HEAD", "v2", "lost"].map((name) => clone.fsck().id(name))).toEqual([
      repo.id(),
      repo.id("v2"),
      lost,
    ]);
  });

  it("gives only what the asked refs reach", async () => {
    const store = new TestStore();
    const { repo } = await history(store);
    const clone = cloned(store.path, ["--single-branch", "-b", "side"], program);
    expect(allObjectsOf(clone)).toEqual(repo.reachable("side", "v1"));
    clone.git("fetch", "-q", "--no-tags", "origin", "main:main");
    expect(allObjectsOf(clone.fsck())).toEqual(repo.reachable("side", "main", "v1"));
    expect(clone.packFiles(".keep")).toEqual([]);
  });

  it("clones an empty repository, and one with a detached HEAD", async () => {
    const [repo, store] = [Repo.init(), new TestStore()];
    await store.backup(repo);
    expect(cloned(store.path, [], program).refs()).toBe("");
    repo.commit("one");
    repo.git("switch", "-q", "--detach");
    repo.commit("two");
    await store.backup(repo);
    expect(cloned(store.path, [], program).id()).toBe(repo.id());
  });

  it("keeps a shallow snapshot shallow", async () => {
    const [repo, store] = [Repo.clone(`file://${Repo.standard().path}`, "--depth=2"), new TestStore()];
    await store.backup(repo);
    expect(cloned(store.path, [], program).git("rev-list", "--count", "HEAD")).toBe("2");
    const other = Repo.standard();
    expect(refusal(["fetch", `bale::${store.path}`, "main:old"], other.path)).toContain("--update-shallow");
    expect(existsSync(other.file("shallow"))).toBe(false);
  });
});

describe("git-remote-bale", () => {
  it("reads no bundle for a listing, and none that the repository has for a fetch", async () => {
    const store = new TestStore();
    const { repo, snapshots } = await history(store);
    const clone = cloned(`${store.path}#repo@2`);
    const bundles = store.bundlePaths(snapshots[2]);
    for (const path of bundles.slice(0, -1)) flipByte(path, -30);
    clone.git("fetch", "-q", `bale::${store.path}`, "main:newest");
    expect(clone.fsck().id("newest")).toBe(repo.id());
    expect(refusal(["clone", `bale::${store.path}`, newPath()])).toContain("damaged");
    for (const path of bundles) rmSync(path);
    expect(tried(["ls-remote", `bale::${store.path}`]).out).toContain(repo.id());
  });

  it("takes a name, a snapshot's id or a time, and a path from the top of the work tree", {
    tags: "slow",
  }, async () => {
    const store = new TestStore();
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - 30 * 3600_000 });
    onTestFinished(() => vi.useRealTimers());
    const repo = Repo.standard();
    const [old, first] = [repo.id(), await store.backup(repo, { name: "team/a@b" })];
    vi.useRealTimers();
    repo.commit("four");
    await store.backup(repo, { name: "team/a@b" });
    await store.backup(Repo.standard());
    const headAt = (rest) =>
      tried(
        ["ls-remote", `bale::${relative(repo.path, store.path)}#team/a@b${rest}`, "HEAD"],
        repo.path,
      ).out.split("\t")[0];
    expect(["", "@latest", "@yesterday", "@1d", `@${first.id}`].map(headAt)).toEqual([
      repo.id(),
      repo.id(),
      old,
      old,
      old,
    ]);
    for (const rest of ["", "#none", "#repo@soon", "#repo@3d", "#repo@7"])
      refusal(["ls-remote", `bale::${store.path}${rest}`]);
  });

  it("clones from a tar file and from S3", { tags: "slow" }, async () => {
    const [repo, s3] = [Repo.standard(), await startS3()];
    onTestFinished(s3.stop);
    for (const store of [newPath("x.tar"), `s3://backups/${randomUUID()}`]) {
      await backup({ store, repository: repo.path });
      const clone = new Repo(newPath());
      // The server runs on this thread.
      await promisify(execFile)("git", ["clone", "--mirror", `bale::${store}`, clone.path]);
      expect(clone.fsck().refs()).toBe(repo.refs());
    }
  });

  it("refuses a push, a depth, a filter and another hash, and changes nothing", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    await store.backup(repo);
    const [url, before] = [`bale::${store.path}`, stateOf(store.path)];
    expect(refusal(["push", url, "main:other"], repo.path)).toContain("read only");
    for (const option of ["--depth=1", "--shallow-since=2020-01-01", "--filter=blob:none"]) {
      const path = newPath();
      expect([refusal(["clone", option, url, path]), existsSync(path)]).toEqual([
        expect.stringContaining(option.split("=")[0]),
        false,
      ]);
    }
    expect(tried(["fetch", url, "main:x"], Repo.init("--object-format=sha256").path).isDone).toBe(false);
    expect(stateOf(store.path)).toEqual(before);
  });

  it.runIf(has("git-lfs"))("says how to get the LFS files, and that works", async () => {
    const [repo, store] = [withLfsFiles(3), new TestStore()];
    repo.commit("attributes", { ".gitattributes": "*.bin filter=lfs\n" });
    await store.backup(repo);
    const clone = cloned(store.path);
    clone.git("lfs", "install", "--local");
    const [command] = /gitbale mend .*/.exec(clone.err);
    expect(tried(["-c", command], clone.path, "sh")).toMatchObject({ isDone: true });
    expect(readFileSync(join(clone.path, "2.bin"), "utf8")).toBe("file 2");
  });
});
