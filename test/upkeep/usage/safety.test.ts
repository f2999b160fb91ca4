// @module-tag slow
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { cleanup } from "../../../src/upkeep/cleanup.js";
import { optimize } from "../../../src/upkeep/optimize.js";
import { repack } from "../../../src/upkeep/repack.js";
import { flipByte, newFolder, newPath, put, stateOf } from "../../support/files.js";
import { Repo, reftableGit } from "../../support/git.js";
import { failure, gitbale } from "../../support/gitbale.js";
import { blob, commit, pack, tree } from "../../support/packs.js";
import { TestStore } from "../../support/stores.js";
import { age, DAY, expectGitAccepts, storedIds } from "../../support/upkeep.js";

const COMMANDS = [
  ["cleanup", (repo, options = {}) => cleanup({ repository: repo.path, ...options })],
  ["optimize", (repo, options = {}) => optimize({ repository: repo.path, eager: true, ...options })],
  ["repack", (repo, options = {}) => repack({ repository: repo.path, all: true, delete: true, ...options })],
];

/** Puts every object into one old pack, so that only being needed can save it. */
function packEverything(repo) {
  repo.run(["pack-objects", "-q", repo.file("objects/pack/pack")], `${storedIds(repo).join("\n")}\n`);
  repo.git("prune-packed");
  age(repo.file("objects"), 30 * DAY);
}

const dropLogs = (repo) => repo.git("reflog", "expire", "--expire=now", "--all");
const stage = (repo, text) =>
  [put(join(repo.path, "staged"), text), repo.git("add", "staged"), repo.id(":staged")].at(-1);

function conflict(repo, ...command) {
  repo.git("checkout", "-q", "-b", "side", "main~");
  const id = repo.commit("side", { story: "theirs" });
  if (command[0] === "merge") repo.git("checkout", "-q", "main");
  expect(() => repo.git(...command)).toThrow();
  repo.git("update-ref", "-d", "refs/heads/side");
  dropLogs(repo);
  return id;
}

/** Each returns an id that only its one holder keeps. */
const HOLDERS = {
  reflog: (repo) =>
    [repo.commit("undone"), repo.git("reset", "-q", "--hard", "HEAD~"), rmSync(repo.file("ORIG_HEAD"))][0],
  "older stash": (repo) =>
    ["a", "b"].map((text) =>
      [put(join(repo.path, "story"), text), repo.git("stash", "-q"), repo.id("stash")].at(-1),
    )[0],
  index: (repo) => stage(repo, "staged"),
  "index of version 3": (repo) =>
    [put(join(repo.path, "later"), ""), repo.git("add", "-N", "later"), stage(repo, "staged")].at(-1),
  "index of version 4": (repo) => [stage(repo, "staged"), repo.git("update-index", "--index-version=4")][0],
  "split index": (repo) =>
    [
      stage(repo, "staged"),
      repo.git("update-index", "--split-index"),
      put(join(repo.path, "more"), "more"),
      repo.git("-c", "splitIndex.maxPercentChange=100", "add", "more"),
    ][0],
  "index's cached tree": (repo) => [stage(repo, "staged"), repo.git("write-tree")][1],
  "other work tree's HEAD": (repo) => inLinked(repo, (linked) => linked.commit("detached")),
  "other work tree's index": (repo) => inLinked(repo, (linked) => stage(linked, "staged there")),
  "other work tree's private ref": (repo) =>
    inLinked(
      repo,
      (linked) =>
        [
          linked.git("update-ref", "refs/worktree/x", linked.write("blob", "x")),
          linked.id("refs/worktree/x"),
        ][1],
    ),
  "log of a ref outside refs/": (repo) => {
    const id = repo.git("commit-tree", "-m", "deployed", "HEAD^{tree}");
    repo.git("update-ref", "--create-reflog", "DEPLOYED", id);
    repo.git("update-ref", "DEPLOYED", "HEAD");
    return id;
  },
  "log line of an odd form": (repo) => {
    const id = repo.git("commit-tree", "-m", "logged", "HEAD^{tree}");
    put(repo.file("logs/refs/heads/main"), `${id} ${repo.id()} no address> 99999999999999999 +05300 moved\n`);
    return id;
  },
  "sparse index": (repo) => {
    const id = [repo.commit("aside", { "aside/file": "aside" }), repo.id("HEAD:aside")][1];
    repo.git("sparse-checkout", "set", "--sparse-index", "dir");
    repo.git("update-ref", "HEAD", "HEAD~");
    dropLogs(repo);
    return id;
  },
  merge: (repo) => conflict(repo, "merge", "side"),
  rebase: (repo) => conflict(repo, "rebase", "main"),
  "cherry-pick's later step": (repo) => {
    repo.git("checkout", "-q", "-b", "side", "main~");
    repo.commit("side", { story: "theirs" });
    const id = repo.commit("later", { other: "later" });
    repo.git("checkout", "-q", "main");
    expect(() => repo.git("cherry-pick", "main..side")).toThrow();
    repo.git("update-ref", "-d", "refs/heads/side");
    dropLogs(repo);
    return id;
  },
};

