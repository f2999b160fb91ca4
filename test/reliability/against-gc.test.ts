import { join } from "node:path";
import { afterAll, afterEach, expect, it, vi } from "vitest";
import { backup, drill, load } from "../../src/index.js";
import { cleanup } from "../../src/upkeep/cleanup.js";
import { optimize } from "../../src/upkeep/optimize.js";
import { pack } from "../../src/upkeep/pack.js";
import { repack } from "../../src/upkeep/repack.js";
import { fileOf, newFolder, newPath } from "../support/files.js";
import { launch } from "../support/launcher.js";
import { quickSample } from "../support/quick-sample.js";
import { RandomRepository } from "../support/random-repository.js";
import { isThorough, tell } from "../support/thorough.js";
import { storedIds } from "../support/upkeep.js";

const FIRST_SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? (isThorough ? 300 : 10));
const COMMANDS_A_RUN = 3;

/** `prunes` marks those that are asked to spare nothing recent and no big pack, as `git gc --prune=now` is. */
const COMMANDS = {
  optimize: { run: optimize },
  "optimize --eager": { run: (options) => optimize({ ...options, eager: true }) },
  cleanup: { run: cleanup },
  "cleanup -a": { run: (options) => cleanup({ ...options, all: true }), prunes: true },
  "repack -ad": { run: (options) => repack({ ...options, all: true, delete: true }), prunes: true },
  "repack -Adl": {
    run: (options) => repack({ ...options, loosenUnreachable: true, delete: true, local: true }),
  },
  "repack --cruft -db": {
    run: (options) => repack({ ...options, cruft: true, delete: true, writeBitmap: true }),
  },
  "repack --geometric": {
    run: (options) => repack({ ...options, geometric: 2, delete: true, writeMidx: true, writeBitmap: true }),
  },
  "pack -a": { run: (options) => pack({ ...options, refs: [], all: true }) },
  load: {
    run: (options, bundle) => load(bundle, { ...options, refs: ["refs/tags/later"] }),
    byGit: (tree, bundle) =>
      outputOf(tree, "fetch", "-q", "--no-write-fetch-head", bundle, "refs/tags/later:refs/tags/later"),
  },
};

const counts = {};
function count(name) {
  counts[name] = (counts[name] ?? 0) + 1;
}
afterEach(() => vi.unstubAllEnvs());
afterAll(() => tell(counts));

function outputOf(tree, ...args) {
  try {
    return tree.git(...args);
  } catch {
    return undefined;
  }
}

const refsOf = (scene) =>
  scene.trees.map((tree) => [
    outputOf(tree, "show-ref", "--head", "-d"),
    outputOf(tree, "symbolic-ref", "HEAD"),
  ]);

const logsOf = (tree) => outputOf(tree, "log", "-g", "--all", "--format=%gD %H %gs")?.split("\n") ?? [];

/** The names of the checks that fail. */
function complaints(tree) {
  const agree = (slow, fast) =>
    outputOf(tree, ...slow)
      ?.split("\n")
      .sort()
      .join() ===
    outputOf(tree, ...fast)
      ?.split("\n")
      .sort()
      .join();
  const objects = [
    "--no-replace-objects",
    "rev-list",
    "--all",
    "--objects",
    "--no-object-names",
    "--missing=allow-any",
  ];
  const ancestry = ["for-each-ref", "--contains", "main", "refs/heads"];
  const passes = {
    fsck: outputOf(tree, "fsck", "--connectivity-only", "--no-dangling"),
    "full fsck": outputOf(tree, "fsck", "--no-dangling"),
    "commit-graph": outputOf(tree, "commit-graph", "verify"),
    "multi-pack-index": outputOf(tree, "multi-pack-index", "verify"),
    bitmap: agree(objects, [...objects, "--use-bitmap-index"]) || undefined,
    ancestry: agree(["-c", "core.commitGraph=false", ...ancestry], ancestry) || undefined,
  };
  return Object.keys(passes).filter((name) => passes[name] === undefined);
}

