import { existsSync, lutimesSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { Repo, reftableGit } from "./git.js";
import { resident } from "./resident.js";

export const DAY = 86_400;

/** Makes a file, or a folder and all in it, look older. */
export function age(path, seconds) {
  const time = Date.now() / 1000 - seconds;
  let below = [];
  try {
    below = readdirSync(path, { recursive: true });
  } catch {}
  for (const name of [...below, ""]) lutimesSync(join(path, name), time, time);
  return path;
}

/** Runs a command on a repository, and returns its output. */
export function upkeep(repo, ...args) {
  const { status, out, err } = resident([...args, "-r", repo.path]);
  expect(status, err).toBe(0);
  return out;
}

export const storedIds = (repo) =>
  repo.git("cat-file", "--batch-all-objects", "--batch-check=%(objectname)").split("\n").filter(Boolean);

export const looseCount = (repo) => Number.parseInt(repo.git("count-objects"), 10);

export const idsIn = (repo, pack) =>
  repo
    .git("verify-pack", "-v", pack)
    .match(/^[0-9a-f]{40,}/gm)
    .sort();

/** Has the installed Git, and a newer one if there is one, check all that lies in a repository. */
export function expectGitAccepts(subject) {
  for (const program of new Set([subject.program, reftableGit].filter(Boolean))) {
    const repo = new Repo(subject.path, program).fsck();
    for (const pack of repo.packFiles()) repo.git("verify-pack", pack);
    repo.git("multi-pack-index", "verify");
    repo.git("commit-graph", "verify");
    if (repo.packFiles(".bitmap").length === 0) continue;
    for (const tip of new Set(repo.git("for-each-ref", "--format=%(objectname)", "refs/heads").split("\n")))
      repo.git("rev-list", "--test-bitmap", tip);
    expect(repo.reachable("--all", "--use-bitmap-index")).toEqual(repo.reachable("--all"));
  }
  expect(existsSync(subject.file("gc.pid"))).toBe(false);
  return subject;
}
