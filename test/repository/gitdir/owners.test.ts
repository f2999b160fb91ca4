/** Root at work in another user's repository. */
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { load } from "../../../src/index.js";
import { optimize } from "../../../src/upkeep/optimize.js";
import { fileOf, newFolder, newPath, put, stateOf } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { failure, gitbale } from "../../support/gitbale.js";

const [USER, GROUP] = [12345, 23456];
const giveAway = (path) => execFileSync("chown", ["-hR", `${USER}:${GROUP}`, path]);

/** Each distinct owner and mode below a folder. */
function permissionsBelow(folder) {
  const statuses = fs
    .readdirSync(folder, { recursive: true })
    .map((name) => fs.lstatSync(join(folder, name)));
  return [
    ...new Set(statuses.map(({ uid, gid, mode }) => `${uid}:${gid} ${(mode & 0o7777).toString(8)}`)),
  ].sort();
}
const owned = (...modes) => modes.map((mode) => `${USER}:${GROUP} ${mode}`);

describe.runIf(process.geteuid?.() === 0)("root", () => {
  const source = Repo.standard();
  source.git("checkout", "-q", "-b", "feature/x");
  source.commit("four");
  const bundle = fileOf(source.bundle("feature/x"));

  const store = newPath("store");
  gitbale(["backup", store, source.path]);

  function usersRepository(...options) {
    const repo = Repo.init("--bare", "--template=", ...options);
    repo.git(
      "-c",
      "core.logAllRefUpdates=true",
      "fetch",
      "-q",
      "--no-write-fetch-head",
      source.path,
      "main:main",
    );
    repo.git("config", "core.logAllRefUpdates", "true");
    giveAway(repo.path);
    return repo;
  }

  function run(...args) {
    const umask = process.umask(0o077);
    const { status, err } = gitbale(args);
    process.umask(umask);
    expect(status, err).toBe(0);
  }

  it.each([
    [[], owned(444, 644, 755)],
    [["--shared=group"], owned(2775, 444, 664)],
  ])(
    "leaves every file to the owner of a repository made with %j, whatever the umask",
    (options, expected) => {
      const repo = usersRepository(...options);
      for (const command of [
        ["pack"],
        ["load", "-i", bundle],
        ["repack", "-Adb"],
        ["optimize", "--eager"],
        ["cleanup"],
      ]) {
        run(...command, "-r", repo.path);
        expect(permissionsBelow(repo.path), command[0]).toEqual(expected);
      }
      fs.rmSync(repo.packFiles(".idx")[0]);
      run("indexpack", repo.packFiles()[0]);
      expect(permissionsBelow(repo.path)).toEqual(expected);
    },
  );

  it.each([`0:0`, `${USER}:${USER}`])("goes by the content of a Git folder that is %s's", async (top) => {
    const repo = usersRepository();
    execFileSync("chown", [top, repo.path]);
    await optimize({ repository: repo.path, eager: true });
    expect([permissionsBelow(repo.file("objects")), fs.statSync(repo.file("packed-refs")).uid]).toEqual([
      owned(444, 644, 755),
      USER,
    ]);
  });

  it("makes nothing writable by all", async () => {
    const repo = usersRepository();
    fs.chmodSync(repo.path, 0o777);
    await optimize({ repository: repo.path, eager: true });
    expect(fs.statSync(repo.file("packed-refs")).mode & 0o777).toBe(0o664);
  });

  it("keeps a private repository private", async () => {
    const repo = usersRepository();
    execFileSync("chmod", ["-R", "go=", repo.path]);
    await optimize({ repository: repo.path, eager: true });
    expect(permissionsBelow(repo.path)).toEqual(owned(400, 600, 700));
  });

  it.each([
    [["init"]],
    [["load", "-i", bundle, "-r"]],
    [["restore", store]],
    [["checkout", "-r", source.path]],
  ])("gives what %j makes in their empty folder to them", (command) => {
    const folder = newFolder();
    giveAway(folder);
    run(...command, folder);
    expect(new Set(permissionsBelow(folder).map((each) => each.split(" ")[0]))).toEqual(
      new Set([`${USER}:${GROUP}`]),
    );
  });

  const forbidden = () => {
    throw Object.assign(new Error("EPERM"), { code: "EPERM" });
  };
  it.each([
    ["is absent", undefined],
    ["is forbidden", forbidden],
  ])("refuses, and changes nothing, if chown %s", async (_, lchownSync) => {
    const repo = usersRepository();
    const before = stateOf(repo.path);
    const options = { repository: repo.path, fs: { ...fs, lchownSync } };
    await failure(optimize({ ...options, eager: true }), "REFUSED");
    await failure(load(bundle, options), "REFUSED");
    expect(stateOf(repo.path)).toEqual(before);
  });

  it("does not follow their link to where they could not write", async () => {
    const [repo, rootsFolder] = [usersRepository(), newFolder()];
    fs.symlinkSync(put(join(rootsFolder, "file"), ""), repo.file("packed-refs"));
    const before = [repo.path, rootsFolder].map(stateOf);
    await failure(optimize({ repository: repo.path, eager: true }), "REFUSED");
    expect([repo.path, rootsFolder].map(stateOf)).toEqual(before);
  });
});
