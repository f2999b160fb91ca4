/** States that Git's own commands leave. A mend must change nothing in them, whatever the backup says. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, vi } from "vitest";
import { check, mend } from "../../../src/index.js";
import { fileOf, newFolder, newPath, put, stateOf } from "../../support/files.js";
import { Repo, reftableGit } from "../../support/git.js";
import { empty, expectMended, fsckOf, mended, withNewerPush } from "../../support/mending.js";
import { quickSample } from "../../support/quick-sample.js";
import { RandomRepository } from "../../support/random-repository.js";
import { TestStore } from "../../support/stores.js";
import { isThorough } from "../../support/thorough.js";

const stash = (repo, text) => put(`${repo.path}/story`, text) && repo.git("stash") && repo.id("stash");
const each = (repo, ...commands) => commands.map((command) => repo.git(...command.split(" ")));

async function expectLeftAlone(repo, ...sources) {
  const before = stateOf(repo.fsck().path);
  for (const from of sources)
    expect(await mend({ repository: repo.path, from: [from] })).toMatchObject({
      refs: [],
      files: [],
      lost: [],
      skipped: [],
    });
  expect(stateOf(repo.path)).toEqual(before);
  expect((await check({ repository: repo.path })).skipped).toEqual([]);
}

const COMMANDS = {
  "all reflogs have expired": ["stash drop stash@{1}", "reflog expire --expire=now --all"],
  "the stash's log has expired": ["reflog expire --expire=now refs/stash"],
  "the stash was cleared": ["stash clear"],
  "the stash was set by hand": ["stash clear", "update-ref refs/stash HEAD"],
  "a deleted branch was begun anew": ["branch -D side", "checkout -q --orphan side"],
  "the current branch was deleted": ["update-ref -d refs/heads/main"],
  "every ref was deleted": [
    "stash clear",
    "remote remove origin",
    "tag -d v1",
    "branch -D side",
    "update-ref -d refs/heads/main",
  ],
  "branches were renamed": ["branch -m side main2", "branch -M main side"],
  "a remote was renamed": ["remote rename origin other"],
  "a remote was removed": ["remote remove origin"],
  "a branch was moved back and packed": ["reset -q --hard HEAD~2", "pack-refs --all"],
  "a bisection has begun": ["bisect start HEAD HEAD~2"],
};

quickSample(describe, [
  ["loose refs", [], []],
  ["packed refs", [], ["gc -q"]],
  ["no reflogs", [], ["config core.logAllRefUpdates false"]],
  ...(reftableGit ? [["a reftable", ["--ref-format=reftable"], []]] : []),
])("with %s", (layout, options, preparation) => {
  it.each(Object.keys(COMMANDS))("changes nothing after %s", async (name) => {
    const [repo, store] = [Repo.standard(...options), new TestStore()];
    each(repo, "branch side HEAD~", "tag -a -m one v1", `remote add origin ${repo.path}`, "fetch -q origin");
    each(repo, "remote set-head origin main", ...preparation);
    if (layout === "no reflogs") rmSync(repo.file("logs"), { recursive: true });
    for (const text of ["1", "2", "3"]) stash(repo, text);
    await store.backup(repo);
    const bundle = fileOf(repo.bundle());
    each(repo, ...COMMANDS[name]);
    await expectLeftAlone(repo, store.path, bundle);
  });
});

it("changes nothing in a mirror, whose stash has no log", async () => {
  const [work, store] = [Repo.standard(), new TestStore()];
  for (const text of ["1", "2"]) stash(work, text);
  const mirror = Repo.clone(work.path, "--mirror");
  await store.backup(mirror);
  await expectLeftAlone(mirror, store.path);
});

it("names the stashes that an empty log may have lost", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  await store.backup(repo);
  const [older, newer] = ["1", "2"].map((text) => stash(repo, text));
  empty(repo.file("logs/refs/stash"));
  const { refs, findings } = await mended(repo, store);
  expect([refs, findings]).toMatchObject([
    [],
    [newer, older, newer].map((id) => ({ severity: "warning", id })),
  ]);
  for (const { remedy } of findings) repo.git(...remedy.slice(1));
  expect(repo.git("stash", "list", "--format=%H")).toBe(`${newer}\n${older}`);
});

it("only offers a server the branch that was deleted under its HEAD", async () => {
  const [work, server, store] = [Repo.standard(), Repo.init("--bare"), new TestStore()];
  work.git("push", "-q", server.path, "main");
  await store.backup(server);
  server.git("update-ref", "-d", "refs/heads/main");
  await expectLeftAlone(server, store.path);
  const [{ remedy }] = (await mended(server, store)).findings;
  server.git(...remedy.slice(1));
  expect(server.id()).toBe(work.id());
});

it("still knows that a server has lost its packed-refs", async () => {
  const work = Repo.standard();
  const [cloned, collected] = [Repo.clone(work.path, "--bare"), Repo.init("--bare")];
  work.git("push", "-q", collected.path, "main");
  collected.git("gc", "-q");
  for (const server of [cloned, collected]) {
    const store = new TestStore();
    server.git("branch", "loose", "main~");
    await store.backup(server);
    await expectMended(server, store, () => rmSync(server.file("packed-refs")));
  }
});

it("leaves a new branch in a HEAD that has no line end", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  const linked = new Repo(newPath("linked"));
  repo.git("worktree", "add", "-q", linked.path);
  await store.backup(repo);
  put(repo.file("HEAD"), "ref: refs/heads/fresh");
  put(repo.file("worktrees/linked/HEAD"), "ref: refs/heads/linked");
  expect(await mended(repo, store)).toMatchObject({ refs: [], files: [] });
  put(repo.file("HEAD"), "ref: refs/heads/ma");
  expect((await mended(repo, store)).refs).toMatchObject([{ value: "ref: refs/heads/main" }]);
});

it("does not make a ref in lost-found again that the user has deleted", async () => {
  const { work, repo, store, newer } = await withNewerPush();
  empty(repo.loosePath(newer));
  for (const from of [store, fileOf(work.bundle())]) await mended(repo, from);
  repo.git("update-ref", "-d", `refs/lost-found/${newer}`);
  await expectLeftAlone(repo, store.path);
});

afterEach(() => vi.unstubAllEnvs());

const FIRST_SEED = Number(process.env.SEED ?? 1);
const seeds = Array.from(
  { length: Number(process.env.RUNS ?? (isThorough ? 100 : 5)) },
  (_, i) => FIRST_SEED + i,
);

quickSample(it, seeds)("agrees with Git on the random repository %i", async (seed) => {
  const folder = newFolder();
  vi.stubEnv("GIT_CONFIG_GLOBAL", join(folder, "user-config"));
  const { main, traits } = new RandomRepository(folder, seed);
  const store = new TestStore();
  await store.backup(main);
  const { refs } = await mend({ repository: main.path, from: [store.path], dryRun: true });
  const isGood = await check({ repository: main.path }).then(
    ({ skipped }) => skipped.length === 0 || skipped,
    (error) => error.message,
  );
  const { status, text } = fsckOf(main);
  expect(status !== 0 || [refs, isGood], `${traits}\n${text}`).toEqual(status !== 0 || [[], true]);
});
