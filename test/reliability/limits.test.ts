import { spawnSync } from "node:child_process";
import { existsSync, truncateSync } from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { wildcard } from "../../src/format/config/wildcard.js";
import { backup, drill, restore, verify } from "../../src/index.js";
import { fileOf, newPath } from "../support/files.js";
import { mirrorOf, Repo } from "../support/git.js";
import { bin, failure } from "../support/gitbale.js";
import {
  blob,
  bundle,
  bundleOfFiles,
  commit,
  copy,
  object,
  pack,
  sizeBytes,
  tree,
} from "../support/packs.js";
import { TestStore } from "../support/stores.js";

const MiB = 2 ** 20;

/** Runs a command with 1.5 GB of memory (Node 24 reserves a third), a heap of 200 MB, 20 s of processor and 100 MB a file. */
function expectRefusal(args, variable, input = "true") {
  const script = `ulimit -d 1500000 -t 20 -f 100000; ${input} | "$@"`;
  const { status, stderr } = spawnSync(
    "bash",
    ["-c", script, "-", process.execPath, "--max-old-space-size=200", bin, ...args, "--json"],
    { encoding: "utf8" },
  );
  expect(status, stderr).toBe(1);
  expect(JSON.parse(stderr).error).toEqual({ code: "LIMIT", message: expect.stringContaining(variable) });
}

const endless = (line) => `(echo '# v2 git bundle'; yes "${"1".repeat(40)} refs/heads/${line}" 2>/dev/null)`;

/** Deltas that each repeat a mebibyte of zeros. */
function deltaBomb(deltas, copies) {
  const base = blob(Buffer.alloc(MiB));
  const data = Buffer.concat([
    Buffer.from([...sizeBytes(MiB), ...sizeBytes(copies * MiB)]),
    Buffer.alloc(8 * copies, Buffer.from(copy(0, MiB))),
  ]);
  return fileOf(
    bundleOfFiles(
      [base],
      [base, ...Array.from({ length: deltas }, (_, i) => ({ type: "offsetDelta", back: i + 1, data }))],
    ),
  );
}

/** Each folder holds the one before under `width` names. */
function nested(depth, width) {
  const objects = [blob("leaf")];
  for (let level = 0; level < depth; level++)
    objects.push(
      tree(
        ...Array.from({ length: width }, (_, name) => [
          level === 0 ? "100644" : "40000",
          name,
          objects.at(-1),
        ]),
      ),
    );
  const tip = commit(objects.at(-1));
  return bundle([`${tip.id} HEAD`, `${tip.id} refs/heads/main`], pack([tip, ...objects]));
}

it("refuses a header that never ends", { tags: "slow" }, () => {
  expectRefusal(["verify"], "GITBALE_MAX_REFS", endless("x"));
  expectRefusal(["load", "-r", newPath()], "GITBALE_MAX_HEADER_SIZE", endless("x".repeat(5000)));
});

it("refuses a delta that makes a huge object, and many that make large ones", () => {
  expectRefusal(["verify", deltaBomb(1, 70_000)], "GITBALE_MAX_OBJECT_SIZE");
  const target = newPath();
  expectRefusal(["load", "-r", target, "-i", deltaBomb(1000, 30)], "GITBALE_MAX_EXPANSION");
  expect(existsSync(target)).toBe(false);
});

it("refuses a huge commit after its first block", () => {
  const entry = { ...object("commit", Buffer.alloc(4 * MiB)), size: 600 * MiB };
  expectRefusal(["verify", fileOf(bundle([], pack([entry])))], "GITBALE_MAX_METADATA_SIZE");
});

it("refuses to write or list a tree that is too deep, or has billions of paths", { tags: "slow" }, () => {
  expectRefusal(["checkout", "--from", fileOf(nested(2100, 1)), newPath()], "GITBALE_MAX_TREE_DEPTH");
  const bomb = nested(10, 10);
  const empty = "4b825dc642cb6eb9a060e54bf8d69288fbee4904";
  for (const args of [
    ["checkout", newPath()],
    ["tree", "-R"],
    ["diff", empty, "HEAD"],
  ])
    expectRefusal([...args, "--from", fileOf(bomb)], "GITBALE_MAX_FILES");
  const repo = mirrorOf(bomb);
  repo.git("config", "core.bare", "false");
  expectRefusal(["backup", newPath(), repo.path], "GITBALE_MAX_FILES");
});

it("refuses a huge manifest, and takes a swollen data file for damaged", async () => {
  const store = new TestStore();
  const snapshot = await store.backup(Repo.standard());
  truncateSync(store.dataPath(store.manifest(snapshot).state), 50 * 2 ** 30);
  await failure(store.restore(), "DAMAGED");
  truncateSync(store.manifestPath(snapshot), 50 * 2 ** 30);
  expectRefusal(["snapshots", store.path], "GITBALE_MAX_MANIFEST_SIZE");
});

it.each([
  ["GITBALE_MAX_HEADER_SIZE", "50"],
  ["GITBALE_MAX_REFS", "1"],
  ["GITBALE_MAX_OBJECT_SIZE", "1k"],
  ["GITBALE_MAX_METADATA_SIZE", "100"],
  ["GITBALE_MAX_EXPANSION", "1"],
  ["GITBALE_MAX_TREE_DEPTH", "1"],
  ["GITBALE_MAX_FILES", "2"],
  ["GITBALE_MAX_MANIFEST_SIZE", "100"],
])("takes no backup that %s would keep from restoring, until it is lifted", async (name, value) => {
  onTestFinished(() => vi.unstubAllEnvs());
  const [repo, store] = [Repo.init(), newPath()];
  repo.commit("one", { "a/b/c": Buffer.alloc(MiB) });
  repo.git("tag", "-am", "a second tip", "v1");
  vi.stubEnv(name, value);
  expect(await failure(backup({ store, repository: repo.path }), "LIMIT")).toContain(name);
  vi.stubEnv(name, "0");
  await backup({ store, repository: repo.path });
  expect((await drill({ store })).verdict).toBe("good");
  vi.stubEnv(name, value);
  expect(await failure(restore({ store, destination: newPath() }), "LIMIT")).not.toContain("damaged");
});

it("says what is wrong with a limit's value", async () => {
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv("GITBALE_MAX_REFS", "many");
  expect(await failure(verify(nested(1, 1)), "USAGE")).toContain("GITBALE_MAX_REFS");
});

it("matches patterns of many stars without trying every way", () => {
  const name = "a".repeat(200);
  expect([name, `${name}b`].map((path) => wildcard(`${"*a".repeat(40)}*b`).test(path))).toEqual([
    false,
    true,
  ]);
  const folders = "a/".repeat(200);
  expect([folders, `${folders}b`].map((path) => wildcard(`${"**/a/".repeat(40)}b`).test(path))).toEqual([
    false,
    true,
  ]);
});
