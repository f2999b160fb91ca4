import { existsSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { expect, it } from "vitest";
import { dumpSnapshot, listBundle } from "../../../src/index.js";
import { fileOf, flipByte, newPath } from "../../support/files.js";
import { allObjectsOf } from "../../support/forge.js";
import { mirrorOf, Repo } from "../../support/git.js";
import { failure } from "../../support/gitbale.js";
import { resident } from "../../support/resident.js";
import { keysFor, TestStore } from "../../support/stores.js";

/** Two snapshots, between which a branch was deleted. */
async function twoNights(options = {}, ...initOptions) {
  const [repo, store] = [Repo.standard(...initOptions), new TestStore()];
  repo.git("switch", "-q", "-c", "gone");
  repo.commit("gone");
  repo.git("switch", "-q", "main");
  repo.git("tag", "-a", "-m", "one", "v1");
  const [before, first] = [repo.refs(), await store.backup(repo, options)];
  repo.git("branch", "-D", "gone");
  repo.commit("four");
  await store.backup(repo, options);
  return { repo, store, before, first };
}

it.each([
  ["sha1", false],
  ["sha256", true],
])("makes a bundle of any snapshot that Git clones (%s, encrypted: %s)", async (hash, isEncrypted) => {
  const [recipients, identities] = await keysFor(isEncrypted);
  const { repo, store, before } = await twoNights(recipients, `--object-format=${hash}`);
  const dumped = (options) => buffer(dumpSnapshot({ store: store.path, ...identities, ...options }));
  const newest = mirrorOf(await dumped({})).fsck();
  expect([newest.refs(), allObjectsOf(newest)]).toEqual([repo.refs(), repo.reachable("--all")]);
  expect(
    mirrorOf(await dumped({ snapshot: "1" }))
      .fsck()
      .refs(),
  ).toBe(before);
});

it("selects refs as a dump of a repository does", async () => {
  const { repo, store } = await twoNights();
  const headerOf = (...args) => listBundle(fileOf(resident(["dump", ...args]).bytes));
  for (const args of [["main"], ["v1..main"], ["--omit", "v1"]])
    expect(await headerOf("--from", store.path, ...args)).toEqual(await headerOf("-r", repo.path, ...args));
  await failure(buffer(dumpSnapshot({ store: store.path, refs: ["gone"] })), "NOT_FOUND");
  await failure(buffer(dumpSnapshot({ store: store.path, at: "yesterday" })), "NOT_FOUND");
  for (const args of [
    ["--from", store.path, "-r", repo.path],
    ["-r", repo.path, "--snapshot", "1"],
  ])
    expect(resident(["dump", ...args]).status).toBe(2);
});

it("writes nothing of a damaged snapshot", async () => {
  const { store, first } = await twoNights();
  flipByte(store.bundlePaths(first)[0], -30);
  const output = newPath("out.bundle");
  expect(resident(["dump", "--from", store.path])).toMatchObject({
    status: 4,
    out: "",
    err: expect.not.stringContaining("mend"),
  });
  expect([resident(["dump", "--from", store.path, "-o", output]).status, existsSync(output)]).toEqual([
    4,
    false,
  ]);
});
