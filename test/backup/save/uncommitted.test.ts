import { hash } from "node:crypto";
import * as fs from "node:fs";
import {
  appendFileSync,
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { afterEach, describe, expect, it, vi } from "vitest";
import { backup, forget, restore } from "../../../src/index.js";
import { fileOf, flipByte, newFolder, newPath, noise, put, stateOf } from "../../support/files.js";
import { Repo, reftableGit } from "../../support/git.js";
import { failure, gitbale } from "../../support/gitbale.js";
import { has } from "../../support/programs.js";
import { quickSample } from "../../support/quick-sample.js";
import { seeded } from "../../support/seeded.js";
import { backedUpAndRestored, keysFor, TestStore } from "../../support/stores.js";
import { exactFilesOf, uncommittedIn } from "../../support/work-trees.js";

afterEach(() => vi.useRealTimers().unstubAllEnvs());

const WHOLE = { uncommitted: true };
const write = (repo, name, content) => put(join(repo.path, name), content);
const within = (repo, name) => new Repo(join(repo.path, name), repo.program);
const FORMATS = [["files"], ...(reftableGit ? [["reftable", "--ref-format=reftable"]] : [])];

/** Makes the files older than the index, so that Git trusts their times. */
function settle(repo) {
  const past = Date.now() / 1000 - 60;
  for (const name of repo.git("ls-files", "-z").split("\0").filter(Boolean))
    if (fs.lstatSync(join(repo.path, name), { throwIfNoEntry: false })?.isFile())
      utimesSync(join(repo.path, name), past, past);
  repo.git("status");
}

/** Restores with the source moved away, and compares the two. */
async function expectSame(repo, isWanted = undefined) {
  const [facts, files, before] = [uncommittedIn(repo), exactFilesOf(repo, isWanted), stateOf(repo.path)];
  const store = new TestStore();
  const saved = await store.backup(repo, WHOLE);
  expect(stateOf(repo.path)).toEqual(before);
  renameSync(repo.path, `${repo.path}-away`);
  const copy = await store.restore({}, repo.program);
  expect([saved.skipped, copy.result.skipped, copy.result.uncommitted]).toEqual([[], [], true]);
  expect(exactFilesOf(copy)).toEqual(files);
  expect(uncommittedIn(copy)).toEqual(facts);
  expect((await store.drill()).verdict).toBe("good");
  return Object.assign(copy.fsck(), { store, saved });
}

function busy(...options) {
  const repo = Repo.standard(...options);
  const names = [
    "edited",
    "deleted",
    "staged",
    "both",
    "removed",
    "to-folder",
    "to-link",
    "flagged",
    "skipped",
    "private",
    "run",
    "from-folder/a",
  ];
  symlinkSync("story", join(repo.path, "link"));
  repo.commit("files", {
    ...Object.fromEntries(names.map((name) => [name, `${name}\n`])),
    ".gitignore": "*.log\n",
  });
  chmodSync(join(repo.path, "private"), 0o600);
  chmodSync(join(repo.path, "dir"), 0o750);
  settle(repo);
  repo.git("update-index", "--assume-unchanged", "flagged");
  repo.git("update-index", "--skip-worktree", "skipped");
  for (const name of ["staged", "both", "new", "kept.log"]) write(repo, name, `staged ${name}\n`);
  repo.git("add", "-f", "staged", "both", "new", "kept.log");
  repo.git("add", "-N", write(repo, "intended", "soon\n"));
  repo.git("rm", "-q", "removed");
  for (const name of ["deleted", "to-folder", "to-link", "from-folder"])
    rmSync(join(repo.path, name), { recursive: true });
  for (const name of [
    "edited",
    "both",
    "flagged",
    "skipped",
    "to-folder/a",
    "from-folder",
    "notes/deep/idea",
  ])
    write(repo, name, name.toUpperCase());
  fs.writeFileSync(Buffer.from(`${repo.path}/caf\xe9`, "latin1"), "");
  symlinkSync("/nowhere", join(repo.path, "to-link"));
  chmodSync(join(repo.path, "run"), 0o751);
  mkdirSync(join(repo.path, "empty"), 0o700);
  write(repo, "build.log", "ignored");
  return repo;
}

describe("files and the index", () => {
  it.each([
    ["plain", () => {}],
    [
      "split",
      (repo) => [
        repo.git("update-index", "--split-index"),
        repo.git("add", "edited"),
        repo.git("rm", "-q", "--cached", "story"),
      ],
    ],
    ["of version 4", (repo) => repo.git("update-index", "--index-version=4")],
  ])("come back byte for byte, with an index that is %s", async (kind, change) => {
    const repo = busy(...(kind === "split" ? ["--object-format=sha256"] : []));
    change(repo);
    const copy = await expectSame(repo, (name) => name !== "build.log");
    expect([copy.saved.warnings, copy.result.warnings]).toEqual([[], []]);
  });

  it("keep a sparse checkout sparse", async () => {
    const repo = Repo.standard();
    repo.commit("more", { "away/deep/file": "text" });
    repo.git("sparse-checkout", "set", "--sparse-index", "dir");
    write(repo, "dir/one.txt", "edited");
    await expectSame(repo);
  });

  it("are saved before the first commit", async () => {
    const repo = Repo.init();
    repo.git("add", write(repo, "first", "staged"));
    write(repo, "second", "untracked");
    await expectSame(repo);
  });

  it("have the bytes that the work tree had, and not those of a checkout", async () => {
    const repo = Repo.init();
    repo.git("config", "filter.upper.clean", "tr a-z A-Z");
    repo.commit("files", {
      ".gitattributes": "*.txt text\n*.up filter=upper\n",
      "dos.txt": "a\r\nb\r\n",
      "mixed.txt": "a\r\nb\n",
      "a.up": "lower\n",
      "turned.txt": "a\nb\n",
    });
    settle(repo);
    write(repo, "turned.txt", "a\r\nb\r\n");
    await expectSame(repo);
  });

  quickSample(it, [1, 2, 3, 4])("are ignored exactly as Git ignores them, seed %i", async (seed) => {
    const { pick, below } = seeded(seed);
    const repo = Repo.standard();
    const names = ["a", "b.c", "A", "#x", "!y", "z ", "dir"];
    const patterns = [
      "a",
      "a/",
      "/a",
      "*.c",
      "a/**",
      "**/b.c",
      "a/*/A",
      "\\#x",
      "#x",
      "\\!y",
      "z\\ ",
      "z ",
      "dir/a",
      "?",
      "[a-b]*",
    ];
    const rules = () => [0, 1, 2].map(() => pick(["", "", "!"]) + pick(patterns)).join(pick(["\n", "\r\n"]));
    const fill = (folder, depth) => {
      write(repo, `${folder}.gitignore`, rules());
      for (const name of names)
        if (depth < 2 && (name === "dir" || below(3) === 0)) fill(`${folder}${name}/`, depth + 1);
        else write(repo, folder + name, name);
    };
    fill("", 0);
    put(repo.file("info/exclude"), rules());
    repo.git("config", "core.excludesFile", fileOf(rules()));
    const wanted = String(repo.run(["ls-files", "-z", "-co", "--exclude-standard"]))
      .split("\0")
      .filter(Boolean);
    const copy = await backedUpAndRestored(repo, {}, WHOLE);
    expect(
      Object.keys(exactFilesOf(copy))
        .filter((name) => fs.statSync(join(copy.path, name)).isFile())
        .sort(),
    ).toEqual(wanted.sort());
  });

  it("are left out by --committed, --bare and --objects-only", async () => {
    const [repo, store] = [busy(), new TestStore()];
    const staged = repo.id(":new");
    expect(gitbale(["backup", "--uncommitted", store.path, repo.path])).toMatchObject({ status: 0, err: "" });
    const copy = new Repo(newPath());
    expect(gitbale(["restore", "--committed", store.path, copy.path])).toMatchObject({ status: 0, err: "" });
    expect([
      copy.git("status", "--porcelain"),
      String(copy.run(["cat-file", "--batch-check"], staged)),
    ]).toEqual(["", `${staged} missing\n`]);
    for (const options of [{ bare: true }, { objectsOnly: true }])
      expect((await store.restore(options)).result).toMatchObject({
        uncommitted: false,
        warnings: [expect.stringContaining("uncommitted")],
      });
  });

  it("name a repository inside the work tree, and an index that cannot be read", async () => {
    const repo = Repo.standard();
    repo.git("clone", "-q", ".", "vendor/lib");
    flipByte(repo.file("index"), 40);
    const copy = await backedUpAndRestored(repo, {}, WHOLE);
    expect([copy.saved.skipped.map(({ name }) => name), copy.result.warnings]).toEqual([
      ["index"],
      [expect.stringContaining("vendor/lib")],
    ]);
    expect(exactFilesOf(copy).story).toBe(exactFilesOf(repo).story);
  });
});

describe("the store", () => {
  it.each([false, true])(
    "has each unchanged file once, also after a forget (encrypted: %s)",
    async (isEncrypted) => {
      const [repo, store] = [Repo.standard(), new TestStore()];
      const [recipients, identities] = await keysFor(isEncrypted);
      write(repo, "large", noise(3_000_000, 1));
      write(repo, "small", noise(200_000, 2));
      write(repo, ".env", "PIN=1234\n");
      repo.git("add", write(repo, "staged", noise(200_000, 3)));
      const steps = [
        () => {},
        () => write(repo, "story", "edited"),
        () => renameSync(join(repo.path, "large"), join(repo.path, "moved")),
      ];
      await store.backup(repo, { ...WHOLE, ...recipients });
      for (const step of steps) {
        step();
        expect((await store.backup(repo, { ...WHOLE, ...recipients })).addedBytes).toBeLessThan(60_000);
      }
      await forget({ store: store.path, keepLast: 1 });
      expect(exactFilesOf(await store.restore(identities))).toEqual(exactFilesOf(repo));
      const clear = store
        .files()
        .map((name) => readFileSync(join(store.path, name), "latin1"))
        .join();
      expect(
        [".env", hash("sha256", "PIN=1234\n"), repo.id(":staged")].map((text) => clear.includes(text)),
      ).toEqual(Array(3).fill(!isEncrypted));
    },
  );

  it.runIf(has("git-lfs"))("has a checked-out LFS file once", async () => {
    const [repo, store] = [Repo.init(), new TestStore()];
    const [recipients, identities] = await keysFor(true);
    repo.git("lfs", "install", "--local");
    repo.git("lfs", "track", "*.bin");
    repo.commit("asset", { "a.bin": noise(2_000_000) });
    repo.git("add", write(repo, "staged.bin", "staged"));
    expect((await store.backup(repo, { ...WHOLE, ...recipients })).addedBytes).toBeLessThan(2_200_000);
    const copy = await store.restore(identities);
    expect([uncommittedIn(copy), exactFilesOf(copy), copy.result.lfsObjects]).toEqual([
      uncommittedIn(repo),
      exactFilesOf(repo),
      2,
    ]);
  });

  it("is not saved in itself", async () => {
    const [repo, destination] = [Repo.standard(), newPath()];
    const store = join(repo.path, "backups");
    for (const _ of [1, 2]) await backup({ store, repository: repo.path, ...WHOLE });
    await restore({ store, destination });
    expect(existsSync(join(destination, "backups"))).toBe(false);
  });

  /** A disk that calls `onOpen` whenever the file is opened. */
  const watching = (path, onOpen) => ({
    ...fs,
    openSync(opened, ...rest) {
      const fd = fs.openSync(opened, ...rest);
      if (String(opened) === path) onOpen();
      return fd;
    },
  });

  it("spares reading a file whose times have not changed", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    settle(repo);
    const untracked = write(repo, "untracked", "text");
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 10_000 });
    const opens = async (path, options = {}) => {
      const onOpen = vi.fn();
      await store.backup(repo, { ...WHOLE, ...options, fs: watching(path, onOpen) });
      return onOpen.mock.calls.length;
    };
    expect([
      await opens(untracked),
      await opens(untracked),
      await opens(untracked, { full: true }),
      await opens(join(repo.path, "story")),
    ]).toEqual([1, 0, 1, 0]);
  });

  it.each([
    [2, 0],
    [Infinity, 1],
  ])("reads again a file that changes while it is read, %d times", async (changes, skipped) => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const path = write(repo, "growing", "start");
    let left = changes;
    const result = await store.backup(repo, {
      ...WHOLE,
      fs: watching(path, () => left-- > 0 && appendFileSync(path, " more")),
    });
    expect(result.skipped.map(({ name }) => name)).toEqual([path].slice(0, skipped));
    expect(readFileSync(join((await store.restore()).path, "growing"), "utf8")).toBe("start more more");
  });
});