function inLinked(repo, work) {
  const linked = new Repo(newPath("linked"));
  repo.git("worktree", "add", "-q", "--detach", linked.path);
  const id = work(linked);
  dropLogs(repo);
  return id;
}

it("gives the commits of an emptied ref a new grace period", async () => {
  const repo = Repo.standard();
  const id = repo.git("commit-tree", "-m", "only here", "HEAD^{tree}");
  packEverything(repo);
  age(put(repo.file("refs/heads/emptied"), ""), 2 * DAY);
  const options = { repository: repo.path, eager: true };
  expect((await optimize(options)).warnings).toContainEqual(expect.stringContaining("refs/heads/emptied"));
  await optimize(options);
  await cleanup(options);
  expect(storedIds(repo)).toContain(id);
  age(repo.file("objects"), 15 * DAY);
  await optimize(options);
  expect(storedIds(repo)).not.toContain(id);
});

it("does not say that nothing is due when a ref's object is gone", async () => {
  const repo = Repo.standard();
  rmSync(repo.file(`objects/${repo.id().replace(/../, "$&/")}`));
  await failure(optimize({ repository: repo.path }), "DAMAGED");
});

/** Each gives a name to a commit, in a way that `git gc` takes no notice of. */
const UNPROTECTED = {
  ORIG_HEAD: (repo, id) => put(repo.file("ORIG_HEAD"), `${id}\n`),
  FETCH_HEAD: (repo, id) => put(repo.file("FETCH_HEAD"), `${id}\t\tbranch 'x' of y\n`),
  "a ref outside refs/": (repo, id) => put(repo.file("DEPLOYED"), `${id}\n`),
  "a cherry-pick's later step": (repo, id) => put(repo.file("sequencer/todo"), `pick ${id} x\n`),
};

it.each(Object.keys(UNPROTECTED))(
  "does not call it damage that %s has lost a part of its history",
  async (holder) => {
    const repo = Repo.standard();
    const parent = repo.git("commit-tree", "-m", "parent", "HEAD^{tree}");
    const id = repo.git("commit-tree", "-m", "child", "-p", parent, "HEAD^{tree}");
    rmSync(repo.loosePath(parent));
    UNPROTECTED[holder](repo, id);
    packEverything(repo);
    for (const [, run] of COMMANDS) await run(repo);
    expect([storedIds(repo).includes(id), (await new TestStore().backup(repo)).skipped]).toEqual([true, []]);
  },
);

it("tidies when Git has pruned what another work tree's private ref names", async () => {
  const repo = Repo.standard();
  const id = HOLDERS["other work tree's private ref"](repo);
  rmSync(repo.loosePath(id));
  for (const [, run] of COMMANDS) await run(repo);
  expect(storedIds(repo)).toEqual(repo.reachable("main"));
});

