// @module-tag slow
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, beforeEach, describe, expect, it } from "vitest";
import { startGitea } from "../support/gitea.js";
import { describeGitea } from "../support/gitea-description.js";
import { startFrontedGitea } from "../support/gitea-front.js";
import { fillGitea } from "../support/gitea-sample.js";
import { exits, newVault } from "../support/gitea-vault.js";
import { has } from "../support/programs.js";
import { seeded } from "../support/seeded.js";
import { isThorough, tell } from "../support/thorough.js";

const SEED = process.env.SEED ?? "1";
const ROUNDS = Number(process.env.RUNS ?? (isThorough ? 10 : 1));

describe.runIf(has("gitea", "git-lfs"))("a restore to Gitea that is killed", () => {
  let [described, vault, gitea] = [];
  beforeAll(async () => {
    const lost = await startGitea({ withSsh: false, pageSize: 50 });
    try {
      await fillGitea(lost);
      await lost.add("ana/open", undefined, {
        private: false,
        auto_init: true,
        readme: "Default",
        description: "For all",
      });
      await lost.as("bo").post("repos/ana/open/forks", {});
      [described, vault] = [await describeGitea(lost), await newVault()];
      await exits(0, vault.backup(lost));
    } finally {
      await lost.destroy();
    }
    gitea = await startFrontedGitea({ pageSize: 50 });
    await gitea.addAccounts("bo", "ana");
  }, 300_000);
  afterAll(() => gitea?.stop());
  beforeEach(() => gitea.clear());

  /** Only a repository that was public may be so, and only once it is whole. */
  async function expectNothingExposed(point) {
    const visible = (await gitea.admin.all("repos/search")).filter((repository) => !repository.private);
    for (const { full_name: path, description } of visible)
      expect(described.repositories[path]?.settings, `${path}, ${point}`).toMatchObject({
        private: false,
        description,
      });
  }

  /** Kills a restore `delay` milliseconds `when` a request that `isDue` picks. Returns false if it ended before that. */
  async function killed(when, isDue, delay = 0) {
    const run = vault.restore(gitea, "--jobs", "1");
    let point: string | undefined;
    gitea.front[when] = async (line) => {
      if (point || !isDue(line)) return false;
      point = `${delay} ms ${when} ${line}, SEED=${SEED}`;
      const kill = sleep(delay).then(() => run.child.kill("SIGKILL") && run);
      return delay === 0 && (await kill);
    };
    const { status } = await run;
    gitea.front[when] = undefined;
    if (status !== null) await exits(0, run);
    await expectNothingExposed(point);
    return status === null;
  }

  const isImport = (line) => line.endsWith("/migrate");

  it("is finished by further runs, with nothing twice and nothing left over", {
    timeout: ROUNDS * 300_000,
  }, async () => {
    let kills = 0;
    for (let round = 0; round < ROUNDS; round++) {
      const { below, pick } = seeded(`${SEED} ${round}`);
      await gitea.clear();
      for (let i = 0; i < 3; i++) kills += await killed("before", isImport, 1 + below(1200));
      // A run repeats some requests of the last one, so the runs get longer until one gets through.
      for (let least = 0; ; least += 0.5, kills++) {
        let left = Math.floor(least) + below(8);
        if (!(await killed(pick(["before", "after"]), () => left-- === 0))) break;
      }
      await exits(0, vault.restore(gitea));
      expect(await describeGitea(gitea), `SEED=${SEED}, round ${round}`).toEqual(described);
    }
    if (isThorough) tell({ kills });
  });
});
