import { chmodSync, readFileSync, rmSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { backup } from "../../../src/index.js";
import { flipByte, newPath, put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { TestStore } from "../../support/stores.js";

const FILE = "dir/one.txt";
const edit = (repo) => put(join(repo.path, FILE), "ONE\n");
const warningsOf = async (repo) => (await new TestStore().backup(repo)).warnings;

const INDEXES = {
  plain: () => {},
  "of version 4": (repo) => repo.git("update-index", "--index-version=4"),
  split: (repo) => [repo.git("update-index", "--split-index"), repo.commit("four")],
  sparse: (repo) => [
    repo.commit("four", { "away/file": "text" }),
    repo.git("sparse-checkout", "set", "--sparse-index", "dir"),
  ],
};

const CHANGES = {
  edited: edit,
  deleted: (repo) => rmSync(join(repo.path, FILE)),
  staged: (repo) => [edit(repo), repo.git("add", FILE)],
  removed: (repo) => repo.git("rm", "-q", FILE),
  "made executable": (repo) => chmodSync(join(repo.path, FILE), 0o755),
  "edited behind a flag": (repo) => [repo.git("update-index", "--assume-unchanged", FILE), edit(repo)],
  "edited with its time set back": (repo) => {
    const { mtime } = statSync(join(repo.path, FILE));
    utimesSync(edit(repo), mtime, mtime);
  },
  untracked: (repo) => put(join(repo.path, `${FILE}.new`), "new"),
};

it.each(Object.keys(INDEXES))(
  "warns of each kind of change, and of no other, with an index that is %s",
  async (kind) => {
    const repo = Repo.standard();
    INDEXES[kind](repo);
    put(repo.file("info/exclude"), "*.log\n");
    put(join(repo.path, "dir/build.log"), "ignored");
    for (const [name, change] of Object.entries(CHANGES)) {
      expect(await warningsOf(repo), `before ${name}`).toEqual([]);
      change(repo);
      expect(await warningsOf(repo), name).toEqual([expect.stringMatching(/uncommitted.*dir\/one.txt/)]);
      if (name.includes("flag")) repo.git("update-index", "--no-assume-unchanged", FILE);
      repo.git("reset", "-q", "--hard");
    }
  },
);

it("saves no change unless it is asked to", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  edit(repo);
  await store.backup(repo);
  expect(readFileSync(join((await store.restore()).path, FILE), "utf8")).toBe("one\n");
});

it("covers submodules, linked work trees and the main one, from wherever it is run", async () => {
  const repo = Repo.standard();
  repo.git("submodule", "add", "-q", Repo.standard().path, "lib");
  repo.commit("module");
  const linked = new Repo(newPath("linked"));
  repo.git("worktree", "add", "-q", linked.path);
  linked.git("submodule", "update", "-q", "--init");
  const trees = [repo, linked].flatMap(({ path }) => [path, join(path, "lib")]);
  expect(await warningsOf(repo)).toEqual([]);
  for (const path of trees) edit({ path });
  for (const from of [repo, linked])
    expect((await warningsOf(from)).map((line) => line.split(" ")[0]).sort()).toEqual(trees.toSorted());
});

it("warns of an operation under way, and of an index that it cannot read", async () => {
  const repo = Repo.standard();
  repo.git("bisect", "start");
  expect(await warningsOf(repo)).toEqual([expect.stringContaining("bisection")]);
  flipByte(repo.file("index"), 40);
  expect(await warningsOf(repo)).toEqual([expect.stringContaining("index cannot be read")]);
});

it("does not take the store, or a home folder's other files, for work", async () => {
  const repo = Repo.standard();
  for (const store of ["store", "store", "copy.tar", "copy.tar"]) {
    if (store !== "store") rmSync(join(repo.path, "store"), { recursive: true, force: true });
    expect((await backup({ store: join(repo.path, store), repository: repo.path })).warnings).toEqual([]);
  }
  repo.git("config", "status.showUntrackedFiles", "no");
  expect(await warningsOf(repo)).toEqual([]);
});

it("warns of what is staged in a bare repository", async () => {
  const repo = Repo.clone(Repo.standard().path, "--bare");
  repo.git("read-tree", "HEAD");
  expect(await warningsOf(repo)).toEqual([]);
  repo.git("read-tree", "HEAD~");
  expect(await warningsOf(repo)).toEqual([expect.stringContaining("staged")]);
  utimesSync(repo.file("index"), 1000, 1000);
  expect(await warningsOf(repo)).toEqual([]);
});

it("goes on past another work tree's broken config", async () => {
  const repo = Repo.standard();
  repo.git("config", "extensions.worktreeConfig", "true");
  repo.git("worktree", "add", "-q", newPath("linked"));
  put(repo.file("worktrees/linked/config.worktree"), "[broken");
  expect(await warningsOf(repo)).toEqual([expect.stringContaining("config.worktree")]);
  expect((await new TestStore().backup(repo, { uncommitted: true })).skipped).toHaveLength(1);
});
