import { spawnSync } from "node:child_process";
import { expect, it } from "vitest";
import { mergeTexts } from "../../src/got/text/three-way-merge.js";
import { newFolder, put } from "../support/files.js";
import { seeded } from "../support/seeded.js";
import { isThorough } from "../support/thorough.js";

const ROUNDS = isThorough ? 5000 : 400;

/** Where lines repeat, there are several shortest diffs, and so several right merges. Here each line is its own. */
function textsFor(seed) {
  const { below } = seeded(seed);
  const base = Array.from({ length: below(30) }, (_, i) => `line ${i}\n`);
  const side = () =>
    [...base, ""].flatMap((line, i) => {
      const added = Array.from(
        { length: below(14) === 0 ? 1 + below(2) : 0 },
        (_, n) => `new ${i} ${n} ${below(2)}\n`,
      );
      return below(14) === 0 ? added : [...added, line];
    });
  return [base, side(), side()].map((lines) =>
    Buffer.from(below(8) === 0 ? lines.join("").trimEnd() : lines.join("")),
  );
}

it("merges as git merge-file does", () => {
  const folder = newFolder();
  const outcomes = new Set();
  for (let seed = 0; seed < ROUNDS; seed++) {
    const [base, first, second] = textsFor(seed);
    const paths = Object.entries({ first, base, second }).map(([name, data]) =>
      put(`${folder}/${name}`, data),
    );
    const git = spawnSync(
      "git",
      ["merge-file", "-p", "--diff3", "-L", "first", "-L", "base", "-L", "second", ...paths],
      { encoding: "utf8" },
    );
    const { data, conflicts } = mergeTexts(base, first, second, {
      first: "first",
      base: "base",
      second: "second",
    });
    // Got has no marker for an empty base.
    expect([String(data), conflicts], `seed ${seed}`).toEqual([
      git.stdout.replace(/^\|{7} base\n(?=={7})/gm, ""),
      git.status,
    ]);
    outcomes.add(Math.min(conflicts, 2));
  }
  expect(outcomes.size).toBe(3);
});