/** Lets Git work on the repository where it lies, as paths matter, and then puts back a copy from before. */
function tryOnCopy(folder, action) {
  const saved = newPath("saved");
  launch("cp", ["-a", folder, saved]);
  const result = action();
  launch("sh", ["-c", 'rm -rf "$0" && mv "$1" "$0"', folder, saved]);
  return result;
}

const seeds = Array.from({ length: RUNS }, (_, run) => FIRST_SEED + run);

quickSample(it, seeds)("seed %i", async (seed) => {
  const folder = newFolder();
  vi.stubEnv("GIT_CONFIG_GLOBAL", join(folder, "user-config"));
  const scene = new RandomRepository(folder, seed);
  vi.stubEnv("GIT_NO_LAZY_FETCH", "1");
  const bundle = fileOf(scene.upstream.bundle());
  const done = [];
  count("repositories");
  if (isThorough) for (const trait of new Set(scene.traits)) count(trait);
  for (let step = 0; step < COMMANDS_A_RUN; step++) {
    const [name, tree] = [scene.pick(Object.keys(COMMANDS)), scene.pick(scene.trees)];
    const { run, prunes, byGit } = COMMANDS[name];
    done.push(`${name} in ${tree.path.slice(folder.length + 1)}`);
    const where = `${done.join(", then ")}, with ${scene.traits.join(", ")}`;
    const before = {
      refs: refsOf(scene),
      logs: logsOf(tree),
      complaints: complaints(tree),
      ids: new Set(storedIds(tree)),
    };
    const gits = tryOnCopy(folder, () => {
      if (byGit && byGit(tree, bundle) === undefined) return undefined;
      const refs = refsOf(scene);
      const gc = prunes ? ["-c", "gc.bigPackThreshold=0", "gc", "--prune=now"] : ["gc"];
      const hasRun = outputOf(tree, ...gc, "-q") !== undefined;
      return { refs, refsAfterGc: refsOf(scene), hasRun, ids: storedIds(tree), complaints: complaints(tree) };
    });
    if (!gits) {
      count("times that git fetch fails");
      continue;
    }

    const error = await run({ repository: tree.path }, bundle).then(
      () => undefined,
      (caught) => caught,
    );
    count(error ? `commands that end with ${error.code}` : "commands");
    if (!gits.hasRun) count("times that git gc fails");
    const mayRefuse =
      !gits.hasRun || (error?.code === "REFUSED" && scene.traits.includes("precious objects"));
    expect(mayRefuse || !error, `${error?.stack}: ${where}`).toBe(true);
    // Nobody can know of a Git folder that nothing lists, so `git gc` harms that one too.
    const spared = (refs) => refs.filter((_, i) => String(gits.refsAfterGc[i]) === String(gits.refs[i]));
    expect(spared(refsOf(scene)), where).toEqual(spared(error ? before.refs : gits.refs));
    expect(logsOf(tree), where).toEqual(
      byGit ? expect.arrayContaining(before.logs.filter(Boolean)) : before.logs,
    );
    const ids = new Set(storedIds(tree));
    const kept = gits.hasRun ? gits.ids : [];
    expect(
      kept.filter((id) => before.ids.has(id) && !ids.has(id)),
      where,
    ).toEqual([]);
    const allowed = [...before.complaints, ...gits.complaints];
    expect(
      complaints(tree).filter((check) => !allowed.includes(check)),
      where,
    ).toEqual([]);
    expect(String(launch("find", [folder, "-name", "*.lock", "-o", "-name", "gc.pid"])), where).toBe("");
  }
  if (complaints(scene.main).includes("fsck")) return;
  const store = newPath("store");
  await backup({ store, repository: scene.main.path });
  expect((await drill({ store })).repositories[0].snapshots[0].restores, scene.traits.join(", ")).toBe(true);
});
