import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { beforeEach, expect, it } from "vitest";
import { complete } from "../../../src/base/core/work.js";
import { clearLeftovers } from "../../../src/base/durable/leftovers.js";
import { Locks } from "../../../src/base/durable/lock.js";
import { isHeldByLiveRun } from "../../../src/base/durable/lock-files.js";
import { writeJournal } from "../../../src/base/durable/move-journal.js";
import { OwnerMark } from "../../../src/base/durable/owner-mark.js";
import { isVacant } from "../../../src/base/durable/staged-folder.js";
import { load } from "../../../src/index.js";
import { optimize } from "../../../src/upkeep/optimize.js";
import { fileOf, newFolder, put, stateOf } from "../../support/files.js";
import { mirrorOf, Repo } from "../../support/git.js";
import { gitbale } from "../../support/gitbale.js";
import { age, DAY } from "../../support/upkeep.js";

const source = Repo.standard();
const old = source.bundle();
source.commit("four");
const bundle = fileOf(source.bundle());

let target: Repo, lock: string;
beforeEach(() => {
  target = mirrorOf(old);
  lock = target.file("refs/heads/main.lock");
});
const loadIntoTarget = () => gitbale(["load", "-r", target.path, "-i", bundle]);

/** A mark of this live process, with one field changed. */
function markWith(field) {
  const at = { machine: 2, boot: 10, space: 16, start: 24 }[field];
  const { text: mark } = new OwnerMark();
  return mark.slice(0, at) + (mark[at] === "1" ? "2" : "1") + mark.slice(at + 1);
}

it("keeps out Git, and names a live owner", () => {
  const locks = new Locks(fs);
  complete(locks.acquire(target.file("refs/heads/main")));
  expect(() => target.git("update-ref", "refs/heads/main", "HEAD^")).toThrow("main.lock");
  expect(target.fsck().id("main")).toBe(source.id("HEAD^"));
  expect(loadIntoTarget()).toMatchObject({
    status: 6,
    err: expect.stringContaining(`${lock} exists: gitbale (process ${process.pid}`),
  });
  locks.release();
  expect(loadIntoTarget().status).toBe(0);
});

it.runIf(process.platform === "linux").each([
  ["clears a lock from before a restart", "boot", 0],
  ["clears a lock whose process id has been used again", "start", 0],
  ["leaves another machine's lock", "machine", 6],
  ["leaves another container's lock", "space", 6],
])("%s", (_, field, status) => {
  put(lock, markWith(field));
  expect([loadIntoTarget().status, fs.readdirSync(target.file("refs/heads"))]).toEqual([
    status,
    status === 0 ? [] : ["main.lock"],
  ]);
});

it("clears the link that an earlier release left as its lock", async () => {
  const ownerMark = new OwnerMark();
  fs.symlinkSync(ownerMark.text, lock);
  ownerMark.release();
  await load(bundle, { repository: target.path });
  expect([target.id("main"), fs.readdirSync(target.file("refs/heads"))]).toEqual([source.id(), []]);
});

const failingWith = (code) => () => {
  throw Object.assign(new Error(code), { code });
};

it.each([
  ["hard links", fs.linkSync],
  ["no linkSync", undefined],
  ["a disk without hard links", failingWith("EPERM")],
  [
    "refs on another disk",
    (from, to) => (dirname(from) === dirname(to) ? fs.linkSync(from, to) : failingWith("EXDEV")()),
  ],
])("locks with regular files that name their owner, with %s", (_, linkSync) => {
  const locks = new Locks({ ...fs, linkSync });
  const before = stateOf(target.path);
  for (const name of ["refs/heads/main", "packed-refs"]) {
    complete(locks.acquire(target.file(name)));
    expect(fs.lstatSync(target.file(`${name}.lock`)).isFile()).toBe(true);
    expect(isHeldByLiveRun(fs, target.file(`${name}.lock`))).toBe(true);
  }
  locks.release();
  expect(stateOf(target.path)).toEqual(before);
});