quickSample(describe, FORMATS)("an operation in conflict, with %s", (_, ...options) => {
  const OPERATIONS = {
    merge: ["merge", "side"],
    rebase: ["rebase", "--autostash", "side"],
    "rebase --apply": ["rebase", "--apply", "side"],
    "cherry-pick": ["cherry-pick", "side~", "side"],
  };

  it.each(Object.keys(OPERATIONS))("can be continued or aborted: %s", async (name) => {
    vi.stubEnv("GIT_EDITOR", "true");
    const repo = Repo.standard(...options);
    const [command, ...args] = OPERATIONS[name];
    repo.git("checkout", "-q", "-b", "side");
    repo.commit("theirs", { story: "theirs\n", other: "theirs\n" });
    repo.commit("later", { later: "later\n" });
    repo.git("checkout", "-q", "main");
    repo.commit("ours", { story: "ours\n", other: "ours\n" });
    const start = repo.commit("after", { after: "after\n" });
    if (args.includes("--autostash")) write(repo, "dir/one.txt", "stashed\n");
    expect(() => repo.git(command, ...args)).toThrow();
    repo.git("add", write(repo, "other", "resolved\n"));
    const continued = await expectSame(repo);
    continued.git("add", write(continued, "story", "resolved\n"));
    continued.git(command, "--continue");
    const aborted = await continued.store.restore({}, repo.program);
    aborted.git(command, "--abort");
    const left = args.includes("--autostash") ? "M dir/one.txt" : "";
    expect([continued.git("ls-files", "after", "later"), continued.git("status", "--porcelain")]).toEqual([
      "after\nlater",
      left,
    ]);
    expect([aborted.id(), aborted.git("status", "--porcelain")]).toEqual([start, left]);
  });
});

