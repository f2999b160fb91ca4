import * as real from "node:fs";
import { afterAll, expect, it } from "vitest";
import { repack } from "../../src/upkeep/repack.js";
import { digestOf, FaultDisk, imageOf, writeImage } from "../support/fault-disk.js";
import { newFolder, noise, stateOf } from "../support/files.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { quickSample } from "../support/quick-sample.js";
import { isThorough, tell } from "../support/thorough.js";
import { expectGitContent, LEFTOVER, prepared, SCENARIOS } from "./scenarios.js";

const AT = "/data";
const QUICK = ["load into a new repository", "incremental backup", "forget"];
const totals = { points: 0, faults: 0, cuts: 0, states: 0 };
afterAll(() => tell(totals));

/** One scenario's checks. Each distinct disk is proven once. */
class Trial {
  readonly #states = new Map();
  readonly #recovered = new Set();

  before;
  after;

  constructor(readonly scenario) {}

  async stateOf(image, where) {
    const visible = new Map([...image].filter(([path]) => !LEFTOVER.test(path)));
    const digest = digestOf(visible);
    if (!this.#states.has(digest)) {
      const state = await this.scenario.state(new FaultDisk(image).fs, AT).catch((error) => {
        throw new Error(`${where}: ${error.message}\n${[...image.keys()].join("\n")}`, { cause: error });
      });
      this.#states.set(digest, state);
      totals.states++;
      if (this.scenario.repositories?.length > 0) {
        const folder = newFolder();
        expectGitContent(this.scenario, folder + AT, writeImage(image, real, folder));
      }
    }
    return this.#states.get(digest);
  }

  async expectWhole(image, where) {
    const state = await this.stateOf(image, where);
    expect([this.before, this.after], where).toContain(state);
    return state;
  }

  /** What a run has called done must outlast a power cut. */
  async expectDone(disk, where) {
    for (const image of [disk.current, disk.image(), disk.image(({ to }) => !to)])
      expect(await this.stateOf(image, where), where).toBe(this.after);
  }

  /** The old state or the new one is whole, and the next run needs no help. */
  async expectRecovery(disk, where) {
    const key = digestOf(disk.current) + digestOf(disk.image());
    if (this.#recovered.has(key)) return;
    this.#recovered.add(key);
    const state = await this.expectWhole(disk.current, where);
    if (state === this.after && this.scenario.onlyOnce) return;
    await this.scenario.run(disk.fs, AT).catch((error) => {
      throw new Error(`the run after ${where} failed: ${error.message}`, { cause: error });
    });
    await this.expectDone(disk, `the run after ${where}`);
    expect(
      [...disk.current.keys()].filter((path) => LEFTOVER.test(path)),
      `left after ${where}`,
    ).toEqual([]);
  }
}

quickSample(it, Object.entries(SCENARIOS), ([name]) => QUICK.includes(name))(
  "%s survives every fault and power cut",
  async (_, scenario) => {
    const start = imageOf(await prepared(scenario), AT);
    const trial = new Trial(scenario);
    trial.before = await trial.stateOf(start, "at the start");

    const disk = new FaultDisk(start);
    const cuts = new Map();
    disk.afterCall = () => {
      const { kind, path } = disk.calls.at(-1);
      for (const image of disk.cuts(isThorough)) {
        totals.cuts++;
        cuts.set(digestOf(image), [image, `a power cut after ${kind} of ${path}`]);
      }
    };
    await scenario.run(disk.fs, AT);
    trial.after = await trial.stateOf(disk.current, "at the end");
    expect(digestOf(disk.current)).not.toBe(digestOf(start));
    await trial.expectDone(disk, "the end");
    for (const [image, where] of cuts.values()) await trial.expectRecovery(new FaultDisk(image), where);

    for (const [at, { kind, path, faults }] of disk.calls.entries()) {
      totals.points++;
      // The quick run takes the kinds of fault in turn.
      const kinds = [...faults, "kill"];
      for (const fault of isThorough ? kinds : [kinds[at % kinds.length]]) {
        totals.faults++;
        const where = `${fault} at ${kind} of ${path}`;
        const faulty = new FaultDisk(start);
        faulty.plan = { at, fault };
        const error = await scenario.run(faulty.fs, AT).then(
          () => undefined,
          (caught) => caught,
        );
        faulty.revive();
        if (error) expect(["IO", "ENOSPC", "EIO"], `${where}: ${error.message}`).toContain(error.code);
        else if (fault !== "kill") await trial.expectDone(faulty, where);
        if (fault !== "kill") expect(faulty.openFiles, where).toEqual([]);
        await trial.expectWhole(faulty.image(), `a power cut after ${where}`);
        await trial.expectRecovery(faulty, where);
      }
    }
  },
);

it("deletes nothing when a large pack's early sync fails, though a later one would pass", {
  tags: "slow",
}, async () => {
  const repo = Repo.init();
  repo.commit("large", { large: noise(9 * 2 ** 20) });
  const before = stateOf(repo.gitDir);
  const fsync = (_fd, done) => done(Object.assign(new Error("EIO"), { code: "EIO" }));
  await failure(repack({ repository: repo.path, all: true, delete: true, fs: { ...real, fsync } }), "IO");
  expect(stateOf(repo.gitDir)).toEqual(before);
});