it("keeps what the index in GIT_INDEX_FILE holds, which counts from the top of the work tree", () => {
  const repo = Repo.standard();
  const env = { ...process.env, GIT_INDEX_FILE: ".git/other-index" };
  const id = stage(repo, "staged");
  renameSync(repo.file("index"), repo.file("other-index"));
  expect(gitbale(["cleanup", "-a"], { cwd: join(repo.path, "dir"), env }).status).toBe(0);
  expect(storedIds(repo)).toContain(id);
});

it("takes a promise from any object of a promisor pack", async () => {
  const origin = Repo.standard();
  origin.git("config", "uploadpack.allowFilter", "true");
  origin.git("checkout", "-q", "-b", "topic");
  origin.commit("topic", { "far/file": "promised" });
  origin.git("checkout", "-q", "main");
  const repo = Repo.clone(`file://${origin.path}`, "--filter=blob:none", "--bare");
  const root = repo.run(["mktree", "--missing"], `100644 blob ${origin.id("topic:far/file")}\tmine\n`);
  repo.git("update-ref", "refs/heads/topic", repo.git("commit-tree", "-m", "squashed", String(root).trim()));
  await new TestStore().backup(repo.fsck());
  for (const [, run] of COMMANDS) await run(repo);
  expect(storedIds(repo.fsck())).toContain(repo.id("topic"));
});

