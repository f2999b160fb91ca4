import { afterAll, expect, it } from "vitest";
import { verify } from "../../src/index.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { unlessItHangs } from "../support/mutation.js";
import { quickSample } from "../support/quick-sample.js";
import { seeded } from "../support/seeded.js";
import { isThorough, tell } from "../support/thorough.js";
import { GIT_FILE_TARGETS } from "./fuzz-targets/git-files.js";
import { INDEX_TARGETS } from "./fuzz-targets/indexes.js";
import { OBJECT_TARGETS } from "./fuzz-targets/objects.js";
import { REF_TARGETS } from "./fuzz-targets/refs.js";
import { STORE_TARGETS } from "./fuzz-targets/store.js";

/**
 * A target has a `share` of the runs, and its `prepare` gives:
 * - `make(random)`: an input.
 * - `run(input)`: refuses the input with a coded error, or accepts it and returns a result.
 * - `prove(input, result)`: asserts, of every accepted input, that Git agrees or that it round-trips. Any error
 *   here fails the test, even a coded one. With `isProvenByGit`, each call counts as shown to Git.
 * - `askGit(input, result)`, if wanted: a slower second opinion on the first few accepted inputs.
 */
const TARGETS = {
  ...OBJECT_TARGETS,
  ...INDEX_TARGETS,
  ...REF_TARGETS,
  ...GIT_FILE_TARGETS,
  ...STORE_TARGETS,
};

const RUNS = Number(process.env.RUNS ?? (isThorough ? 1000 : 30));
const SECOND_OPINIONS = RUNS / 4;
const EXPECTED_CODES = ["DAMAGED", "UNSUPPORTED", "LIMIT", "NOT_FOUND", "REFUSED", "MISSING_PREREQUISITES"];

const totals = { inputs: 0, accepted: 0, "shown to Git": 0, flips: 0 };
afterAll(() => tell(totals));

/** Gives one input to a target, and returns the result in an object if it is accepted. */
async function tryInput({ run, prove }, input) {
  let result: unknown;
  try {
    result = await unlessItHangs(() => run(input));
  } catch (error) {
    if (error.name === "GitbaleError" && EXPECTED_CODES.includes(error.code)) return undefined;
    throw error;
  }
  const before = expect.getState().assertionCalls;
  await unlessItHangs(() => prove?.(input, result));
  if (expect.getState().assertionCalls === before)
    throw new Error("the target accepts an input and asserts nothing about it");
  return { result };
}

it.each(Object.entries(TARGETS))("%s: a coded error or a right result", async (name, { share, prepare }) => {
  const target = await prepare();
  let asked = 0;
  for (let round = 0; round < RUNS * share; round++) {
    const input = target.make(seeded(`${process.env.SEED ?? 1} ${name} ${round}`));
    totals.inputs++;
    try {
      const accepted = await tryInput(target, input);
      if (!accepted) continue;
      totals.accepted++;
      const asksGit = target.askGit && asked++ < SECOND_OPINIONS;
      if (asksGit || target.isProvenByGit) totals["shown to Git"]++;
      if (asksGit) target.askGit(input, accepted.result);
    } catch (error) {
      error.message = `round ${round}: ${error.message}\n${Buffer.isBuffer(input) ? input.toString("base64") : ""}`;
      throw error;
    }
  }
});

it("fails a target that asserts nothing about an input that it accepts", async () => {
  const run = () => expect(1).toBe(1);
  for (const prove of [undefined, () => {}])
    await expect(tryInput({ run, prove }, "")).rejects.toThrow("asserts nothing");
});

it("does not take a coded error in a proof for a refusal of the input", async () => {
  await failure(tryInput({ run() {}, prove: () => verify(Buffer.from("not a bundle")) }, ""), "DAMAGED");
});

it.each(["[[:di[:digit:]]", "[1[::]", "[1[:digit:]", "[1[:]", "[[:digit:]]"])(
  "reads %s in a pattern as Git does",
  async (set) => {
    expect(await tryInput(TARGETS.attributes.prepare(), Buffer.from(`d${set}.c matched\n`))).toBeDefined();
  },
);

quickSample(it, ["sha1", "sha256"])("passes no %s bundle with a byte of its pack flipped", async (hash) => {
  const repo = Repo.init(`--object-format=${hash}`);
  for (const name of ["one", "two"]) repo.commit(name, { file: `${"some text\n".repeat(20)}${name}\n` });
  const bundle = repo.bundle();
  expect((await verify(bundle)).objects).toBe(6);
  for (let at = bundle.indexOf("PACK"); at < bundle.length; at++) {
    for (const bit of isThorough ? Array(8).keys() : [at % 8]) {
      const copy = Buffer.from(bundle);
      copy[at] ^= 1 << bit;
      totals.flips++;
      await failure(verify(copy), "DAMAGED");
    }
  }
});
