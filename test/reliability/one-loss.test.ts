/**
 * One random thing of a source is damaged or removed between two nights. Either the second night does not exit with 0,
 * or the thing still restores after `forget --keep-last 1`.
 */
import { hash } from "node:crypto";
import { readdirSync, readFileSync, realpathSync, rmSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, it } from "vitest";
import { forget, snapshots } from "../../src/index.js";
import { flipByte, newPath, noise, put } from "../support/files.js";
import { isGreen } from "../support/findings.js";
import { addLfsFile, lfsPointer } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { quickSample } from "../support/quick-sample.js";
import { seeded } from "../support/seeded.js";
import { keysFor, TestStore } from "../support/stores.js";
import { isThorough, tell } from "../support/thorough.js";

const FIRST_SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? (isThorough ? 400 : 40));
const ANNEXED = noise(3000);

const counts = {};
afterAll(() => tell(counts));

/** A checkout with one of everything. */
function source() {
  const [repo, tree] = [Repo.standard("--template="), newPath("topic")];
  repo.git("submodule", "-q", "add", Repo.standard("--template=").path, "lib");
  const key = `MD5E-s3000--${hash("md5", ANNEXED)}.dat`;
  const annexed = `annex/objects/Ab/Cd/${key}/${key}`;
  put(repo.file(annexed), ANNEXED);
  symlinkSync(`.git/${annexed}`, join(repo.path, "scan.dat"));
  const lfs = addLfsFile(repo, "large");
  repo.commit("assets", { "a.bin": lfsPointer("large"), ".gitattributes": "*.bin filter=lfs\n" });
  repo.git("tag", "-a", "-m", "release", "v1");
  repo.git("gc", "-q");
  repo.git("checkout", "-q", "-b", "side");
  repo.commit("side");
  repo.git("checkout", "-q", "main");
  for (const text of ["older stash", "newer stash"]) {
    put(join(repo.path, "story"), text);
    repo.git("stash", "-q");
  }
  repo.git("worktree", "add", "-q", tree);
  put(join(tree, "draft"), "a day's work");
  put(join(repo.path, "staged"), "only in the index");
  repo.git("add", "staged");
  put(join(repo.path, "staged"), "edited since");
  put(repo.file("hooks/pre-push"), "#!/bin/sh\n");
  repo.git("config", "sample.setting", "kept");
  return { repo, tree, annexed: repo.file(annexed), lfs };
}

const filesBelow = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile())
    .sort();

/**
 * The paths that may be hit, by kind. A hook or a config with other bytes cannot be told from one that was edited, so
 * those are only removed or emptied.
 */
function targetsOf({ repo, tree, annexed, lfs }) {
  const inGitDir = (...names) => names.map((name) => repo.file(name));
  const objectsOf = (gitDir) =>
    filesBelow(join(gitDir, "objects")).filter((path) => /[0-9a-f]{38}(\.pack|\.idx)?$/.test(path));
  return {
    damaged: {
      object: objectsOf(repo.gitDir),
      "submodule's object": objectsOf(repo.file("modules/lib")),
      ref: inGitDir("refs/heads/side", "refs/heads/topic", "refs/stash", "HEAD", "worktrees/topic/HEAD"),
      index: inGitDir("index", "worktrees/topic/index"),
      "annexed file": [annexed],
      "LFS file": [lfs],
    },
    onlyWhole: {
      "file of the Git folder": inGitDir("hooks/pre-push", "config", "packed-refs", "logs/refs/stash"),
      folder: [
        tree,
        ...inGitDir("modules/lib", "annex", "lfs", "hooks", "refs/heads", "logs", "worktrees/topic"),
      ],
    },
  };
}

/** What the user would want back. A fact that cannot be read is left out. */
function factsOf(repo, draft) {
  const read = (path) => hash("sha1", readFileSync(path));
  const readers = {
    history: () =>
      repo.reachable("main", "side", "topic", "v1").join() + repo.git("cat-file", "-p", "side:story"),
    stashes: () => ["stash@{0}", "stash@{1}"].map((stash) => repo.git("show", `${stash}:story`)).join(),
    submodule: () => repo.git("--git-dir", repo.file("modules/lib"), "show", "HEAD:story"),
    staged: () => repo.git("show", ":staged"),
    setting: () => repo.git("config", "sample.setting"),
    hook: () => read(repo.file("hooks/pre-push")),
    annexed: () => read(realpathSync(join(repo.path, "scan.dat"))),
    lfs: () => read(filesBelow(repo.file("lfs/objects"))[0]),
    draft: () => read(draft),
  };
  return Object.entries(readers).flatMap(([name, reader]) => {
    try {
      return `${name}: ${reader()}`;
    } catch {
      return [];
    }
  });
}

const seeds = Array.from({ length: RUNS }, (_, run) => FIRST_SEED + run);

quickSample(
  it,
  seeds,
  (_, run) => run < 2,
)("seed %i", async (seed) => {
  const [random, store, made] = [seeded(seed), new TestStore(), source()];
  const { repo, tree } = made;
  const [recipients, identities] = await keysFor(seed % 2 === 0);
  const night = (more = {}) => store.backup(repo, { ...recipients, uncommitted: true, ...more });
  const wanted = factsOf(repo, join(tree, "draft"));
  expect([wanted.length, isGreen(await night())]).toEqual([9, true]);

  const { damaged, onlyWhole } = targetsOf(made);
  const kind = random.pick(Object.keys({ ...damaged, ...onlyWhole }));
  const path = random.pick(damaged[kind] ?? onlyWhole[kind]);
  const ways =
    kind === "folder" ? ["removed"] : ["removed", "emptied", ...(damaged[kind] ? ["cut", "flipped"] : [])];
  const how = random.pick(ways);
  const size = statSync(path).size;
  if (how === "removed") rmSync(path, { recursive: true });
  else if (how === "flipped") flipByte(path, random.below(size));
  else put(path, readFileSync(path).subarray(0, how === "cut" ? size >> 1 : 0));

  const second = await night({ full: random.below(4) === 0 }).catch((error) => {
    expect(error.code, error.stack).not.toBe("INTERNAL");
  });
  const outcome = second && isGreen(second) ? "exit 0" : "alarm";
  counts[`${kind}: ${outcome}`] = (counts[`${kind}: ${outcome}`] ?? 0) + 1;
  // An alarm would do, but the thing must outlast `forget` then too.
  await forget({ store: store.path, keepLast: 1 });
  const restored = [];
  for (const { id } of (await snapshots({ store: store.path })).snapshots) {
    const copy = await store.restore({ snapshot: id, ...identities });
    restored.push(...factsOf(copy, copy.file("linked-work-trees/topic/draft")));
  }
  expect(
    wanted.filter((fact) => !restored.includes(fact)),
    `${path} was ${how}, with ${outcome}`,
  ).toEqual([]);
});