describe.each(COMMANDS)("%s", (name, run) => {
  it.each(Object.keys(HOLDERS))("keeps what only a %s holds", async (holder) => {
    const repo = Repo.standard();
    const held = repo.reachable(HOLDERS[holder](repo));
    const garbage = repo.write("blob", "garbage");
    packEverything(repo);
    await run(repo);
    expect(storedIds(repo)).toEqual(expect.arrayContaining(held));
    expect(storedIds(expectGitAccepts(repo))).not.toContain(garbage);
  });

  it.runIf(name !== "repack")(
    "keeps recent unreachable objects, with the old ones that they reach",
    async () => {
      const repo = Repo.standard();
      const [packed, loose, garbage] = ["packed", "loose", "garbage"].map(blob);
      repo.write("blob", packed.data);
      packEverything(repo);
      for (const { data } of [loose, garbage]) age(repo.loosePath(repo.write("blob", data)), 15 * DAY);
      const root = tree(["100644", "a", packed], ["100644", "b", loose]);
      repo.run(["index-pack", "--stdin"], pack([root]));
      const tip = repo.write("commit", commit(root).data);
      for (const _ of ["first", "again"]) await run(repo);
      expect(storedIds(expectGitAccepts(repo))).toEqual(repo.reachable("--all", tip));
    },
  );

  it.each([
    ["a ref cannot be read", (repo) => put(repo.file("refs/heads/torn"), "12ab")],
    ["an index cannot be read", (repo) => flipByte(repo.file("index"), 80)],
    ["a reachable blob is missing", (repo) => rmSync(repo.loosePath(repo.id("main~:story")))],
    ["a reachable commit is missing", (repo) => rmSync(repo.loosePath(repo.id("main~")))],
    ["a reachable blob is damaged", (repo) => flipByte(repo.loosePath(repo.id("main~:story")), 50)],
  ])("deletes nothing if %s", async (_, harm) => {
    const repo = Repo.standard();
    repo.write("blob", "garbage");
    age(repo.file("objects"), 30 * DAY);
    harm(repo);
    const before = stateOf(repo.path);
    await failure(run(repo), "DAMAGED");
    expect(stateOf(repo.path)).toEqual(before);
  });

  it.each([
    [
      "a .keep",
      (repo) =>
        put(
          repo
            .packFiles()
            .find((path) => existsSync(path.replace(/pack$/, "old")))
            .replace(/pack$/, "keep"),
          "",
        ),
    ],
    ["a ref to an old object", (repo, id) => repo.git("update-ref", "refs/tags/rescued", id)],
    ["a second write of an old object", (repo) => repo.write("blob", "garbage")],
    ["a new pack", (repo) => repo.run(["index-pack", "--stdin"], pack([blob("garbage"), blob("new")]))],
  ])("respects %s that comes during the run", async (_, interfere) => {
    const repo = Repo.standard();
    const id = repo.write("blob", "garbage");
    packEverything(repo);
    put(repo.packFiles()[0].replace(/pack$/, "old"), "");
    let done = false;
    const onProgress = ({ phase }) => {
      if (phase === "Checking the pack" && !done) interfere(repo, id);
      done ||= phase === "Checking the pack";
    };
    await run(repo, { onProgress });
    expect(storedIds(repo.fsck())).toContain(id);
  });

  it.each([[[]], [["--split"]]])(
    "leaves no index, bitmap or commit-graph %j that names what it removed",
    async (split) => {
      const repo = Repo.standard();
      const doomed = repo.commit("doomed");
      repo.git("repack", "-adbq", "--write-midx");
      repo.git("commit-graph", "write", "--reachable", ...split);
      repo.git("reset", "-q", "--hard", "HEAD~");
      rmSync(repo.file("ORIG_HEAD"));
      dropLogs(repo);
      age(repo.file("objects"), 30 * DAY);
      await run(repo);
      expect(storedIds(expectGitAccepts(repo))).not.toContain(doomed);
    },
  );

  it("leaves promisor packs as they are", async () => {
    const origin = Repo.standard();
    origin.git("config", "uploadpack.allowFilter", "true");
    const repo = Repo.clone(`file://${origin.path}`, "--filter=blob:none");
    repo.commit("own");
    age(repo.file("objects"), 30 * DAY);
    const [before, promisors] = [storedIds(repo), repo.packFiles(".promisor")];
    await run(repo);
    expect([storedIds(expectGitAccepts(repo)), repo.packFiles(".promisor"), repo.packFiles().length]).toEqual(
      [before, promisors, promisors.length + 1],
    );
  });

  it("works in a shallow clone, and in one that borrows", async () => {
    const lender = Repo.standard();
    age(lender.loosePath(lender.write("blob", "garbage")), 30 * DAY);
    const before = stateOf(lender.path);
    for (const repo of [
      Repo.clone(lender.path, "--shared"),
      Repo.clone(`file://${lender.path}`, "--depth=1"),
    ]) {
      repo.commit("own");
      await run(repo);
      expectGitAccepts(repo);
    }
    expect(stateOf(lender.path)).toEqual(before);
  });

  it("drops nothing from a repository that is marked as lending", async () => {
    const repo = Repo.standard();
    repo.git("config", "gitbale.lendsObjects", "true");
    repo.write("blob", "packed");
    packEverything(repo);
    age(repo.loosePath(repo.write("blob", "loose")), 30 * DAY);
    const before = storedIds(repo);
    await run(repo);
    expect([storedIds(expectGitAccepts(repo)), repo.packFiles().length]).toEqual([before, 1]);
  });

  it("takes turns with git maintenance", async () => {
    const repo = Repo.standard();
    const lock = age(put(repo.file("objects/maintenance.lock"), ""), 30 * DAY);
    const before = stateOf(repo.path);
    await failure(run(repo), "LOCKED");
    expect(stateOf(repo.path)).toEqual(before);
    rmSync(lock);
    let packsByGit: unknown;
    const onProgress = () => {
      packsByGit ??= [repo.git("maintenance", "run", "--quiet", "--task=loose-objects"), repo.packFiles()][1];
    };
    await run(repo, { onProgress });
    expect([packsByGit, existsSync(lock)]).toEqual([[], false]);
  });

  it("excludes other upkeep, and git gc", async () => {
    const repo = Repo.standard();
    let others: unknown;
    const onProgress = () => {
      others ??= [
        gitbale(["optimize", "-r", repo.path]).status,
        expect(() => repo.git("gc")).toThrow(/already running/),
      ].slice(0, 1);
    };
    await run(repo, { onProgress });
    expect(others).toEqual([6]);
  });
});