quickSample(describe, FORMATS)("submodules and linked work trees, with %s", (_, ...options) => {
  function withTrees() {
    const repo = Repo.standard(...options);
    repo.git("submodule", "add", "-q", Repo.standard().path, "lib");
    repo.commit("module");
    const outside = new Repo(newPath("feature"), repo.program);
    repo.git("worktree", "add", "-q", "--lock", outside.path);
    repo.git("worktree", "add", "-q", "--detach", "trees/inner");
    outside.git("submodule", "update", "-q", "--init");
    repo.git("submodule", "add", "-q", Repo.standard().path, "added");
    const inner = within(repo, "trees/inner");
    inner.git("bisect", "start", "--no-checkout", inner.commit("only here"), "main~2");
    for (const tree of [
      repo,
      inner,
      outside,
      within(repo, "lib"),
      within(repo, "added"),
      within(outside, "lib"),
    ]) {
      tree.git("add", write(tree, "staged", tree.path));
      write(tree, "story", tree.path);
    }
    return { repo, outside, inner };
  }

  it("come back inside the destination, each with its own work", async () => {
    const { repo, outside, inner } = withTrees();
    const factsOf = (...trees) =>
      trees.map((tree) => [
        uncommittedIn(tree),
        exactFilesOf(tree),
        tree.git("reflog"),
        tree.git("for-each-ref", "refs/bisect"),
      ]);
    const expected = factsOf(
      outside,
      within(outside, "lib"),
      inner,
      within(repo, "lib"),
      within(repo, "added"),
    );
    const before = stateOf(outside.path);
    const copy = await expectSame(repo);
    const moved = within(copy, ".git/linked-work-trees/feature");
    expect(
      factsOf(
        moved,
        within(moved, "lib"),
        within(copy, "trees/inner"),
        within(copy, "lib"),
        within(copy, "added"),
      ),
    ).toEqual(expected);
    expect([copy.saved.warnings, copy.result.warnings]).toEqual([[], [expect.stringContaining(moved.path)]]);
    expect([stateOf(outside.path), readdirSync(dirname(copy.path))]).toEqual([before, ["restored"]]);
    expect([
      copy.git("worktree", "prune", "-nv"),
      copy.git("worktree", "list").match(/locked|prunable/g),
    ]).toEqual(["", ["locked"]]);
    expect((await new TestStore().backup(copy, WHOLE)).warnings).toEqual([]);
  });

  it("swap places if the backup is taken in a linked one", async () => {
    const { repo, outside } = withTrees();
    repo.git("worktree", "remove", "-f", "trees/inner");
    const expected = [outside, repo].map(uncommittedIn);
    const copy = await backedUpAndRestored(outside, {}, WHOLE);
    expect([copy, within(copy, ".git/linked-work-trees/main")].map(uncommittedIn)).toEqual(expected);
  });
});

