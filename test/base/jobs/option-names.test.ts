import { existsSync } from "node:fs";
import { expect, it } from "vitest";
import * as library from "../../../src/index.js";
import { newPath } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { failure } from "../../support/gitbale.js";
import { TestStore } from "../../support/stores.js";

const CALLS = {
  ...library,
  dump: (options) => library.dump(options).on("error", () => {}).result,
  load: (options) => library.load("absent", options),
  verify: (options) => library.verify("absent", options),
  listBundle: (options) => library.listBundle("absent", options),
};

it.each([
  ["backup", "recipient", "recipients"],
  ["backup", "recipeints", "recipients"],
  ["backupMany", "Recipients", "recipients"],
  ["restore", "objects-only", "objectsOnly"],
  ["restoreAll", "identity", "identities"],
  ["snapshots", "names", "name"],
  ["drill", "max_age", "maxAge"],
  ["forget", "dry-run", "dryRun"],
  ["forget", "keepdaily", "keepDaily"],
  ["forget", "dry", "dryRun"],
  ["forget", "keepDays", "keepDaily"],
  ["cleanup", "repo", "repository"],
  ["dump", "ref", "refs"],
  ["load", "dryrun", "dryRun"],
  ["verify", "stirct", "strict"],
  ["listBundle", "onprogress", "onProgress"],
  ["check", "repositry", "repository"],
  ["optimize", "dry-run", "dryRun"],
  ["cleanup", "dry_run", "dryRun"],
  ["repack", "write-midx", "writeMidx"],
  ["info", "Repository", "repository"],
])("%s refuses %s, and names %s", async (call, typed, real) => {
  const store = newPath("store");
  const message = await failure(CALLS[call]({ store, [typed]: true }), "USAGE");
  expect(message).toContain(`'${typed}'`);
  expect(message).toContain(`'${real}'`);
  expect(existsSync(store)).toBe(false);
});

it("passes over a caller's own keys", async () => {
  const repo = Repo.standard();
  const own = {
    label: "x",
    time: 1,
    fall: 1,
    jobs: 2,
    thread: "C1",
    recipient: undefined,
    repositories: [repo.path],
  };
  expect((await new TestStore().backup(repo, own)).kind).toBe("full");
});

it("sees a near miss beside an empty default", async () => {
  await failure(library.backup({ store: newPath(), recipients: [], recipient: "age1" }), "USAGE");
  await failure(library.forget({ store: newPath(), keepLast: 1, dryRun: false, "dry-run": true }), "USAGE");
});

it.each(["check", "info", "optimize", "cleanup", "repack", "snapshots"])(
  "%s takes no path for its options",
  async (call) => {
    await failure(CALLS[call](Repo.init().path), "USAGE");
  },
);

it("takes no string for a switch that deletes", async () => {
  for (const call of ["cleanup", "repack"])
    await failure(CALLS[call]({ repository: Repo.init().path, all: "false" }), "USAGE");
});

it("takes a backup's result as the options of a restore", async () => {
  const store = new TestStore();
  const saved = await store.backup(Repo.standard());
  expect((await store.restore(saved)).result.id).toBe(saved.id);
});

it("goes on taking what programs pass without harm", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  await store.backup(repo);
  expect((await library.forget({ store: store.path, keep: 3, keepLast: 3 })).kept).toHaveLength(1);
  expect((await library.drill({ store: store.path, all: true, job: "nightly" })).verdict).toBe("good");
  expect((await library.verify(repo.bundle(), { repo: "label" })).objects).toBeGreaterThan(0);
  expect(await Promise.all([repo.bundle()].map(library.listBundle))).toHaveLength(1);
});