it("keeps a loose object whose packed twin is damaged", async () => {
  const repo = Repo.standard();
  repo.git("repack", "-q");
  put(repo.packFiles()[0].replace(/pack$/, "keep"), "");
  flipByte(repo.packFiles()[0], -22);
  await cleanup({ repository: repo.path });
  rmSync(repo.packFiles(".keep")[0].replace(/keep$/, "idx"));
  expect(storedIds(repo).length).toBeGreaterThanOrEqual(1);
});

it.each(["files", ...(reftableGit ? ["reftable"] : [])])(
  "loses nothing beside a loop of commit, fetch and stash, with %s",
  async (format) => {
    const origin = Repo.standard();
    const repo = Repo.standard(...(format === "files" ? [] : ["--ref-format=reftable"]));
    const log = newPath("made");
    const script = `set -e; git() { command ${repo.program} -c core.filesRefLockTimeout=5000 -c core.packedRefsTimeout=5000 -c reftable.lockTimeout=5000 "$@"; }
    for i in $(seq 60); do
      echo $i >>story; git commit -qam $i; git branch b$i
      echo $i >>${origin.path}/story; git -C ${origin.path} commit -qam $i
      git -c fetch.unpackLimit=$((i % 2 * 99 + 1)) fetch -q ${origin.path} main:refs/remotes/origin/main
      echo stashed $i >>story; git stash -q
      git rev-parse HEAD origin/main stash >>${log}
    done`;
    const worker = spawn("bash", ["-c", script], { cwd: repo.path, stdio: ["ignore", "ignore", "inherit"] });
    const ended = once(worker, "exit");
    let runs = 0;
    while (worker.exitCode === null) {
      await COMMANDS[runs++ % 2][1](repo).catch((error) => expect(error.code, error.stack).toBe("LOCKED"));
      await new Promise(setImmediate);
    }
    expect([await ended, runs > 4]).toEqual([[0, null], true]);
    repo.fsck().reachable(...readFileSync(log, "utf8").trim().split("\n"));
    expect([repo.git("stash", "list").split("\n").length, repo.git("branch").split("\n").length]).toEqual([
      60, 61,
    ]);
  },
);

describe("a pack that a killed git repack has left under a hidden name", () => {
  it.each([60, 2 * DAY])("keeps its objects at %i seconds of age", async (seconds) => {
    const repo = Repo.standard();
    const before = repo.reachable("--all");
    repo.run(["pack-objects", "-q", "--all", repo.file("objects/pack/.tmp-42-pack")], "");
    repo.git("prune-packed");
    const hidden = age(repo.packFiles()[0], seconds);
    age(repo.packFiles(".idx")[0], seconds);
    await optimize({ repository: repo.path, eager: true });
    expect([repo.fsck().reachable("--all"), existsSync(hidden)]).toEqual([before, seconds < DAY]);
  });
});

it("gives a lost work tree's commits a new grace period", async () => {
  const repo = Repo.standard();
  const id = inLinked(
    repo,
    (linked) => [linked.commit("detached"), rmSync(linked.path, { recursive: true })][0],
  );
  age(repo.gitDir, 100 * DAY);
  for (const _ of [1, 2]) await optimize({ repository: repo.path, eager: true });
  expect([existsSync(repo.file("worktrees/linked")), storedIds(repo).includes(id)]).toEqual([false, true]);
});

it.each([
  ["a recent tree that cannot be parsed", (repo) => repo.write("tree", "junk")],
  [
    "a commit that cannot be parsed, in ORIG_HEAD",
    (repo) => put(repo.file("ORIG_HEAD"), repo.write("commit", "junk")),
  ],
  ["an empty loose file", (repo) => put(repo.loosePath("ab".repeat(20)), "")],
])("tidies beside %s that nothing needs, with a warning", async (_, spoil) => {
  const repo = Repo.standard();
  spoil(repo);
  const before = repo.reachable("--all");
  expect((await optimize({ repository: repo.path, eager: true })).warnings).toHaveLength(1);
  expect(repo.reachable("--all")).toEqual(before);
});

