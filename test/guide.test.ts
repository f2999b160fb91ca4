/** Runs the `console` blocks of docs/guides/getting-started.md in order, in one folder, and compares what they print with the guide. */
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { expect, it } from "vitest";
import { newFolder, projectRoot } from "./support/files.js";
import { programsFolder } from "./support/gitbale.js";
import { has } from "./support/programs.js";

/** The folder that the guide's output shows. */
const SHOWN_HOME = "/home/you";
/** A section that uses one of these is skipped without it, so no later section may depend on it. */
const OPTIONAL_PROGRAMS = ["jq"];

/** A command must succeed, unless the guide shows its exit code with `echo $?`. */
function stepsOf(section) {
  const blocks = Array.from(section.matchAll(/```console\n(.*?)```/gs), ([, block]) => block);
  const steps = blocks.flatMap((block) => block.split(/^\$ /m).slice(1)).map((step) => step.split("\n"));
  return steps.map(([command, ...lines], index) => {
    const [next, code] = steps[index + 1] ?? [];
    return { command, status: next === "echo $?" ? Number(code) : 0, shape: shapeOf(lines.join("\n")) };
  });
}

/** The lines without what differs from run to run. They are sorted, as repositories finish in any order. */
function shapeOf(output) {
  return output
    .replace(/\bage1\w+/g, "KEY")
    .replace(/\b([0-9a-f]{2}\/)?[0-9a-f]{40,64}\b/g, "HASH")
    .replace(/\b(\d{6})-[0-9a-f]{8}\b/g, "$1-ID")
    .replace(/\d{8}T\d{6}Z-\w+/g, "STAMP")
    .replace(/\d{4}-\d\d-\d\d \d\d:\d\d:\d\d/g, "TIME")
    .replace(/[\d.]+ (B|KiB|MiB)\b/g, "SIZE")
    .replace(/[\d.]+ (ms|s|min)\b/g, "DURATION")
    .split("\n")
    .map((line) => line.replace(/\s+/g, " ").trim())
    .filter(Boolean)
    .sort();
}

const home = newFolder();
const env = {
  ...process.env,
  HOME: home,
  PATH: [programsFolder(), dirname(process.execPath), process.env.PATH].join(delimiter),
  // It is about noon in this zone, so `forget` never finds the guide's snapshots on two sides of midnight.
  TZ: `Etc/GMT${new Date().getUTCHours() < 12 ? "-" : "+"}${Math.abs(new Date().getUTCHours() - 12)}`,
};

/** One shell runs them all, so that a variable lasts from one command to the next. */
function run(commands) {
  const report = `status=$?; printf '\\0%s\\0' $status; (exit $status)`;
  const script = ["exec 2>&1", "set -o pipefail", ...commands.flatMap((command) => [command, report])];
  const printed = execFileSync("bash", ["-c", script.join("\n")], { cwd: home, env, input: "" });
  const fields = String(printed).replaceAll(home, SHOWN_HOME).split("\0");
  return commands.map((command, index) => ({
    command,
    status: Number(fields[2 * index + 1]),
    shape: shapeOf(fields[2 * index]),
  }));
}

const [, ...sections] = readFileSync(join(projectRoot, "docs/guides/getting-started.md"), "utf8").split(
  /^## /m,
);
for (const section of sections) {
  const steps = stepsOf(section);
  const commands = steps.map(({ command }) => command);
  const needed = OPTIONAL_PROGRAMS.filter((name) => commands.some((command) => command.includes(`${name} `)));
  it.runIf(has(...needed))(`does what the guide shows: ${section.split("\n")[0]}`, () => {
    expect(steps).not.toEqual([]);
    expect(run(commands)).toEqual(steps);
  });
}
