/** A newly formatted disk is an empty destination, although it has folders of its own. */
import { existsSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { fileOf, newFolder, put, stateOf } from "../support/files.js";
import { Repo } from "../support/git.js";
import { resident } from "../support/resident.js";
import { TestStore } from "../support/stores.js";

const OWN = ["lost+found", "System Volume Information", "$RECYCLE.BIN", ".Spotlight-V100", "@eaDir"];

function freshDisk(): string {
  const disk = newFolder();
  for (const name of OWN) put(join(disk, name, "kept"), name);
  return disk;
}

let store: TestStore, bundle: string;
beforeAll(async () => {
  const repo = Repo.standard();
  [store, bundle] = [new TestStore(), fileOf(repo.bundle())];
  await store.backup(repo);
});

describe.each<[string, (disk: string) => string[], string]>([
  ["restore", (disk) => ["restore", store.path, disk], "story"],
  ["restore --bare", (disk) => ["restore", "--bare", store.path, disk], "HEAD"],
  ["restore --all", (disk) => ["restore", "--all", store.path, disk], "repo/story"],
  ["checkout", (disk) => ["checkout", "--from", store.path, disk], "story"],
  ["load", (disk) => ["load", "-i", bundle, "-r", disk], "HEAD"],
  ["init", (disk) => ["init", disk], "HEAD"],
])("%s", (_, argumentsFor, made) => {
  it("fills the disk, and leaves the disk's folders as they are", () => {
    const disk = freshDisk();
    const own = () => OWN.map((name) => stateOf(join(disk, name)));
    const before = own();
    expect(resident(argumentsFor(disk))).toMatchObject({ status: 0 });
    expect([existsSync(join(disk, made)), own()]).toEqual([true, before]);
  });

  it("does not pass over a file with such a name", () => {
    const disk = newFolder();
    put(join(disk, "lost+found"), "mine");
    expect(resident(argumentsFor(disk)).status).not.toBe(0);
    expect(readdirSync(disk)).toEqual(["lost+found"]);
  });
});

it("writes nothing if the copy has a file or folder with the name of one of the disk's", () => {
  for (const name of ["lost+found", "lost+found/file"]) {
    const [repo, disk] = [Repo.init(), newFolder()];
    repo.commit("clash", { [name]: "", another: "" });
    mkdirSync(join(disk, "lost+found"));
    const { status, err } = resident(["checkout", "-r", repo.path, disk]);
    expect([status === 0, readdirSync(disk, { recursive: true })]).toEqual([false, ["lost+found"]]);
    expect(err).toContain(join(disk, "lost+found"));
  }
});
