import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, statSync, truncateSync } from "node:fs";
import { expect } from "vitest";
import { mend } from "../../src/index.js";
import { prose, put, stateOf, workFilesOf } from "./files.js";
import { Repo } from "./git.js";
import { TestStore } from "./stores.js";

/** A repository with a pack of deltas and some loose objects, all in its backup, and newer work besides. */
export async function withNewerWork(...options) {
  const [repo, store] = [Repo.standard("--template=", ...options), new TestStore()];
  repo.git("remote", "add", "origin", "../elsewhere");
  repo.git("tag", "-a", "-m", "one", "v1", "HEAD~");
  repo.git("branch", "side", "HEAD~2");
  repo.commit("four", { old: prose(80, "old") });
  repo.git("gc", "-q");
  await store.backup(repo);
  repo.commit("five");
  const snapshot = await store.backup(repo);
  const saved = repo.reachable("--all");
  repo.commit("newer");
  repo.git("branch", "topic");
  repo.commit("newest");
  put(`${repo.path}/staged`, "staged\n");
  repo.git("add", "staged");
  put(`${repo.path}/old`, "edited\n");
  return { repo, store, snapshot, saved };
}

/** All that a mend must keep or bring back. */
export const factsOf = (repo) => ({
  refs: repo.refs(),
  head: [repo.git("rev-parse", "--symbolic-full-name", "HEAD"), repo.id()],
  index: repo.git("ls-files", "--stage"),
  files: repo.gitDir === repo.path ? {} : workFilesOf(repo.path),
  config: repo.git("config", "--local", "--list"),
});

export const empty = (path) => put(path, "");

export const cutShort = (path, share = 0.5) =>
  truncateSync(put(path, readFileSync(path)), Math.floor(statSync(path).size * share));

export const fsckOf = (repo) => {
  const args = ["--git-dir", repo.gitDir, "fsck", "--full", "--no-dangling"];
  const { status, stdout, stderr } = spawnSync(repo.program, args, { encoding: "utf8" });
  return { status, text: stdout + stderr };
};

/** Also proves that a dry run changes nothing and foretells the result, and that no file's content is lost. */
export async function mended(repo, from, options = {}) {
  const all = { repository: repo.path, from: [from].flat().map((each) => each.path ?? each), ...options };
  const before = stateOf(repo.path);
  const foretold = await mend({ ...all, dryRun: true });
  expect(stateOf(repo.path)).toEqual(before);
  const result = await mend(all);
  expect({ ...foretold, dryRun: false, damagedFolder: result.damagedFolder }).toEqual(result);
  const after = new Set(Object.values(stateOf(repo.path)));
  expect(Object.keys(before).filter((name) => !after.has(before[name]))).toEqual([]);
  if (result.damagedFolder) expect(existsSync(result.damagedFolder)).toBe(true);
  return result;
}

/** After `damage` and a mend, all is as it was, and another mend finds nothing. */
export async function expectMended(repo, from, damage, options = {}) {
  const facts = factsOf(repo);
  await damage();
  const result = await mended(repo, from, options);
  expect([result.lost, result.skipped, fsckOf(repo).text.replace(/^notice.*\n/gm, "")]).toEqual([[], [], ""]);
  expect(factsOf(repo)).toEqual(facts);
  expect(await mended(repo, from, options)).toMatchObject({
    files: [],
    refs: [],
    objects: 0,
    damagedFolder: null,
  });
  return result;
}

/** A bare repository to which `newer` was pushed after its backup, so that no reflog and no snapshot has that commit. */
export async function withNewerPush() {
  const [work, store] = [Repo.standard(), new TestStore()];
  const repo = Repo.clone(work.path, "--bare");
  await store.backup(repo);
  const newer = work.commit("newer");
  work.git("push", "-q", repo.path, "main");
  return { work, repo, store, newer };
}
