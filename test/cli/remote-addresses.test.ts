import { mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { snapshots } from "../../src/index.js";
import { fileOf, newFolder } from "../support/files.js";
import { Repo } from "../support/git.js";
import { failure, gitbale } from "../support/gitbale.js";
import { TestStore } from "../support/stores.js";

const codeOf = ({ err, out }) => JSON.parse(err || out).error?.code;

it.each([
  "me@127.0.0.1:backups",
  "me@[::1]:backups/x.tar",
  "backup-host:/srv/backups",
  "localhost:backups",
  "127.0.0.1:x",
  "ssh://127.0.0.1/backups",
  "rest:http://me:secret@127.0.0.1:1/",
  "b2:bucket:path",
])("makes nothing local of the store %s", (store) => {
  const cwd = newFolder();
  const result = gitbale(["backup", store, Repo.init().path, "--json"], { cwd });
  expect([codeOf(result), readdirSync(cwd)]).toEqual(["UNSUPPORTED", []]);
  expect(result.err).not.toContain("secret");
});

it.each([
  ["me@127.0.0.1:backups", "sftp:me@127.0.0.1:backups"],
  ["ssh://127.0.0.1:1/backups", "sftp://127.0.0.1:1/backups"],
])("spells %s as an sftp store in its error", async (store, spelling) => {
  expect(await failure(snapshots({ store }), "UNSUPPORTED")).toContain(spelling);
});

it("makes nothing local of any destination", async () => {
  const [repo, store, cwd] = [Repo.standard(), new TestStore(), newFolder()];
  await store.backup(repo);
  const there = "me@127.0.0.1:there";
  for (const args of [
    ["backup", there, "--scan", repo.path],
    ["restore", store.path, "sftp:me@127.0.0.1:/there"],
    ["restore", "--all", store.path, there],
    ["load", "-i", fileOf(repo.bundle()), "-r", there],
    ["init", there],
    ["checkout", "-r", repo.path, there],
    ["dump", "-r", repo.path, "-o", there],
    ["drill", store.path, "--html", there],
    ["drill", store.path, "--metrics", there],
  ])
    expect([gitbale(args, { cwd }).err, readdirSync(cwd)], String(args)).toEqual([
      expect.stringContaining("remote address"),
      [],
    ]);
});

it("takes other names with a colon, and any path that exists", () => {
  const [repo, cwd] = [Repo.standard(), newFolder()];
  mkdirSync(join(cwd, "me@here:old"));
  for (const store of ["nightly-02:15.tar", "r@02:15.tar", "me@here:old", "./sftp:new"])
    expect([
      gitbale(["backup", store, repo.path], { cwd }).status,
      gitbale(["drill", store], { cwd }).status,
    ]).toEqual([0, 0]);
});

it("warns when it makes a store whose name could be a host's", () => {
  const [repo, cwd] = [Repo.standard(), newFolder()];
  const warnings = (store) =>
    JSON.parse(gitbale(["backup", store, repo.path, "--json"], { cwd }).out).warnings.length;
  expect(["nas:backups", "nas:backups", "nightly-02:15"].map(warnings)).toEqual([1, 0, 0]);
});
