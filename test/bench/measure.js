import { spawnSync } from "node:child_process";
import { closeSync, openSync, readFileSync, rmSync, statSync } from "node:fs";
import { devNull } from "node:os";
import { join } from "node:path";

const bin = join(import.meta.dirname, "../../bin/gitbale.js");
export const hasGnuTime = spawnSync("time", ["--version"]).status === 0;

/** Without the user's settings for Node and Git, which would be timed too. */
export const env = {
  PATH: process.env.PATH,
  TMPDIR: process.env.TMPDIR,
  GIT_CONFIG_GLOBAL: devNull,
  GIT_CONFIG_NOSYSTEM: "1",
};

export const gitbale = (...args) => [process.execPath, bin, ...args];
export const idleNode = [process.execPath, "-e", "0"];

/** Runs a whole process in `folder`, with its output going to a file. What it makes at `result` is removed first. */
export function run(command, folder) {
  const [output, usage] = ["stdout", "usage"].map((name) => join(folder, name));
  for (const path of [output, join(folder, "result")]) rmSync(path, { recursive: true, force: true });
  // Otherwise this run would pay for what the last one left unwritten.
  spawnSync("sync");
  const [program, ...args] = hasGnuTime ? ["time", "-f", "%M", "-o", usage, ...command] : command;
  const fd = openSync(output, "w");
  const start = performance.now();
  const { status, stderr } = spawnSync(program, args, {
    cwd: folder,
    env: { ...env, XDG_CACHE_HOME: join(folder, "cache") },
    stdio: ["ignore", fd, "pipe"],
  });
  const seconds = (performance.now() - start) / 1000;
  closeSync(fd);
  if (status !== 0) throw new Error(`${command.join(" ")} failed: ${stderr}`);
  return {
    seconds,
    bytes: statSync(output).size,
    megabytes: hasGnuTime ? (readFileSync(usage, "utf8") * 1024) / 1e6 : NaN,
  };
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Returns a table row's cells. `theirs` may be absent; `size` measures what a run made. */
export function compare({ ours, theirs, size, before, isDifference = theirs === idleNode }, rounds, folder) {
  const timed = (command) => {
    before?.(command);
    const result = run(command, folder);
    return { ...result, bytes: size?.(result) };
  };
  const pairs = Array.from({ length: rounds }, () => [timed(ours), theirs && timed(theirs)]);
  const seconds = (side) => `${median(pairs.map((pair) => pair[side].seconds)).toFixed(2)} s`;
  const memory = `${Math.round(Math.max(...pairs.map(([own]) => own.megabytes)))} MB`;
  if (!theirs) return [seconds(0), "", "", memory, ""];
  const gap = median(
    pairs.map(([own, other]) => (isDifference ? own.seconds - other.seconds : own.seconds / other.seconds)),
  );
  const sizes = size ? `${median(pairs.map(([own, other]) => own.bytes / other.bytes)).toFixed(3)}×` : "";
  return [
    seconds(0),
    seconds(1),
    isDifference ? `${gap < 0 ? "" : "+"}${gap.toFixed(2)} s` : `${gap.toFixed(2)}×`,
    memory,
    sizes,
  ];
}
