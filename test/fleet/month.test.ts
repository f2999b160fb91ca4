/** A month of a small forge on S3. If a night's backup and drill both exit with 0, every live repository restores to that night's refs. */
import { mkdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, afterEach, expect, it, vi } from "vitest";
import { Job } from "../../src/base/jobs/job.js";
import { backupMany, drill, forget, restore, retire } from "../../src/index.js";
import { StoreLocation } from "../../src/store/location.js";
import { openOrCreate } from "../../src/store/open.js";
import { newFolder, newPath } from "../support/files.js";
import { Repo } from "../support/git.js";
import { start } from "../support/gitbale.js";
import { seeded } from "../support/seeded.js";
import { ceph, s3ForFile } from "../support/servers.js";
import { isThorough, tell } from "../support/thorough.js";

const FIRST_SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? (isThorough ? 10 : 1));
const DAY = 86_400_000;

const s3 = s3ForFile();
const counts = {};
const count = (name) => {
  counts[name] = (counts[name] ?? 0) + 1;
};
afterEach(() => vi.useRealTimers().unstubAllEnvs());
afterAll(() => tell(counts));

class Forge {
  /** The live repositories by name. */
  repos = new Map();
  /** Names that the administrator knows to be gone, and has not retired yet. */
  removed = new Set();
  disks = [newFolder(), newFolder()];
  #serial = 0;

  constructor(
    readonly store,
    readonly random,
  ) {
    for (const disk of this.disks) this.make(disk);
  }

  #newPlace(disk = this.random.pick(this.disks)) {
    const name = `repo-${this.#serial++}`;
    return [name, new Repo(join(disk, `${name}.git`))];
  }

  #any() {
    return this.random.pick([...this.repos]);
  }

  make(disk = undefined) {
    const [name, repo] = this.#newPlace(disk);
    mkdirSync(repo.path);
    repo.git("init", "-q", "--bare");
    this.repos.set(name, repo);
    this.push(repo);
  }

  push(repo = this.#any()[1]) {
    const branch = `refs/heads/${this.random.pick(["main", "topic"])}`;
    const parent = repo.git("for-each-ref", "--format=%(objectname)", branch);
    const tree = String(
      repo.run(["mktree"], `100644 blob ${repo.write("blob", `${this.#serial++}`)}\tfile\n`),
    ).trim();
    repo.git(
      "update-ref",
      branch,
      repo.git("commit-tree", "-m", "work", ...(parent ? ["-p", parent] : []), tree),
    );
  }

  rename() {
    const [[old, repo], [name, moved]] = [this.#any(), this.#newPlace()];
    renameSync(repo.path, moved.path);
    this.repos.set(name, moved).delete(old);
    this.removed.add(old);
  }

  empty() {
    for (const branch of ["main", "topic"]) this.#any()[1].git("update-ref", "-d", `refs/heads/${branch}`);
  }

  delete() {
    if (this.repos.size === 1) return;
    const [name, repo] = this.#any();
    rmSync(repo.path, { recursive: true });
    this.repos.delete(name);
    this.removed.add(name);
  }

  /** Returns what mounts it again. */
  unmount() {
    const disk = this.random.pick(this.disks);
    renameSync(disk, `${disk}-away`);
    mkdirSync(disk);
    return () => renameSync(`${disk}-away`, disk);
  }

  /** From some request of the night on, S3 fails so many times. */
  outage(length) {
    let [before, left] = [this.random.below(30), length];
    s3.fault = () => (before-- <= 0 && left-- > 0 ? this.random.pick(["drop", 503]) : undefined);
    return () => {
      s3.fault = undefined;
    };
  }

  /** Someone deletes one folder of one repository in the store. */
  async vandalise() {
    const job = new Job({});
    const files = await openOrCreate(job, new StoreLocation(job.fs, this.store));
    const folder = `repositories/${this.#any()[0]}/${this.random.pick(["snapshots", "data"])}`;
    await files.remove((await files.list(folder)).files.map(({ name }) => `${folder}/${name}`));
    await job.close();
  }

  async killedRun() {
    const { child, ended } = start([
      "backup",
      this.store,
      ...this.disks.flatMap((disk) => ["--scan", disk]),
      "-j",
      "1",
    ]);
    const last = s3.requests.length + 4 + this.random.below(30);
    while (s3.requests.length < last && child.exitCode === null) await sleep(2);
    child.kill("SIGKILL");
    await ended;
  }
}

// It takes minutes, which `npm test` does not have.
it.runIf(ceph || isThorough).each(Array.from({ length: RUNS }, (_, run) => FIRST_SEED + run))(
  "seed %i",
  { timeout: 900_000 },
  async (seed) => {
    vi.stubEnv("GITBALE_S3_PATIENCE", "1");
    const random = seeded(seed);
    const store = `s3://backups/month-${seed}`;
    const forge = new Forge(store, random);
    const [begin, jobs] = [Date.now(), 1];
    const isQuiet = (run, test) =>
      run.then(test, (error) => {
        expect(error.code, error.stack).not.toBe("INTERNAL");
        return false;
      });

    async function night(day, isCalm) {
      vi.useFakeTimers({ toFake: ["Date"], now: begin + day * DAY, shouldAdvanceTime: true });
      const trouble = isCalm
        ? undefined
        : random.pick([...Array(5), "unmount", "blip", "outage", "kill", "vandal"]);
      count(trouble ?? "calm");
      if (trouble === "kill") await forge.killedRun();
      const end = {
        unmount: () => forge.unmount(),
        blip: () => forge.outage(2),
        outage: () => forge.outage(Infinity),
      }[trouble]?.();
      const saved = await isQuiet(
        backupMany({ store, scan: forge.disks, jobs }),
        ({ repositories, failures, skipped }) =>
          [failures, skipped, ...repositories.map((each) => each.skipped)].flat().length === 0,
      );
      if (trouble === "vandal") await forge.vandalise();
      const isGood = await isQuiet(
        drill({ store, maxAge: "26h", jobs }),
        ({ verdict }) => verdict === "good",
      );
      end?.();
      count(saved && isGood ? "green" : "red");
      for (const [name, repo] of saved && isGood ? forge.repos : []) {
        const destination = newPath();
        await restore({ store, name, destination });
        expect(new Repo(destination).refs(), `${name} on day ${day}, after ${trouble}`).toBe(repo.refs());
      }
      if (saved && isGood) await forget({ store, keepDaily: 3, jobs });
      return saved && isGood;
    }

    async function settle() {
      for (const name of forge.removed)
        await retire({ store, name }).catch((error) => expect(error.code).toBe("NOT_FOUND"));
      forge.removed.clear();
    }

    let green = 0;
    for (let day = 0; day < 30; day++) {
      forge.push();
      await forge[random.pick(["push", "push", "make", "rename", "empty", "delete"])]();
      if (random.below(4)) await settle();
      if (await night(day, false)) green++;
    }
    expect(green).toBeGreaterThan(0);
    // No alarm may be one that cannot be settled.
    await settle();
    await backupMany({ store, scan: forge.disks, jobs, full: true });
    const { repositories } = await drill({ store, jobs });
    for (const { name, snapshots } of repositories.filter(({ verdict }) => verdict === "damaged"))
      for (let left = snapshots.length; left > 0; )
        left = (await forget({ store, name, snapshot: "latest" })).kept.length;
    expect(await night(30, true)).toBe(true);
  },
);