it("restores the work trees of a bare repository", async () => {
  const repo = Repo.clone(Repo.standard().path, "--bare");
  repo.git("worktree", "add", "-q", "main", "main");
  // This moves `core.bare` into the repository's own `config.worktree`.
  within(repo, "main").git("sparse-checkout", "set", "dir");
  write(within(repo, "main"), "story", "edited");
  const copy = await backedUpAndRestored(repo, {}, WHOLE);
  expect(uncommittedIn(within(copy, "linked-work-trees/main"))).toEqual(uncommittedIn(within(repo, "main")));
});

it.each([
  ["a path that leaves the destination", (tree) => Object.assign(tree, { name: "w", path: "../out" })],
  ["a file in the Git folder", (tree) => tree.files.push({ ...tree.files[0], path: ".git/hooks/planted" })],
  [
    "a file among the objects",
    (tree) => tree.gitFiles.push({ ...tree.files[0], path: "objects/info/alternates" }),
  ],
])("refuses a forged work tree with %s", async (_, forge) => {
  const [repo, store, outside] = [Repo.standard(), new TestStore(), newFolder()];
  write(repo, "a", "untracked");
  store.editState(await store.backup(repo, WHOLE), (state) => {
    const trees = JSON.parse(readFileSync(store.dataPath(state.uncommitted), "utf8"));
    forge(trees[0], outside);
    state.uncommitted = store.putData(JSON.stringify(trees));
  });
  await failure(restore({ store: store.path, destination: join(outside, "copy") }), "DAMAGED");
  expect(readdirSync(outside)).toEqual([]);
});

