import { execFileSync } from "node:child_process";
import { copyFileSync, existsSync, readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { backup, drill, forget, load, restore, verify } from "../../src/index.js";
import { fileOf, newPath } from "../support/files.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { resident } from "../support/resident.js";

const BANNER = Buffer.from("Welcome to the server.\n".repeat(60));

async function samples() {
  const [repo, path] = [Repo.standard(), newPath("backup.tar")];
  await backup({ store: path, repository: repo.path });
  return { repo, bundle: repo.bundle(), tar: readFileSync(path) };
}

/** Runs the command that a message advises. */
function cured(message, input) {
  return execFileSync("sh", ["-c", /`(.*?)`/.exec(message)[1]], { input });
}

it("knows a backup by its content, under any name and in gzip", async () => {
  const { repo, tar } = await samples();
  for (const store of [fileOf(tar), fileOf(gzipSync(tar))]) {
    const destination = newPath();
    await restore({ store, destination });
    expect(new Repo(destination).fsck().refs()).toBe(repo.refs());
    expect((await drill({ store })).verdict).toBe("good");
    expect(resident(["refs", "--from", store]).out).toContain(repo.id());
    await failure(forget({ store, keepLast: 1 }), "USAGE");
  }
  await failure(drill({ store: fileOf(gzipSync(tar).subarray(0, -900)) }), "DAMAGED");
});

it("replaces a renamed backup, and no other file", async () => {
  const { repo, tar, bundle } = await samples();
  const store = fileOf(tar);
  repo.commit("four");
  await backup({ store, repository: repo.path });
  expect((await drill({ store, against: repo.path })).verdict).toBe("good");
  for (const other of [bundle, gzipSync(tar), tar.subarray(tar.lastIndexOf('{"format":'))])
    await failure(backup({ store: fileOf(other), repository: repo.path }), "REFUSED");
});

it("takes a folder named like an archive for a folder", async () => {
  const [repo, folder] = [Repo.standard(), newPath("store")];
  for (const _ of [1, 2]) await backup({ store: folder, repository: repo.path });
  for (const store of [`${folder}.tar`, `${folder}.tgz`]) {
    execFileSync("cp", ["-r", folder, store]);
    await backup({ store, repository: repo.path });
    expect((await forget({ store, keepLast: 1 })).removed).toHaveLength(2);
  }
});

it("names the command that takes a sound file of the other kind", async () => {
  const { repo, bundle, tar } = await samples();
  for (const wrap of [(bytes) => bytes, gzipSync]) {
    const restoring = restore({ store: fileOf(wrap(bundle)), destination: newPath() });
    expect(await failure(restoring, "UNSUPPORTED")).toContain("gitbale load");
    expect(await failure(load(wrap(tar), { repository: newPath() }), "UNSUPPORTED")).toContain(
      "gitbale restore",
    );
    expect(resident(["indexpack", fileOf(wrap(bundle))]).err).toContain("gitbale load");
  }
  await failure(drill({ store: fileOf(repo.run(["archive", "main"])) }), "UNSUPPORTED");
  await failure(drill({ store: fileOf(Buffer.from("\xfd7zXZ\0 and more", "latin1")) }), "UNSUPPORTED");
});

it("says how to take off a banner or padding", async () => {
  const { bundle, tar } = await samples();
  for (const parts of [
    [BANNER, bundle],
    [bundle, Buffer.alloc(3 * 2 ** 20 + 5)],
  ]) {
    const input = Buffer.concat(parts);
    expect(cured(await failure(verify(input), "UNSUPPORTED"), input).equals(bundle)).toBe(true);
  }
  await failure(verify(Buffer.concat([bundle, Buffer.alloc(2 ** 21), Buffer.from("x")])), "DAMAGED");
  for (const damage of [Buffer.alloc(1024, 0xff), Buffer.alloc(1024, "x")])
    await failure(drill({ store: fileOf(Buffer.concat([damage, tar.subarray(1024)])) }), "DAMAGED");
  await failure(verify(Buffer.concat([Buffer.alloc(512, 0xff), bundle])), "DAMAGED");
  await failure(verify(Buffer.concat([BANNER, gzipSync(bundle)])), "UNSUPPORTED");
  const greeted = Buffer.concat([BANNER, tar]);
  expect(cured(await failure(drill({ store: fileOf(greeted) }), "UNSUPPORTED"), greeted).equals(tar)).toBe(
    true,
  );
  expect((await drill({ store: fileOf(Buffer.concat([tar, Buffer.alloc(10_240)])) })).verdict).toBe("good");
});

it("indexes a pack under any name", () => {
  const [repo, path] = [Repo.standard(), newPath("download")];
  repo.git("gc", "-q");
  copyFileSync(repo.packFiles()[0], path);
  expect([resident(["indexpack", path]).status, existsSync(`${path}.idx`)]).toEqual([0, true]);
  expect(resident(["listpack", path]).out).toContain(repo.id());
});

it("names the command that takes a store, a backup or a bundle given in place of something else", async () => {
  const { repo, tar, bundle } = await samples();
  const store = newPath("store");
  await backup({ store, repository: repo.path });
  for (const [args, status, advice] of [
    [["check", store], 1, "gitbale drill"],
    [["check", fileOf(tar)], 1, "gitbale drill"],
    [["info", fileOf(bundle)], 1, "gitbale load"],
    [["verify", store], 1, "gitbale drill"],
    [["load", "-r", newPath(), "-i", store], 1, "gitbale restore"],
    [["load", "-r", newPath(), store], 4, "empty"],
    [["verify", repo.path], 1, "gitbale check"],
    [["load", "-r", newPath(), fileOf(bundle)], 2, "-i"],
  ])
    expect(resident(args, { input: "" })).toMatchObject({ status, err: expect.stringContaining(advice) });
});
