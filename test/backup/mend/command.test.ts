import { rmSync } from "node:fs";
import { expect, it } from "vitest";
import { fileOf, flipByte, newPath, put, stateOf } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { cutShort, empty, withNewerWork } from "../../support/mending.js";
import { resident } from "../../support/resident.js";

it.each([
  ["an empty object", (repo) => empty(repo.loosePath(repo.id("HEAD~2")))],
  ["a damaged pack", (repo) => cutShort(repo.packFiles()[0])],
  ["an empty ref", (repo) => empty(repo.file("refs/heads/main"))],
  ["a damaged config", (repo) => put(repo.file("config"), "[[")],
  ["a missing HEAD", (repo) => rmSync(repo.file("HEAD"))],
])("is named by the commands that meet %s, in words that work", async (_, damage) => {
  const { repo, store } = await withNewerWork();
  damage(repo);
  const commands = [["check"], ["dump"], ["backup", newPath("store")], ["log"], ["repack", "-ad"]];
  const advice = commands.map(
    (args) => /`gitbale (mend .*) STORE`/.exec(resident(args, { cwd: repo.path }).err)?.[1],
  );
  expect(advice).toEqual(commands.map(() => `mend -r ${repo.gitDir} --from`));
  expect(resident([...advice[0].split(" "), store.path]).status).toBe(0);
  repo.fsck();
});

it("is not named for a damaged bundle", () => {
  const repo = Repo.standard();
  const bundle = put(repo.file("x.bundle"), repo.bundle());
  flipByte(bundle, -30);
  for (const args of [
    ["verify", bundle],
    ["load", "-i", bundle],
  ])
    expect(resident([...args, "-r", repo.path])).toMatchObject({
      status: 4,
      err: expect.not.stringContaining("mend"),
    });
});

it("exits with 3 and names what is lost, and reads a bundle from a pipe", async () => {
  const { repo, store } = await withNewerWork();
  const [id, input] = [repo.id("HEAD~:story"), repo.bundle()];
  empty(repo.loosePath(id));
  const before = stateOf(repo.path);
  const run = (args, more = {}) => resident(["mend", ...args], { cwd: `${repo.path}/dir`, ...more });
  expect([run(["-n", "--from", store.path]).status, run([]).status, stateOf(repo.path)]).toEqual([
    3,
    2,
    before,
  ]);
  const { status, out, err } = run(["--from", store.path]);
  expect([status, out, err]).toEqual([
    3,
    expect.stringContaining("gitbale-damaged"),
    expect.stringMatching(`${id}.*story.*${repo.id("HEAD~")}`),
  ]);
  expect(JSON.parse(run(["--json", "--from", fileOf(input), "-n"]).out)).toMatchObject({
    objects: 1,
    lost: [],
  });
  expect(run(["--from", "-"], { input }).status).toBe(0);
  repo.fsck();
});
