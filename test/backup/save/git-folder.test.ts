import { execFileSync } from "node:child_process";
import {
  chmodSync,
  existsSync,
  lchownSync,
  lstatSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { forget } from "../../../src/index.js";
import { newFolder, newPath, put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { gitbale } from "../../support/gitbale.js";
import { backedUpAndRestored, keysFor, TestStore } from "../../support/stores.js";

const textOf = (path) => readFileSync(path, "utf8");

describe("a user's files with names like Git's", () => {
  const NAMES = [
    ...[
      "merge_driver.sh",
      "bisect_test.sh",
      "commit_msg",
      "DEPLOY_NOTES_MSG",
      "Gemfile.lock",
      "Index",
      "locked",
    ],
    ...[
      "gitbale-nightly.sh",
      ".old.tmp-notes",
      "merge_tools/run",
      "Config/more",
      "Objects/list",
      "notes/HEAD",
    ],
    ...["logs/deploy.log", "lfs/README", "modules/README", "worktrees/README", "sharedindex.txt"],
  ];

  it.each([false, true])("come back, and outlive a forget (encrypted: %s)", async (isEncrypted) => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const [recipients, identities] = await keysFor(isEncrypted);
    for (const name of NAMES) chmodSync(put(repo.file(name), `mine: ${name}\n`), 0o640);
    const deployed = repo.git("commit-tree", "-m", "only here", "HEAD^{tree}");
    repo.git("update-ref", "DEPLOY_HEAD", deployed);
    for (const _ of [1, 2])
      expect(await store.backup(repo, recipients)).toMatchObject({ warnings: [], skipped: [] });
    await forget({ store: store.path, keepLast: 1 });
    const copy = (await store.restore(identities)).fsck();
    expect(copy.result).toMatchObject({ warnings: [], skipped: [], lfsObjects: 0 });
    for (const name of NAMES)
      expect([textOf(copy.file(name)), lstatSync(copy.file(name)).mode & 0o777]).toEqual([
        `mine: ${name}\n`,
        0o640,
      ]);
    expect(copy.git("log", "-1", "--format=%H", "DEPLOY_HEAD")).toBe(deployed);
    expect(existsSync((await store.restore({ ...identities, objectsOnly: true })).file(NAMES[0]))).toBe(
      false,
    );
  });

  it("are never left out in silence by a release that knows only the archive", async () => {
    const [repo, store] = [Repo.standard(), new TestStore(1)];
    expect(store.state(await store.backup(repo)).skipped).toEqual([]);
    put(repo.file("commit_msg"), "mine");
    const snapshot = await store.backup(repo);
    const { files, skipped } = store.manifest(snapshot);
    expect([store.state(snapshot).skipped.length, skipped]).toEqual([1, 0]);
    expect(String(execFileSync("tar", ["-tf", store.dataPath(files)]))).not.toContain("commit_msg");
  });
});

it("names what it leaves out, and again at each drill and restore", () => {
  const [repo, store, outside] = [Repo.standard(), newPath("store"), newFolder()];
  put(repo.file("objects/pack/notes.txt"), "mine");
  execFileSync("mkfifo", [repo.file("queue")]);
  repo.git("init", "-q", "--bare", repo.file("spare.git"));
  symlinkSync(put(join(outside, "deploy-key"), "SECRET"), repo.file("key"));
  repo.git("config", "include.path", put(join(outside, "shared.cfg"), ""));
  repo.git("config", "core.hooksPath", join("../..", outside.split("/").at(-1)));
  repo.git("config", "commit.template", put(join(outside, "template"), ""));
  repo.git("config", "blame.ignoreRevsFile", "story");
  repo.git("config", "core.excludesFile", "/dev/null");
  repo.git("config", "transcrypt.password", "SECRET");
  for (const name of ["index.lock", "FETCH_HEAD", "gc.log", "objects/.DS_Store", "objects/pack/tmp_pack_1"])
    put(repo.file(name), "");
  const named = [
    "notes.txt",
    "queue",
    "spare.git",
    "deploy-key",
    "shared.cfg",
    "core.hooksPath",
    "commit.template",
    "transcrypt.password",
  ];
  for (const args of [
    ["backup", store, repo.path],
    ["drill", store],
    ["restore", store, newPath()],
  ]) {
    const { status, err } = gitbale(args);
    const lines = err.trim().split("\n");
    expect([status, lines.length, err.includes("SECRET")], err).toEqual([0, named.length, false]);
    for (const name of named) expect(err).toContain(name);
    expect(err).toContain("--recipient");
  }
});

describe("links", () => {
  it("bring back hooks and info from outside as copies, and say so", async () => {
    const [repo, store, shared] = [Repo.standard(), new TestStore(), newFolder()];
    for (const name of ["hooks", "info"]) {
      renameSync(repo.file(name), join(shared, name));
      symlinkSync(join(shared, name), repo.file(name));
    }
    chmodSync(put(join(shared, "refuse"), "#!/bin/sh\nexit 1\n"), 0o755);
    symlinkSync("../refuse", join(shared, "hooks/pre-commit"));
    symlinkSync(".", join(shared, "hooks/circle"));
    put(join(shared, "info/exclude"), "*.key\n");
    expect((await store.backup(repo)).warnings).toEqual([expect.stringContaining("hooks/circle")]);
    rmSync(shared, { recursive: true });
    const copy = await store.restore();
    expect(copy.result.warnings.join()).toContain(join(shared, "refuse"));
    expect(copy.git("check-ignore", "a.key")).toBe("a.key");
    expect(() => copy.commit("refused")).toThrow();
  });

  it("stay links if their targets come back, and never lead to the source", async () => {
    const repo = Repo.standard();
    put(repo.file("info/exclude"), "generated\n");
    symlinkSync(join(repo.path, "story"), repo.file("hooks/tracked"));
    symlinkSync(repo.file("description"), repo.file("hooks/inner"));
    symlinkSync(put(join(repo.path, "generated"), "ignored"), repo.file("hooks/untracked"));
    const copy = await backedUpAndRestored(repo);
    rmSync(repo.path, { recursive: true });
    expect(["tracked", "inner"].map((name) => readlinkSync(copy.file(`hooks/${name}`)))).toEqual([
      "../../story",
      "../description",
    ]);
    expect(textOf(copy.file("hooks/untracked"))).toBe("ignored");
  });

  it.runIf(process.geteuid?.() === 0)("do not let root save what their owner cannot read", async () => {
    const repo = Repo.standard();
    const secret = put(newPath("secret"), "SECRET");
    chmodSync(secret, 0o600);
    symlinkSync(secret, repo.file("hooks/update"));
    lchownSync(repo.gitDir, 4242, 4242);
    const store = new TestStore();
    expect((await store.backup(repo)).warnings).toEqual([expect.stringContaining(secret)]);
    for (const name of store.files()) expect(textOf(join(store.path, name))).not.toContain("SECRET");
  });
});

it.runIf(process.geteuid?.() === 0)(
  "lets root save no include or work file that the repository's owner cannot read",
  async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    symlinkSync(put(newPath("hidden"), "[my]\nkey = SECRET\n"), repo.file("extra"));
    repo.git("config", "includeIf.onbranch:never.path", "extra");
    put(join(repo.path, "theirs"), "text");
    execFileSync("chown", ["-Rh", "4242:4242", repo.path]);
    chmodSync(put(join(repo.path, "roots"), "SECRET"), 0o600);
    const { warnings, skipped } = await store.backup(repo, { uncommitted: true });
    expect([warnings, skipped.map(({ name }) => name)]).toEqual([
      [expect.stringContaining("extra")],
      [join(repo.path, "roots")],
    ]);
    for (const name of store.files()) expect(textOf(join(store.path, name))).not.toContain("SECRET");
  },
);

it("keeps the passwords of a broken submodule out of the store, and warns of data behind a hook's link", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  put(repo.file("modules/lib/config"), '[remote "origin"]\nurl = https://u:SECRET@example.com/\n');
  put(repo.file("modules/lib/logs/HEAD"), "clone: from https://u:SECRET@example.com/\n");
  symlinkSync(put(newPath("settings"), "text"), repo.file("hooks/.env"));
  expect((await store.backup(repo)).warnings).toEqual([
    expect.stringContaining("hooks/.env"),
    expect.stringContaining("modules/lib/config"),
  ]);
  for (const name of store.files()) expect(textOf(join(store.path, name))).not.toContain("SECRET");
});