it("takes back what a killed run had moved only if nobody has changed it", () => {
  const changes = {
    nothing: () => {},
    "an old file moved in": (folder) => age(put(join(folder, "dir/mine"), ""), DAY),
    "an edit of the same size": (folder) => age(put(join(folder, "dir/file"), "mine"), -DAY),
    "a file of a name that was still to come": (folder) => age(put(join(folder, "HEAD"), ""), DAY),
  };
  for (const [name, change] of Object.entries(changes)) {
    const [folder, ownerMark] = [newFolder(), new OwnerMark()];
    const staged = join(folder, `.gitbale-tmp-${ownerMark.text}-x`);
    put(join(staged, "HEAD"), "");
    put(join(staged, "dir/file"), "ours");
    writeJournal(fs, staged, ["dir", "HEAD"]);
    fs.renameSync(join(staged, "dir"), join(folder, "dir"));
    expect(isVacant(fs, folder)).toBe(false);
    ownerMark.release();
    change(folder);
    expect(isVacant(fs, folder), name).toBe(name === "nothing");
  }
});

/** A file system that does something else just before its first rename to a name. */
function pausingAt(name, meanwhile) {
  const pending = [meanwhile];
  const renameSync = (from, to) => {
    if (to.endsWith(name)) pending.pop()?.();
    fs.renameSync(from, to);
  };
  return { ...fs, renameSync };
}

it("lets only one of two runs fill a folder", async () => {
  const folder = newFolder();
  const rivals = [];
  const rival = () => rivals.push(gitbale(["load", "-r", folder, "-i", bundle]).status);
  await load(bundle, { repository: folder, fs: pausingAt(join(folder, "config"), rival) });
  expect([rivals, new Repo(folder).fsck().refs(), fs.readdirSync(folder)]).toEqual([
    [6],
    source.refs(),
    ["HEAD", "config", "objects", "packed-refs", "refs"],
  ]);
});

it("spares a live run's lock however old it looks, and notices if one is taken all the same", () => {
  const [locks, path] = [new Locks(fs), target.file("packed-refs")];
  complete(locks.acquire(path));
  fs.lutimesSync(`${path}.lock`, 1, 1);
  expect(gitbale(["optimize", "-n", "-r", target.path]).out).not.toContain("packed-refs.lock");
  locks.stage(path, Buffer.alloc(0));
  fs.rmSync(`${path}.lock`);
  put(`${path}.lock`, "");
  expect(() => locks.commit(path)).toThrow(expect.objectContaining({ code: "CHANGED" }));
  locks.release();
  expect([fs.existsSync(`${path}.lock`), target.id("main")]).toEqual([true, source.id("HEAD^")]);
});

it.each(["multi-pack-index", "commit-graph-chain"])("lets Git clone while it writes the %s", async (name) => {
  const clones = [];
  await optimize({
    repository: target.path,
    eager: true,
    fs: pausingAt(name, () => clones.push(Repo.clone(target.path).id())),
  });
  expect(clones).toEqual([target.id()]);
});

it("clears no file that only resembles a leftover", async () => {
  const [folder, ownerMark] = [newFolder(), new OwnerMark()];
  ownerMark.release();
  const names = [".gitbale-tmp-notes", `rescued-${ownerMark.text}.bundle`];
  for (const name of [...names, `.x.tmp-${ownerMark.text}`]) put(join(folder, name), "");
  clearLeftovers(fs, folder);
  expect(fs.readdirSync(folder)).toEqual(names);
  fs.rmSync(join(folder, names[1]));
  expect(isVacant(fs, folder)).toBe(false);
  target.git("branch", `crash-${ownerMark.text}`);
  await load(bundle, { repository: target.path });
  expect(target.refs()).toContain(ownerMark.text);
});

it.each([
  ["deletes", (repo) => repo.git("branch", "-D", "topic")],
  ["moves", (repo) => repo.git("branch", "-f", "topic", "main~")],
  ["packs and moves", (repo) => [repo.git("branch", "-f", "topic", "main~"), repo.git("pack-refs", "--all")]],
])(
  "leaves packed-refs unlocked while it makes the next, and respects a ref that Git %s then",
  async (_, change) => {
    target.git("branch", "topic");
    target.git("branch", "other");
    const expected = [];
    const linkSync = (from, to) => {
      if (to.endsWith("packed-refs.lock") && expected.length === 0)
        expected.push([change(target), target.refs()][1]);
      fs.linkSync(from, to);
    };
    await optimize({ repository: target.path, eager: true, fs: { ...fs, linkSync } });
    expect([[target.refs()], fs.existsSync(target.file("refs/heads/other"))]).toEqual([expected, false]);
  },
);
