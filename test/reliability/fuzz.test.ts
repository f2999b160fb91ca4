import { afterAll, expect, it } from "vitest";
import { verify } from "../../src/index.js";
import { Repo } from "../support/git.js";
import { failure } from "../support/gitbale.js";
import { unlessItHangs } from "../support/mutation.js";
import { seeded } from "../support/seeded.js";
import { isThorough, tell } from "../support/thorough.js";
import { TARGETS } from "./fuzz-targets.js";

const RUNS = Number(process.env.RUNS ?? (isThorough ? 1000 : 30));
const SECOND_OPINIONS = RUNS / 4;
const EXPECTED_CODES = ["DAMAGED", "UNSUPPORTED", "LIMIT", "NOT_FOUND", "REFUSED", "MISSING_PREREQUISITES"];

const totals = { inputs: 0, accepted: 0, "shown to Git": 0, flips: 0 };
afterAll(() => tell(totals));

it.each(Object.entries(TARGETS))("%s: a coded error or a right result", async (name, { share, prepare }) => {
  const { make, run, askGit } = await prepare();
  let asked = 0;
  for (let round = 0; round < RUNS * share; round++) {
    const input = make(seeded(`${process.env.SEED ?? 1} ${name} ${round}`));
    totals.inputs++;
    try {
      const result = await unlessItHangs(() => run(input));
      totals.accepted++;
      if (!askGit || asked++ >= SECOND_OPINIONS) continue;
      totals["shown to Git"]++;
      askGit(input, result);
    } catch (error) {
      const shown = Buffer.isBuffer(input) ? input.toString("base64") : "";
      const isCoded = error.name === "GitbaleError" && EXPECTED_CODES.includes(error.code);
      expect(isCoded, `round ${round}: ${(error.cause ?? error).stack}\n${shown}`).toBe(true);
    }
  }
});

it.each(["sha1", "sha256"])("passes no %s bundle with a byte of its pack flipped", async (hash) => {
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
