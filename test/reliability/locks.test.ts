import * as fs from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, it } from "vitest";
import { Claim } from "../../src/base/claim.js";
import { Locks } from "../../src/base/lock.js";
import { isVacant } from "../../src/base/staged-folder.js";
import { complete } from "../../src/base/work.js";
import { load } from "../../src/index.js";
import { fileOf, newFolder, put } from "../support/files.js";
import { mirrorOf, Repo } from "../support/git.js";
import { gitbale } from "../support/gitbale.js";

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
  const { mark } = new Claim();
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
  fs.symlinkSync(markWith(field), lock);
  expect([loadIntoTarget().status, fs.readdirSync(target.file("refs/heads"))]).toEqual([
    status,
    status === 0 ? [] : ["main.lock"],
  ]);
});

it("locks with plain files where there are no links", async () => {
  const symlinkSync = () => {
    throw Object.assign(new Error("no links"), { code: "EPERM" });
  };
  const claim = new Claim();
  put(lock, claim.mark);
  claim.release();
  await load(bundle, { repository: target.path, fs: { ...fs, symlinkSync } });
  expect([target.id("main"), fs.existsSync(lock)]).toEqual([source.id(), false]);
});

it("takes back what a killed run had moved only if nobody has changed it", () => {
  const [folder, claim] = [newFolder(), new Claim()];
  const staged = join(folder, `.gitbale-tmp-${claim.mark}-x`);
  put(join(staged, "HEAD"), "");
  fs.utimesSync(put(join(folder, "dir/file"), ""), 1, 1);
  fs.utimesSync(put(`${staged}.moving`, "dir\0HEAD\0"), 2, 2);
  expect(isVacant(fs, folder)).toBe(false);
  claim.release();
  expect(isVacant(fs, folder)).toBe(true);
  put(join(folder, "dir/mine"), "");
  expect(isVacant(fs, folder)).toBe(false);
});
