import { spawnSync } from "node:child_process";
import { hash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { SEVERITIES } from "../../src/base/findings/kinds.js";
import { backupMany } from "../../src/index.js";
import { newFolder, newPath, projectRoot, put } from "../support/files.js";
import { kindsOf, pasted } from "../support/findings.js";
import { withLfsFiles } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { has } from "../support/programs.js";
import { quickSample } from "../support/quick-sample.js";
import { resident } from "../support/resident.js";
import { keysFor, TestStore } from "../support/stores.js";

it("has each kind in the manual, under its severity", () => {
  const sections = readFileSync(join(projectRoot, "docs/reference/findings.md"), "utf8").split(/^## /m);
  const documented = ["Losses", "Warnings", "Notes"].flatMap((title, i) => {
    const section = sections.find((text) => text.startsWith(title));
    return Array.from(section.matchAll(/^\| `([a-z-]+)` \|/gm), ([, kind]) => [
      kind,
      ["loss", "warning", "note"][i],
    ]);
  });
  expect(Object.fromEntries(documented)).toEqual(SEVERITIES);
});

/** Checkouts as a laptop has them: shallow, partial, with LFS, with husky, with a Python environment. */
function ordinaryCheckouts() {
  const [root, upstream] = [newFolder(), Repo.standard()];
  upstream.git("config", "uploadpack.allowFilter", "true");
  for (const [name, flag] of Object.entries({ shallow: "--depth=1", partial: "--filter=blob:none" }))
    upstream.git("clone", "-q", flag, `file://${upstream.path}`, join(root, name));
  const [lfs, web, python] = [withLfsFiles(2), Repo.standard(), Repo.standard()].map((repo, i) => {
    const moved = new Repo(join(root, ["lfs", "web", "python"][i]));
    renameSync(repo.path, moved.path);
    return moved;
  });
  put(join(web.path, ".husky/_/.gitignore"), "*\n");
  put(join(web.path, ".husky/_/pre-commit"), "exit 0\n");
  web.git("config", "core.hooksPath", ".husky/_");
  web.git("remote", "add", "origin", "https://me:made-up@127.0.0.1/web.git");
  if (spawnSync("python3", ["-m", "venv", "--without-pip", ".venv"], { cwd: python.path }).status !== 0) {
    mkdirSync(join(python.path, ".venv/bin"), { recursive: true });
    symlinkSync(process.execPath, join(python.path, ".venv/bin/python"));
  }
  symlinkSync(newFolder(), join(root, "link to elsewhere"));
  return {
    root,
    repos: [lfs, web, python, new Repo(join(root, "shallow")), new Repo(join(root, "partial"))],
  };
}

quickSample(it, [
  [[], false],
  [["--uncommitted"], false],
  [["--uncommitted"], true],
])("prints a note under -q only while it is new (%j, encrypted: %s)", async (flags, isEncrypted) => {
  const [{ root, repos }, store] = [ordinaryCheckouts(), newPath("store")];
  const [{ recipients = [] }, { identities = [] }] = await keysFor(isEncrypted);
  const night = (...more) =>
    resident([
      "backup",
      store,
      "--scan",
      root,
      "--exclude",
      "tmp",
      ...flags,
      ...recipients.flatMap((key) => ["--recipient", key]),
      ...more,
    ]);
  expect(night("-q")).toMatchObject({ status: 0, err: expect.stringContaining("shallow") });
  for (const repo of repos) repo.git("commit", "-q", "--allow-empty", "-m", "a day's work");
  expect(night("-q")).toMatchObject({ status: 0, out: "", err: "" });
  expect(
    resident(["drill", "-q", store, ...identities.flatMap((file) => ["--identity", file])]),
  ).toMatchObject({ status: 0, err: "" });
  expect(night().err).toContain("shallow");
  expect(JSON.parse(night("-q", "--json").out).findings).toContainEqual(
    expect.objectContaining({ kind: "shallow-clone", severity: "note", repository: "shallow", isNew: false }),
  );
});

describe.runIf(has("git-lfs"))("a clone that has only HEAD's LFS files", { tags: "slow" }, () => {
  function cloned() {
    const upstream = Repo.init();
    upstream.git("lfs", "install", "--local");
    upstream.git("lfs", "track", "*.bin");
    const change = (repo, text) => {
      put(join(repo.path, "a.bin"), text);
      repo.git("add", ".");
      repo.git("commit", "-q", "-m", text);
    };
    for (const text of ["one", "two"]) change(upstream, text);
    const repo = Repo.clone(`file://${upstream.path}`, "--no-checkout");
    repo.git("lfs", "install", "--local");
    repo.git("checkout", "-q", "-f", "main");
    const store = newPath("store");
    const lose = (text) => rmSync(join(repo.gitDir, "lfs/objects", lfsPathOf(text)));
    return { upstream, repo, store, change, lose, night: () => resident(["backup", "-q", store, repo.path]) };
  }
  const lfsPathOf = (text) => hash("sha256", text).replace(/^(..)(..).*/, "$1/$2/$&");

  it("is noted once, stays quiet after a pull, and is whole after the remedy", () => {
    const { upstream, repo, store, change, night } = cloned();
    const first = night();
    expect(first).toMatchObject({ status: 0, err: expect.stringContaining("not fetched") });
    for (const text of ["three", "four"]) change(upstream, text);
    repo.git("pull", "-q");
    expect(night()).toMatchObject({ status: 0, err: "" });
    expect(resident(["drill", "-q", store])).toMatchObject({ status: 0, err: "" });
    expect(resident(["restore", store, newPath()]).status).toBe(3);
    expect([pasted(first.err.trim()), night().status]).toEqual([0, 0]);
    expect(resident(["restore", store, newPath()]).status).toBe(0);
  });

  it.each(["two", "unpushed"])("has a loss if the file '%s' is missing", (text) => {
    const { repo, change, lose, night } = cloned();
    if (text === "unpushed") for (const each of [text, "newer"]) change(repo, each);
    lose(text);
    expect(night().status).toBe(3);
  });

  it("is quiet after a fetch of a branch that was rewritten on the server", () => {
    const { upstream, repo, change, night } = cloned();
    for (const text of ["draft", "rewritten"]) {
      upstream.git("checkout", "-q", "-B", "topic", "main");
      change(upstream, text);
      repo.git("fetch", "-q");
      expect(night().status).toBe(0);
    }
  });

  it("has a loss if the file of its only stash is missing", () => {
    const { repo, lose, night } = cloned();
    put(join(repo.path, "a.bin"), "stashed");
    repo.git("stash", "-q");
    lose("stashed");
    expect(night().status).toBe(3);
  });

  it("is quiet after a prefetch", () => {
    const { upstream, repo, change, night } = cloned();
    change(upstream, "three");
    repo.git("maintenance", "run", "--task=prefetch");
    expect(night().status).toBe(0);
  });

  it("has a loss, night after night, if the store has lost its copy of a pruned file", () => {
    const { repo, store, lose, night } = cloned();
    repo.git("lfs", "fetch", "--all");
    expect(night().status).toBe(0);
    lose("one");
    const copy = readdirSync(store, { recursive: true }).find((path) => path.endsWith(hash("sha256", "one")));
    rmSync(join(store, copy));
    expect([night().status, night().status]).toEqual([3, 3]);
  });

  it("has a loss if a staged file is missing", () => {
    const { repo, store, lose } = cloned();
    put(join(repo.path, "a.bin"), "staged");
    repo.git("add", ".");
    lose("staged");
    expect(resident(["backup", "--uncommitted", store, repo.path]).status).toBe(3);
  });

  it.each([
    ["its own work tree", () => ["checkout", "-q", "HEAD~"]],
    ["a linked work tree", () => ["worktree", "add", "-q", "--detach", newPath(), "HEAD~"]],
  ])("has a loss once %s has checked out a file that was noted, and lost it", (_, checkout) => {
    const { repo, store, lose, night } = cloned();
    expect(resident(["backup", "--accept-missing", store, repo.path]).status).toBe(0);
    repo.git(...checkout());
    lose("one");
    expect(night().status).toBe(3);
  });
});

describe("a backup that fails", () => {
  async function doomed() {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const [bundle] = store.bundlePaths(await store.backup(repo));
    for (const path of [bundle, repo.loosePath(repo.id("HEAD~:story"))]) rmSync(path);
    return { repo, store, bundle };
  }

  it("still tells what it had found, in words and inside the one JSON error", async () => {
    const { repo, store, bundle } = await doomed();
    const run = (...flags) => resident(["backup", store.path, repo.path, ...flags]);
    expect(run()).toMatchObject({ status: 4, err: expect.stringContaining(bundle) });
    expect(JSON.parse(run("--json").err)).toMatchObject({
      error: { code: "DAMAGED" },
      findings: [{ kind: "damaged-store-file" }],
    });
  });

  it("still tells it as one of many", async () => {
    const { repo, store } = await doomed();
    expect(
      await backupMany({
        store: store.path,
        repositories: [repo.path, Repo.clone(Repo.standard().path).path],
        jobs: 2,
      }),
    ).toMatchObject({
      findings: [{ kind: "damaged-store-file", repository: "repo" }],
    });
  });
});

it("suggests a backup with --accept-missing that works as it is pasted", async () => {
  const [repo, cwd] = [Repo.standard(), newFolder()];
  renameSync(repo.path, join(cwd, "it's mine"));
  put(join(cwd, "it's mine/.git/refs/heads/empty"), "");
  const [{ recipients }] = await keysFor(true);
  for (const args of [
    ["one store", "it's mine", "--name=-odd"],
    ["other store", "--scan", "."],
  ]) {
    const night = () => resident(["backup", ...args, "--recipient", recipients[0]], { cwd });
    const { status, err } = night();
    expect([status, pasted(err), night().status]).toEqual([3, 0, 0]);
  }
});

it("warns of a key that encrypts nothing, unless it comes from the environment", async () => {
  const [repo, [, { identities }]] = [Repo.standard(), await keysFor(true)];
  const run = (flags, env = {}) =>
    JSON.parse(
      resident(["backup", newPath("store"), ...flags, "--json"], { env: { ...process.env, ...env } }).out,
    );
  for (const source of [[repo.path], ["--scan", repo.path]]) {
    expect(run([...source, "--identity", identities[0]]).findings).toMatchObject([
      { kind: "option-ignored", subject: "--identity" },
    ]);
    expect(run(source, { GITBALE_IDENTITY: identities[0] }).findings).toEqual([]);
  }
});

it("claims uncommitted work only where it has saved some", async () => {
  const repo = Repo.standard();
  const ssh = put(newPath("ssh.sh"), 'for last; do :; done\nexec sh -c "$last"\n');
  const env = { ...process.env, GIT_SSH_COMMAND: `sh ${ssh}`, GIT_SSH_VARIANT: "simple" };
  const run = (source) =>
    JSON.parse(resident(["backup", newPath("store"), source, "--uncommitted", "--json"], { env }).out);
  const results = [repo.path, Repo.clone(repo.path, "--bare").path, `ssh://127.0.0.1${repo.path}`].map(run);
  expect(results.map((result) => [result.uncommitted, kindsOf(result)])).toEqual([
    [true, []],
    [false, []],
    [false, ["option-ignored"]],
  ]);
});

it("does not call a folder skipped that has lost its repositories", () => {
  const [root, store, source] = [newFolder(), newPath(), Repo.standard()];
  for (const name of ["a", "b"]) source.git("clone", "-q", "--bare", source.path, join(root, name));
  resident(["backup", store, "--scan", root]);
  for (const name of ["a", "b"]) rmSync(join(root, name), { recursive: true });
  const { status, err } = resident(["backup", store, "--scan", root]);
  expect([status, err.includes(`warning: ${root}: `), err.includes("skipped")]).toEqual([3, true, false]);
});

it("prints a loss before the advice on it", () => {
  const [repo, store] = [Repo.standard(), newPath()];
  put(repo.file("refs/heads/broken"), "");
  for (const [args, advice] of [
    [["backup", store, repo.path], "gitbale mend"],
    [["check", repo.path], "gitbale mend"],
    [["drill", store], "--accept-missing"],
  ])
    expect(resident(args).err).toMatch(new RegExp(`skipped refs/heads/broken.*${advice}`, "s"));
});

it("names the work tree whose HEAD a check finds broken", () => {
  const repo = Repo.standard();
  repo.git("worktree", "add", "-q", newPath("lw"));
  for (const name of ["worktrees/lw/HEAD", "refs/heads/broken", "packed-refs"]) put(repo.file(name), "x\n");
  const { skipped } = JSON.parse(resident(["check", "--json", repo.path]).out);
  expect(skipped.map(({ name }) => name).sort()).toEqual([
    "packed-refs",
    "refs/heads/broken",
    "worktrees/lw/HEAD",
  ]);
});
