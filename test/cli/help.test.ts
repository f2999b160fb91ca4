import { expect, it } from "vitest";
import { COMMANDS } from "../../src/cli/commands.js";
import { run } from "../../src/cli/help.js";
import { gitbale } from "../support/gitbale.js";

async function helpFor(...words) {
  const lines = [];
  await run({}, words, { print: (printed) => lines.push(...printed) });
  return lines;
}
const tooLong = (lines) => lines.filter((line) => line.length > 80);

it("lists every command within 80 columns, everyday ones first", async () => {
  const lines = await helpFor();
  const listed = lines.flatMap((line) => /^ {2}([a-z]+) {2}/.exec(line)?.[1] ?? []);
  expect(listed).toEqual(COMMANDS.map(({ name }) => name));
  expect(listed.slice(0, 2)).toEqual(["backup", "restore"]);
  expect(tooLong(lines)).toEqual([]);
});

it.each(COMMANDS)("shows every option of $name within 80 columns", async ({ name, options }) => {
  const lines = await helpFor(name);
  for (const option of Object.keys(options)) expect(lines.join("\n")).toContain(`--${option} `);
  expect(tooLong(lines)).toEqual([]);
});

it.each(COMMANDS)("keeps each example of $name on one line, to be copied", async ({ name, examples }) => {
  expect(await helpFor(name)).toEqual(expect.arrayContaining(examples.map(([line]) => `  gitbale ${line}`)));
});

it("loads yargs for help, and not for a normal run", () => {
  const loadsYargs = (args) =>
    gitbale(args, { env: { ...process.env, NODE_DEBUG: "esm" } }).err.includes("node_modules/yargs/");
  expect([["help"], ["--version"], ["completion"], ["verify", "absent"]].map(loadsYargs)).toEqual([
    true,
    false,
    false,
    false,
  ]);
});

it("shows the help when run alone, and still exits 2", () => {
  expect(gitbale([])).toMatchObject({ status: 2, out: "", err: gitbale(["help"]).out });
});

it.each([[["help", "ix"]], [["--help", "indexpack"]], [["indexpack", "-h"]]])("takes %j", async (args) => {
  expect(gitbale(args)).toMatchObject({ status: 0, out: `${(await helpFor("indexpack")).join("\n")}\n` });
});

it.each([
  [["bakcup"], "backup"],
  [["snapshot"], "snapshots"],
  [["optimise"], "optimize"],
  [["help", "restor"], "restore"],
  [["version"], "--version"],
  [["--verison"], "--version"],
  [["load", "--dryRun"], "--dry-run"],
  [["dump", "--repo", "x"], "--repository"],
  [["forget", "store", "--keep-dialy=7"], "--keep-daily"],
  [["frobnicate"], undefined],
  [["dump", "-z"], undefined],
])("answers %j with the nearest word", (args, nearest) => {
  const { status, out, err } = gitbale(args);
  expect({ status, out, nearest: /(\S+)\?/.exec(err)?.[1] }).toEqual({ status: 2, out: "", nearest });
});
