import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { check } from "../../src/index.js";
import { newPath, put } from "../support/files.js";
import { Repo } from "../support/git.js";
import { expectMended } from "../support/mending.js";
import { resident } from "../support/resident.js";
import { TestStore } from "../support/stores.js";

async function withPackedTags() {
  const [repo, store] = [Repo.standard(), new TestStore()];
  for (const name of ["v1", "v2"]) repo.git("tag", "-a", "-m", name, name);
  repo.git("pack-refs", "--all");
  await store.backup(repo);
  const path = repo.file("packed-refs");
  return { repo, store, edit: (change) => put(path, change(readFileSync(path, "utf8"))) };
}

const isRefusedByGit = (repo) => spawnSync("git", ["-C", repo.path, "for-each-ref"]).status !== 0;

it.each([
  ["a tag's line gone from between two peeled lines", (text) => text.replace(/.*v2\n/, "")],
  ["a peeled line after the header", (text) => text.replace(/.*main\n.*v1\n/, "")],
  ["an emptied line", (text) => text.replace(/.*main\n/, "\n")],
  ["a comment", (text) => text.replace(/.*main\n/, "$&# note\n")],
  ["another header", (text) => text.replace("pack-refs with", "packed with")],
  ["CR LF line ends", (text) => text.replaceAll("\n", "\r\n")],
  ["no end to its last peeled line", (text) => text.slice(0, -1)],
])("with %s, packed-refs fails a check and a backup, and is mended", async (_, change) => {
  const { repo, store, edit } = await withPackedTags();
  await expectMended(repo, store, () => {
    edit(change);
    expect(isRefusedByGit(repo)).toBe(true);
    for (const args of [["check"], ["backup", store.path], ["backup", newPath("store")]])
      expect(resident([...args, repo.path]).status, args[0]).toBe(3);
  });
});

it.each([
  ["no header", (text) => text.replace(/.*\n/, "")],
  ["a tab after an id", (text) => text.replace(" refs/heads", "\trefs/heads")],
  ["ids in capitals", (text) => text.replace(/^\w+/gm, (id) => id.toUpperCase())],
])("with %s, packed-refs is as sound as Git finds it", async (_, change) => {
  const { repo, store, edit } = await withPackedTags();
  expect(await expectMended(repo, store, () => edit(change))).toMatchObject({ files: [], refs: [] });
  expect([isRefusedByGit(repo), (await check({ repository: repo.path })).skipped]).toEqual([false, []]);
});
