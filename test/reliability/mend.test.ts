// @module-tag slow
import { execFileSync, spawnSync } from "node:child_process";
import * as real from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { check, mend } from "../../src/index.js";
import { digestOf, FaultDisk, imageOf, writeImage } from "../support/fault-disk.js";
import { flipByte, newFolder, newPath, projectRoot, put, stateOf } from "../support/files.js";
import { allObjectsOf } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { bin } from "../support/gitbale.js";
import { seeded } from "../support/history.js";
import { cutShort, empty, factsOf, fsckOf, mended, withNewerWork } from "../support/mending.js";
import { isThorough } from "../support/thorough.js";
import { LEFTOVER } from "./scenarios.js";

const copyTo = (from, to) => execFileSync("sh", ["-c", 'rm -rf "$2" && cp -a "$1" "$2"', "-", from, to]);

/** `share` says where in the file. */
const SPOILERS = {
  empty,
  remove: (path) => real.rmSync(path),
  cut: cutShort,
  flip: (path, share) => flipByte(path, Math.floor(share * real.statSync(path).size)),
  zeros(path, share) {
    const bytes = real.readFileSync(path);
    const at = Math.floor(share * bytes.length);
    put(path, bytes.fill(0, at, Math.min(bytes.length, at + 512)));
  },
};

it.each(["sha1", "sha256"])("mends random damage, or names exactly what is lost (%s)", async (hash) => {
  const { repo, store, saved } = await withNewerWork(`--object-format=${hash}`);
  // Newer work lies in a pack too, with deltas on what the backup has.
  if (hash === "sha256") repo.git("repack", "-q", "-a", "-d");
  repo.commit("last", { story: "short" });
  const [facts, all, start] = [factsOf(repo), allObjectsOf(repo), newPath()];
  const objectFiles = Object.keys(stateOf(repo.gitDir)).filter((name) =>
    /^objects\/(..\/|pack\/.|info\/commit)/.test(name),
  );
  const textFiles = ["HEAD", "config", "packed-refs", "refs/heads/main", "refs/heads/topic"];
  copyTo(repo.path, start);
  const share = fc.nat(999).map((number) => number / 1000);
  const damage = fc.oneof(
    fc.tuple(fc.constantFrom(...objectFiles), fc.constantFrom(...Object.keys(SPOILERS)), share),
    fc.tuple(
      fc.constantFrom(...objectFiles.filter((name) => name.includes("pack"))),
      fc.constantFrom(...Object.keys(SPOILERS)),
      share,
    ),
    fc.tuple(fc.constantFrom(...textFiles), fc.constantFrom("empty", "zeros"), share),
  );
  const outcomes = new Set();
  await fc.assert(
    fc.asyncProperty(
      fc.uniqueArray(damage, { minLength: 1, maxLength: 5, selector: ([name]) => name }),
      async (damages) => {
        copyTo(start, repo.path);
        for (const [name, how, where] of damages) SPOILERS[how](repo.file(name), where);
        const { lost, skipped, warnings } = await mended(repo, store);
        const present = new Set(allObjectsOf(repo));
        const named = lost.map(({ id }) => id).sort();
        const absent = all.filter((id) => !present.has(id));
        expect(absent.filter((id) => saved.includes(id))).toEqual([]);
        outcomes.add(lost.length > 0);
        const { status, text } = fsckOf(repo);
        // Git names what is absent and linked to, by an object, a ref, a reflog or the index.
        expect(named, text).toEqual(absent.filter((id) => text.includes(id)));
        if (lost.length > 0) return;
        expect([status, skipped], text + warnings).toEqual([0, []]);
        expect(factsOf(repo)).toEqual(facts);
      },
    ),
    seeded(40),
  );
  expect(outcomes.size).toBe(2);
});

/** A folder with a store, and a repository in which one file of each kind is damaged. */
async function damagedFolder() {
  const [{ repo, store }, folder] = [await withNewerWork(), newFolder()];
  repo.git("repack", "-q", "-d");
  repo.git("commit", "-q", "-m", "last");
  const facts = factsOf(repo);
  empty(repo.loosePath(repo.id("HEAD^{tree}")));
  const [small, large] = repo.packFiles().sort((a, b) => real.statSync(a).size - real.statSync(b).size);
  flipByte(small, -1);
  cutShort(large);
  for (const name of ["HEAD", "config", "packed-refs", "refs/heads/topic"]) empty(repo.file(name));
  real.renameSync(repo.path, join(folder, "repo"));
  real.renameSync(store.path, join(folder, "store"));
  return { folder, facts };
}

const mendIn = (fs, at) => mend({ fs, repository: `${at}/repo`, from: [`${at}/store`] });

/** Another run finishes the work, and no file's content has gone. */
async function expectFinished(folder, facts, before, where) {
  expect((await mendIn(real, folder)).lost, where).toEqual([]);
  expect(factsOf(new Repo(join(folder, "repo")).fsck()), where).toEqual(facts);
  const after = stateOf(folder);
  expect(
    Object.keys(before).filter((name) => !Object.values(after).includes(before[name])),
    where,
  ).toEqual([]);
  expect(
    Object.keys(after).filter((name) => LEFTOVER.test(name)),
    where,
  ).toEqual([]);
}

it("can be run again after SIGKILL", async () => {
  const [{ folder: start, facts }, folder] = [await damagedFolder(), newPath("data")];
  const args = [
    "-r",
    join(projectRoot, "test/support/kill-at.cjs"),
    bin,
    "mend",
    `${folder}/repo`,
    "--from",
    `${folder}/store`,
  ];
  const killedAt = (call) => {
    copyTo(start, folder);
    return spawnSync(process.execPath, args, { env: { ...process.env, KILL_AT: call }, encoding: "utf8" });
  };
  const count = Number(/changes: (\d+)/.exec(killedAt(1e6).stderr)[1]);
  for (let call = 1; call < count; call += isThorough ? 1 : 11) {
    expect(killedAt(call).signal).toBe("SIGKILL");
    await expectFinished(folder, facts, stateOf(start), `killed at ${call}`);
  }
});

it("can be run again after a power cut or a failed write", async () => {
  const { folder, facts } = await damagedFolder();
  const start = imageOf(folder, "/data");
  const [disk, cuts] = [new FaultDisk(start), new Map()];
  disk.afterCall = () => {
    for (const image of disk.cuts(isThorough))
      cuts.set(digestOf(image), [image, `a power cut after ${disk.calls.at(-1).path}`]);
  };
  await mendIn(disk.fs, "/data");
  expect((await check({ fs: new FaultDisk(disk.image()).fs, repository: "/data/repo" })).skipped).toEqual([]);
  for (const [at, { kind, path, faults }] of disk.calls.entries()) {
    const faulty = new FaultDisk(start);
    faulty.plan = { at, fault: faults[0] };
    await mendIn(faulty.fs, "/data").catch((error) => expect(error.code, error.message).toBe("IO"));
    faulty.revive();
    cuts.set(digestOf(faulty.current), [faulty.current, `a failed ${kind} of ${path}`]);
  }
  for (const [i, [image, where]] of [...cuts.values()].entries()) {
    if (!isThorough && i % 3 > 0) continue;
    const [again, root] = [new FaultDisk(image), newFolder()];
    await mendIn(again.fs, "/data");
    writeImage(again.current, real, root);
    await expectFinished(`${root}/data`, facts, stateOf(folder), where);
  }
});