it("writes no file of a forged work tree through a link", async () => {
  const [repo, store, outside] = [Repo.standard(), new TestStore(), newFolder()];
  write(repo, "a", "untracked");
  store.editState(await store.backup(repo, WHOLE), (state) => {
    const trees = JSON.parse(readFileSync(store.dataPath(state.uncommitted), "utf8"));
    const { files } = trees[0];
    files.push(
      { path: "out", type: "symlink", mode: 0, target: outside },
      { ...files[0], path: "out/planted" },
    );
    state.uncommitted = store.putData(JSON.stringify(trees));
  });
  expect([(await store.restore()).result.skipped.map(({ name }) => name), readdirSync(outside)]).toEqual([
    ["out"],
    [],
  ]);
});

describe("odd layouts", () => {
  function withSubmodule() {
    const repo = Repo.standard();
    repo.git("clone", "-q", Repo.standard().path, "vendor/lib");
    repo.git("submodule", "add", "-q", "./vendor/lib", "vendor/lib");
    repo.commit("module");
    write(repo, "vendor/lib/story", "edited");
    return repo;
  }

  it.each([
    ["vendor/lib", "../../elsewhere", ".git/linked-work-trees/lib"],
    ["vendor", "moved", "vendor/lib"],
  ])("have a submodule behind the link %s", async (link, target, restoredAt) => {
    const repo = withSubmodule();
    renameSync(join(repo.path, link), join(repo.path, dirname(link), target));
    symlinkSync(target, join(repo.path, link));
    const copy = await backedUpAndRestored(repo, {}, WHOLE);
    expect([copy.result.skipped, (await copy.store.drill()).verdict]).toEqual([[], "good"]);
    expect(uncommittedIn(within(copy, restoredAt))).toEqual(uncommittedIn(within(repo, "vendor/lib")));
  });

  it("have a private submodule with a sparse checkout and a linked work tree", async () => {
    const repo = withSubmodule();
    repo.git("submodule", "absorbgitdirs");
    const [lib, linked] = [within(repo, "vendor/lib"), new Repo(newPath("side"))];
    lib.git("sparse-checkout", "set", "dir");
    lib.git("worktree", "add", "-q", linked.path);
    write(linked, "story", "edited");
    chmodSync(lib.path, 0o700);
    const expected = uncommittedIn(linked);
    expect(uncommittedIn(within(await expectSame(repo), ".git/linked-work-trees/side"))).toEqual(expected);
  });

  it("have a work tree whose files the main one tracks too", async () => {
    const repo = Repo.standard();
    repo.git("worktree", "add", "-q", "site");
    repo.git("update-index", "--add", "--cacheinfo", `100644,${repo.id(":story")},site/story`);
    write(repo, "site/story", "edited");
    await expectSame(repo);
  });

  it("have names that differ in case, though Git is told to ignore that", async () => {
    const repo = Repo.standard();
    repo.git("config", "core.ignoreCase", "true");
    renameSync(join(repo.path, "story"), join(repo.path, "STORY"));
    write(repo, "DIR/new", "untracked");
    await expectSame(repo);
  });

  it("have the archive that is being written in the work tree", () => {
    const repo = Repo.standard();
    const [archive, destination] = [join(repo.path, "z.tar"), newPath()];
    const fd = fs.openSync(archive, "w");
    expect(
      gitbale(["backup", "-", "--uncommitted", repo.path], { stdio: ["ignore", fd, "pipe"] }).status,
    ).toBe(0);
    fs.closeSync(fd);
    expect([
      gitbale(["restore", archive, destination]).status,
      existsSync(join(destination, "z.tar")),
    ]).toEqual([0, false]);
  });
});

it("names a restored link that leads into the source", async () => {
  const repo = Repo.standard();
  symlinkSync(join(repo.path, "dir"), join(repo.path, "shortcut"));
  expect((await backedUpAndRestored(repo, {}, WHOLE)).result.warnings).toEqual([
    expect.stringContaining("shortcut"),
  ]);
});

it("knows an encrypted repository again that has only staged files", async () => {
  const [repo, store] = [Repo.init(), new TestStore()];
  const [recipients] = await keysFor(true);
  repo.git("add", write(repo, "first", "staged"));
  for (const _ of [1, 2])
    expect((await store.backup(repo, { ...WHOLE, ...recipients })).warnings).toEqual([]);
});