it("takes no commit for missing that a shallow fetch leaves out during the run", async () => {
  const [repo, other] = [Repo.standard(), Repo.standard()];
  repo.write("blob", "garbage");
  const pending = [() => repo.git("fetch", "-q", "--depth=1", `file://${other.path}`, "main:other")];
  await cleanup({
    repository: repo.path,
    onProgress: ({ phase }) => phase === "Checking the pack" && pending.pop()?.(),
  });
  expect(repo.fsck().id("other")).toBe(other.id());
});

it("goes on without a multi-pack index while Git has its locks", async () => {
  const repo = Repo.standard();
  repo.git("repack", "-dq");
  repo.commit("four");
  const locks = ["multi-pack-index.lock", "multi-pack-index.d/multi-pack-index-chain.lock"].map((name) =>
    put(repo.file(`objects/pack/${name}`), ""),
  );
  const { warnings } = await optimize({ repository: repo.path, eager: true });
  expect([warnings.length, repo.fsck().packFiles().length, ...locks.map(existsSync)]).toEqual([
    1,
    1,
    true,
    true,
  ]);
});

it.each([
  [
    "git repack may be at work",
    (repo) => repo.run(["pack-objects", "-q", repo.file("objects/pack/.tmp-1-pack")], `${repo.id()}\n`),
  ],
  ["a staged object is missing", (repo) => rmSync(repo.loosePath(stage(repo, "staged")))],
  [
    "an object of a split index is missing",
    (repo) => [rmSync(repo.loosePath(stage(repo, "staged"))), repo.git("update-index", "--split-index")],
  ],
  [
    "the link to the logs leads nowhere",
    (repo) => [rmSync(repo.file("logs"), { recursive: true }), symlinkSync("unmounted", repo.file("logs"))],
  ],
  [
    "the link to the logs leads to an empty folder",
    (repo) => [rmSync(repo.file("logs"), { recursive: true }), symlinkSync(newFolder(), repo.file("logs"))],
  ],
  ["a link among the refs leads nowhere", (repo) => symlinkSync("unmounted", repo.file("refs/heads/team"))],
])("drops nothing unreachable while %s", async (_, spoil) => {
  const repo = Repo.standard();
  const id = repo.write("blob", "unreachable");
  packEverything(repo);
  spoil(repo);
  for (const [, run] of COMMANDS) expect((await run(repo)).warnings).toHaveLength(1);
  expect(storedIds(repo)).toContain(id);
});

it("does not miss what a split index has replaced or deleted", async () => {
  const repo = Repo.standard();
  const names = ["replaced", "deleted"];
  for (const name of names) put(join(repo.path, name), name);
  repo.git("add", ...names);
  const gone = names.map((name) => repo.id(`:${name}`));
  repo.git("update-index", "--split-index");
  repo.git("config", "splitIndex.maxPercentChange", "100");
  put(join(repo.path, "replaced"), "anew");
  repo.git("add", "replaced");
  repo.git("rm", "-q", "--cached", "deleted");
  for (const id of gone) rmSync(repo.loosePath(id));
  for (const [, run] of COMMANDS) expect((await run(repo)).warnings).toEqual([]);
});

it("keeps the trees that Git makes of a sparse index", async () => {
  const repo = Repo.standard();
  repo.commit("folders", { "in/deep/a": "a", "in.c": "c", "out/b": "b" });
  repo.git("sparse-checkout", "set", "--sparse-index", "in");
  put(join(repo.path, "in/deep/a"), "changed");
  put(join(repo.path, "in/later"), "later");
  repo.git("add", "in/deep/a");
  repo.git("add", "-N", "in/later");
  const index = readFileSync(repo.file("index"));
  const tree = repo.git("write-tree");
  put(repo.file("index"), index);
  await cleanup({ repository: repo.path, all: true });
  expect(storedIds(repo)).toContain(tree);
  expect(repo.git("ls-tree", "-r", tree)).toContain("in/deep/a");
});
