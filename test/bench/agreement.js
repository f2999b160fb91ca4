/** Compares the commands that look inside with Git, on a seeded sample of a repository. See docs/reference/performance.md. */
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { seeded } from "../support/seeded.js";
import { env, gitbale } from "./measure.js";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { samples: { type: "string", default: "50" }, seed: { type: "string", default: "1" } },
});
const repository = resolve(positionals[0]);
const scratch = mkdtempSync(join(tmpdir(), "gitbale-agreement-"));
const random = seeded(Number(values.seed));

function run([program, ...args], options = {}) {
  const all = {
    env: { ...env, XDG_CACHE_HOME: scratch, ...options.env },
    input: options.input,
    maxBuffer: 2 ** 31,
    stdio: "pipe",
  };
  return execFileSync(program, args, all).toString("latin1");
}
const git = (...args) => run(["git", "-C", repository, "-c", "core.quotePath=false", ...args]);
const ours = (command, ...args) => run(gitbale(command, "--from", join(scratch, "bundle"), ...args));
const linesOf = (text) => text.split("\n").filter(Boolean);
const idsOf = (log) => (log.match(/^commit \w+$/gm) ?? []).map((line) => `${line.slice(7)}\n`).join("");

/** In a repository that lacks the target, so that the patch alone must make it. */
function applied(from, patch) {
  const gitDir = join(scratch, "apply.git");
  rmSync(gitDir, { recursive: true, force: true });
  mkdirSync(gitDir);
  const inCopy = (args, input) => run(["git", `--git-dir=${gitDir}`, ...args], { input });
  inCopy(["init", "-q", "--bare"]);
  const pack = run(["git", "-C", repository, "pack-objects", "-q", "--revs", "--stdout"], {
    input: `${from}^{tree}\n`,
  });
  inCopy(["index-pack", "--stdin"], Buffer.from(pack, "latin1"));
  inCopy(["read-tree", git("rev-parse", `${from}^{tree}`).trim()]);
  writeFileSync(join(scratch, "patch"), patch, "latin1");
  if (patch) inCopy(["apply", "--cached", "--whitespace=nowarn", join(scratch, "patch")]);
  return inCopy(["write-tree"]);
}

const tally = new Map();
function count(name, agreeing, all, sample) {
  const [agreed, total] = tally.get(name) ?? [0, 0];
  tally.set(name, [agreed + agreeing, total + all]);
  if (agreeing < all * 0.9) console.error(`${name} differs: ${sample} (${agreeing} of ${all})`);
}

try {
  git("bundle", "create", "-q", join(scratch, "bundle"), "--all");
  const commits = linesOf(git("rev-list", "--all")).sort();
  for (let left = Number(values.samples); left > 0; left--) {
    const [commit, other] = [random.pick(commits), random.pick(commits)];
    const entries = linesOf(git("ls-tree", "-r", "-t", commit)).map((line) =>
      /^(\d+) (\w+) (\w+)\t(.*)/.exec(line),
    );
    const files = entries.filter(
      ([, , type, , path]) => type === "blob" && /^[ -~]+$/.test(path) && !path.startsWith('"'),
    );
    if (files.length === 0) continue;
    const path = random.pick(files)[4];
    const same = (name, a, b) => count(name, Number(a === b), 1, `${commit} ${other} ${path}`);

    for (const [flags, theirs] of [
      [[], ["--first-parent"]],
      [["-b"], []],
    ]) {
      same(
        ["log", ...flags].join(" "),
        idsOf(ours("log", "-c", commit, ...flags)),
        git("rev-list", ...theirs, commit),
      );
      same(
        ["log", ...flags, "PATH"].join(" "),
        idsOf(ours("log", "-c", commit, ...flags, path)),
        git("rev-list", ...theirs, commit, "--", `:(literal)${path}`),
      );
    }
    const marks = { "040000": "/", 100755: "*", 120000: "@", 160000: "$" };
    const listing = entries.map(([, mode, , id, name]) => `${id} ${name}${marks[mode] ?? ""}\n`).join("");
    same("tree", ours("tree", "-iR", "-c", commit).replace(/@ -> .*/g, "@"), listing);
    same(
      "cat",
      ours("cat", "-c", commit, path) + ours("cat", commit),
      git("cat-file", "-p", `${commit}:${path}`) + git("cat-file", "-p", commit),
    );
    const [, parent = other] = git("rev-list", "--parents", "-1", commit).trim().split(" ");
    for (const from of [parent, other])
      same("diff, applied", applied(from, ours("diff", from, commit)), git("rev-parse", `${commit}^{tree}`));

    const expected =
      git("blame", "--porcelain", commit, "--", path).match(/^[0-9a-f]{40,}(?= \d+ \d+)/gm) ?? [];
    const { lines } = JSON.parse(ours("blame", "--json", "-c", commit, path));
    count(
      "blame, lines",
      expected.filter((id, line) => lines[line]?.commit === id).length,
      Math.max(expected.length, lines.length),
      `${commit} ${path}`,
    );
  }
  for (const [name, [agreed, total]] of tally) console.log(`${name}: ${agreed} of ${total}`);
  const fallsShort = ([name, [agreed, total]]) => agreed < total * (name.startsWith("blame") ? 0.95 : 1);
  process.exitCode = [...tally].some(fallsShort) ? 1 : 0;
} finally {
  rmSync(scratch, { recursive: true });
}
