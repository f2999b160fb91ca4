import { execFileSync, spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { afterAll, expect, it } from "vitest";
import { newFolder, newPath, projectRoot } from "../support/files.js";
import { Repo } from "../support/git.js";
import { bin, gitbale } from "../support/gitbale.js";
import { quickSample } from "../support/quick-sample.js";
import { isThorough, tell } from "../support/thorough.js";
import { expectGitContent, LEFTOVER, prepared, SCENARIOS } from "./scenarios.js";

const QUICK = ["first backup", "restore of a work tree", "repack -Adb"];
const totals = { kills: 0 };
afterAll(() => tell(totals));

function killedAt(call, args, TMPDIR = tmpdir()) {
  const options = { env: { ...process.env, KILL_AT: call, TMPDIR }, encoding: "utf8" };
  return spawnSync(
    process.execPath,
    ["-r", join(projectRoot, "test/support/kill-at.cjs"), bin, ...args],
    options,
  );
}

const changesOf = ({ stderr }) => Number(/changes: (\d+)/.exec(stderr)[1]);

quickSample(it, Object.entries(SCENARIOS), ([name]) => QUICK.includes(name))(
  "%s survives SIGKILL",
  async (_, scenario) => {
    const [start, folder] = [await prepared(scenario), newPath("data")];
    const reset = () => execFileSync("sh", ["-c", 'rm -rf "$2" && cp -a "$1" "$2"', "-", start, folder]);
    reset();
    const before = await scenario.state(fs, folder);
    const whole = killedAt(1e6, scenario.args(folder));
    expect(whole.status, whole.stderr).toBe(0);
    const after = await scenario.state(fs, folder);
    const count = changesOf(whole);

    for (const call of isThorough
      ? Array(count).keys()
      : [0.5, 0.8].map((part) => Math.floor(count * part))) {
      reset();
      expect(killedAt(call, scenario.args(folder)).signal).toBe("SIGKILL");
      totals.kills++;
      const state = await scenario.state(fs, folder);
      expect([before, after], `killed at ${call}`).toContain(state);
      expectGitContent(scenario, folder, fs);
      if (state === after && scenario.onlyOnce) continue;
      await scenario.run(fs, folder);
      expect(await scenario.state(fs, folder), `the run after a kill at ${call}`).toBe(after);
      expect(
        fs.readdirSync(folder, { recursive: true }).filter((path) => LEFTOVER.test(path)),
        `left after a kill at ${call}`,
      ).toEqual([]);
    }
  },
);

it("clears away the clear text of a killed encrypted backup", { tags: "slow" }, async () => {
  const [repo, TMPDIR, recipient] = [
    Repo.standard(),
    newFolder(),
    await identityToRecipient(await generateIdentity()),
  ];
  const args = () => ["backup", newPath(), repo.path, "--recipient", recipient];
  const count = changesOf(killedAt(1e6, args()));
  for (let call = count >> 1; call < count && fs.readdirSync(TMPDIR).length === 0; call += 3)
    killedAt(call, args(), TMPDIR);
  expect(fs.readdirSync(TMPDIR)).not.toEqual([]);
  expect(gitbale(args(), { env: { ...process.env, TMPDIR } }).status).toBe(0);
  expect(fs.readdirSync(TMPDIR)).toEqual([]);
});
