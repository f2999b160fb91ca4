/** Random repositories through backup and restore. Whatever differs afterwards must have been named, or be in the docs. */
import { lstatSync, readdirSync, readFileSync, renameSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { afterEach, expect, it, vi } from "vitest";
import { newFolder, projectRoot } from "../support/files.js";
import { Repo } from "../support/git.js";
import { quickSample } from "../support/quick-sample.js";
import { oracle, RandomRepository } from "../support/random-repository.js";
import { keysFor, TestStore } from "../support/stores.js";
import { isThorough } from "../support/thorough.js";
import { exactFilesOf, uncommittedIn } from "../support/work-trees.js";

const FIRST_SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? (isThorough ? 200 : 8));

afterEach(() => vi.unstubAllEnvs());

const docs = readFileSync(join(projectRoot, "docs/reference/snapshot-contents.md"), "utf8");

/** A test for the names in one row of the docs' table of files. */
function listedIn(row) {
  const names = Array.from(
    new RegExp(`^\\| ${row} \\|(.*)`, "m").exec(docs)[1].matchAll(/`(.*?)`/g),
    ([, name]) => name,
  );
  const pattern = names.map((name) => name.replaceAll(".", "\\.").replace("*", ".*").replace(/\/$/, "/.*"));
  return (path) => new RegExp(`^(modules/.*/)?(${pattern.join("|")})$`).test(path);
}

const [isRebuilt, isUncommitted, isDoneWithout] = [
  "builds them anew",
  "has them only after `--uncommitted`",
  "does without them",
].map(listedIn);
const isFileManagers = (path) => docs.includes(`\`${basename(path)}\`, \`Thumbs.db\``);

/** Each file's mode and content, behind any links. */
function filesBelow(folder, prefix = "") {
  return readdirSync(folder).flatMap((name) => {
    const path = join(folder, name);
    const status = statSync(path, { throwIfNoEntry: false });
    if (status?.isDirectory()) return filesBelow(path, `${prefix}${name}/`);
    return status ? [[prefix + name, `${status.mode.toString(8)} ${readFileSync(path, "latin1")}`]] : [];
  });
}

function outputOf(repo, ...args) {
  try {
    return repo.git("--no-optional-locks", ...args);
  } catch {
    return undefined;
  }
}

const factsOf = (repo) => ({
  refs: outputOf(repo, "for-each-ref", "--format=%(objectname) %(refname) %(symref)"),
  head: outputOf(repo, "rev-parse", "HEAD", "--symbolic-full-name", "HEAD"),
  logs: outputOf(repo, "log", "-g", "--single-worktree", "--all", "--format=%gD %H %gs")?.split("\n").sort(),
  objects: outputOf(repo, "rev-list", "--objects", "--single-worktree", "--all", "--missing=allow-any")
    ?.split("\n")
    .sort(),
});

const settingsOf = (repo) => repo.git("config", "--local", "--list").split("\n");

const seeds = Array.from({ length: RUNS }, (_, run) => FIRST_SEED + run);

quickSample(
  it,
  seeds,
  (_, run) => run < 2,
)("seed %i", async (seed) => {
  const folder = newFolder();
  vi.stubEnv("GIT_CONFIG_GLOBAL", join(folder, "user-config"));
  const scene = new RandomRepository(folder, seed);
  scene.addPersonalTraits();
  const { main, traits, isBare } = scene;
  const [uncommitted, isEncrypted] = [seed % 2 === 0, seed % 3 === 0];
  const label = traits.join(", ");
  const linked = scene.trees.filter(({ path }) =>
    lstatSync(join(path, ".git"), { throwIfNoEntry: false })?.isFile(),
  );
  const workOf = (tree) => [uncommittedIn(tree), exactFilesOf(tree)];
  const work = [...(isBare ? [] : [main]), ...linked].map(workOf);
  const [facts, settings, isSound] = [factsOf(main), settingsOf(main), outputOf(main, "fsck") !== undefined];
  const files = new Map(filesBelow(main.gitDir));

  const store = new TestStore();
  const [recipients, identities] = await keysFor(isEncrypted);
  const saved = await store.backup(main, { name: "repo", uncommitted, ...recipients });
  renameSync(folder, `${folder}-away`);
  const copy = await store.restore(identities, oracle);
  const output = JSON.stringify([copy.result.warnings, copy.result.skipped]);
  expect((await store.drill(identities)).verdict, label).toBe(
    saved.skipped.length > 0 ? "incomplete" : "good",
  );

  expect(factsOf(copy), label).toEqual(facts);
  const restored = new Map(filesBelow(copy.gitDir));
  const isExplained = (path) =>
    isRebuilt(path) ||
    isDoneWithout(path) ||
    isFileManagers(path) ||
    (isUncommitted(path) && traits.includes("refs in a folder of their own")) ||
    /(^|\/)config(\.worktree)?$/.test(path) ||
    (uncommitted ? /^(worktrees\/[^/]*\/|linked-work-trees\/)/.test(path) : isUncommitted(path)) ||
    output.includes(`${path} `);
  const differing = [...new Set([...files.keys(), ...restored.keys()])].filter(
    (path) => files.get(path) !== restored.get(path),
  );
  expect(
    differing.filter((path) => !isExplained(path)),
    label,
  ).toEqual([]);
  const kept = new Set(settingsOf(copy));
  const changed = settings.filter((line) => !kept.has(line)).map((line) => line.split("=")[0]);
  expect(
    changed.filter((key) => !output.includes(key) && !docs.toLowerCase().includes(`\`${key}\``)),
    label,
  ).toEqual([]);
  expect(
    [...kept].filter((line) => line.includes(join(folder, "main"))),
    label,
  ).toEqual([]);

  const trees = linked.map(
    ({ path }) => new Repo(join(copy.gitDir, "linked-work-trees", basename(path)), oracle),
  );
  if (uncommitted) expect([...(isBare ? [] : [copy]), ...trees].map(workOf), label).toEqual(work);
  // Git writes the trees of a sparse index as it reads that, and its first check misses them.
  if (traits.includes("sparse index")) outputOf(copy, "fsck");
  if (isSound) copy.fsck();
});
