import { mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parseRcloneAddress } from "../../../src/store/rclone/address.js";
import { newFolder } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { has } from "../../support/programs.js";
import { rcloneConfig } from "../../support/rclone.js";
import { resident } from "../../support/resident.js";
import { TestStore } from "../../support/stores.js";

it.each([
  ["rclone:nas:git", "nas:", "git"],
  ["rclone:nas:", "nas:", ""],
  ["rclone:nas:/", "nas:", "/"],
  ["rclone:my drive:/a:b//c,key=d/", "my drive:", "/a:b/c,key=d"],
  ["rclone::webdav,url='http://nas:80':git", ":webdav,url='http://nas:80':", "git"],
  ["rclone:nas,key_file=id:git", "nas,key_file=id:", "git"],
])("reads %s", (text, remote, path) => {
  expect(parseRcloneAddress(text)).toEqual({ remote, path });
});

it.each([
  "rclone:",
  "rclone:nas",
  "rclone:/srv/git",
  "rclone:./a:b",
  "rclone://nas/git",
  "rclone:-v:git",
  "rclone:nas:a\nb",
  "rclone:nas,pass=hunter2:git",
  "rclone::s3,secret_access_key='hunter2':git",
  "rclone::webdav,url='http://me:hunter2@nas':git",
  "rclone::webdav,url='http://nas/?token=hunter2':git",
  "rclone::webdav,url=http://nas,bearer_token=hunter2:git",
])("refuses %j, and shows no secret", (text) => {
  expect(() => parseRcloneAddress(text)).toThrow(
    expect.objectContaining({ code: "USAGE", message: expect.not.stringContaining("hunter2") }),
  );
});

describe.skipIf(!has("rclone"))("a local store that is named like a remote", () => {
  function place(variables = {}) {
    const [repo, cwd] = [Repo.init(), newFolder()];
    repo.commit("one");
    const RCLONE_CONFIG = rcloneConfig({ cloud: { type: "local" }, "my drive": { type: "local" } });
    const env = { ...process.env, RCLONE_CONFIG, ...variables };
    return { repo, cwd, run: (...args) => resident(args, { cwd, env }) };
  }

  it("is refused, with both right spellings", () => {
    const { repo, cwd, run } = place();
    const { status, err } = run("backup", "cloud:git", repo.path);
    expect([status, readdirSync(cwd)]).toEqual([2, []]);
    expect(err).toMatch(/rclone:cloud:git.*\.\/cloud:git/);
    for (const store of ["cloud,pass=hunter2:git", ":webdav,url='http://127.0.0.1:1',pass=hunter2:git"])
      expect(run("backup", store, repo.path)).toMatchObject({
        status: 2,
        err: expect.not.stringContaining("hunter2"),
      });
  });

  it("is refused by every command that makes a store or an archive", { tags: "slow" }, async () => {
    const { repo, cwd, run } = place({
      RCLONE_CONFIG_VARIABLE_TYPE: "local",
      GITBALE_PASSPHRASE: "a long passphrase",
    });
    const source = new TestStore();
    await source.backup(repo);
    for (const [name, ...args] of [
      ["cloud:git.tar", "backup", "cloud:git.tar", repo.path],
      ["cloud:/git", "backup", "cloud:/git", "--scan", repo.path],
      ["my drive:git", "copy", source.path, "my drive:git"],
      ["Variable:git", "keygen", "--store", "Variable:git"],
      ["cloud:git", "snapshots", "cloud:git"],
    ])
      expect(run(...args), name).toMatchObject({ status: 2, err: expect.stringContaining(`rclone:${name}`) });
    expect(readdirSync(cwd)).toEqual([]);
  });

  it("is made if it exists, begins with ./, or names no remote that can be found", { tags: "slow" }, () => {
    const { repo, cwd, run } = place();
    mkdirSync(join(cwd, "cloud:old"));
    for (const store of ["cloud:old", "./cloud:new", "other:git"])
      expect(run("backup", store, repo.path).status, store).toBe(0);
    const kinds = (store) =>
      JSON.parse(run("backup", "--json", store, repo.path).out).findings.map(({ kind }) => kind);
    expect([kinds("cloud:old"), kinds("./cloud:old")]).toEqual([["local-path"], []]);
    expect(readdirSync(cwd).sort()).toEqual(["cloud:new", "cloud:old", "other:git"]);
    expect(place({ PATH: newFolder() }).run("backup", "cloud:git", repo.path).status).toBe(0);
  });
});
