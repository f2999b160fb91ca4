import { execFileSync } from "node:child_process";
import { createHash, randomFillSync } from "node:crypto";
import { appendFileSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { env } from "./measure.js";

const identity = ["-c", "user.name=Bench", "-c", "user.email=bench@example.com"];

export const pipeGit = (cwd, args, input) =>
  execFileSync("git", [...identity, ...args], { cwd, input, env, maxBuffer: 2 ** 31 - 1 });
export const git = (cwd, ...args) => String(pipeGit(cwd, args)).trim();

const digest = (seed) => createHash("sha1").update(String(seed)).digest("hex");

/** A packed history in which each commit changes one line in one of 1,000 files. */
export function generate(path, commits, start = 1.6e9) {
  git(".", "init", "-q", "--bare", "-b", "main", path);
  const files = new Map();
  const script = Array.from({ length: commits }, (_, i) => {
    const number = Number.parseInt(digest(i).slice(0, 6), 16) % 1000;
    const lines = files.get(number) ?? Array.from({ length: 40 }, (_, line) => digest(`${number} ${line}`));
    files.set(number, lines.with(i % 40, digest(i)));
    const text = files.get(number).join("\n");
    const header = `commit refs/heads/main\ncommitter Bench <bench@example.com> ${start + i} +0000\ndata 40\n${digest(i)}\n`;
    return `${header}M 644 inline dir${number % 25}/file${number}\ndata ${text.length}\n${text}\n`;
  });
  pipeGit(path, ["fast-import", "--quiet"], script.join(""));
  git(path, "-c", "repack.writeBitmaps=false", "repack", "-adfq");
  return path;
}

/** A thousand unrelated repositories of twenty commits. */
export function generateForge(path, count = 1000) {
  for (let i = 0; i < count; i++) generate(join(path, `${i}.git`), 20, 1.6e9 + i);
  return path;
}

/** A mirror that shares its packs with `source` by hard links, and has no bitmap. */
export function plainCopy(source, path) {
  git(".", "clone", "-q", "--mirror", source, path);
  const packs = join(path, "objects/pack");
  for (const name of readdirSync(packs))
    if (/\.bitmap$|^multi-pack-index/.test(name)) rmSync(join(packs, name), { recursive: true });
  return path;
}

/** The start of `source`'s history, as about `count` loose objects. */
export function looseCopy(source, path, count) {
  const commits = git(source, "rev-list", "--first-parent", "--reverse", "HEAD").split("\n");
  let [low, high] = [0, Math.min(commits.length - 1, count)];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (Number(git(source, "rev-list", "--objects", "--count", commits[middle])) < count) low = middle + 1;
    else high = middle;
  }
  git(".", "init", "-q", "--bare", "-b", "main", path);
  pipeGit(
    path,
    ["unpack-objects", "-q"],
    pipeGit(source, ["pack-objects", "--revs", "--stdout", "-q"], `${commits[low]}\n`),
  );
  git(path, "update-ref", "HEAD", commits[low]);
  return path;
}

export function withRefs(path, count) {
  const commits = git(generate(path, 1000), "rev-list", "HEAD").split("\n");
  const lines = Array.from(
    { length: count },
    (_, i) => `${commits[i % 1000]} refs/pull/${String(i).padStart(7, "0")}/head\n`,
  );
  git(path, "pack-refs", "--all");
  appendFileSync(join(path, "packed-refs"), lines.join(""));
  return path;
}

/** Random files of 3 GiB and 1.25 GiB, then a small one, in one pack. */
export function withHugeFiles(path) {
  mkdirSync(path);
  git(path, "init", "-q", "-b", "main");
  const block = Buffer.alloc(2 ** 26);
  for (const [name, blocks] of [
    ["a", 48],
    ["b", 20],
  ]) {
    for (let i = 0; i < blocks; i++) appendFileSync(join(path, name), randomFillSync(block));
  }
  appendFileSync(join(path, "c"), "beyond 4 GiB\n");
  git(path, "-c", "core.compression=0", "-c", "core.bigFileThreshold=1", "add", ".");
  git(path, "commit", "-qm", "huge");
  for (const name of ["a", "b"]) rmSync(join(path, name));
  git(path, "-c", "core.compression=0", "repack", "-adq");
  return path;
}

/** A bare repository with one commit of files that do not compress. */
export function withRandomFiles(path, count, size) {
  git(".", "init", "-q", "--bare", "-b", "main", path);
  const header = "commit refs/heads/main\ncommitter Bench <bench@example.com> 1600000000 +0000\ndata 0\n";
  const files = Array.from({ length: count }, (_, i) => [
    Buffer.from(`M 644 inline ${i}\ndata ${size}\n`),
    randomFillSync(Buffer.alloc(size)),
  ]);
  const settings = ["-c", "core.compression=0", "-c", "fastimport.unpackLimit=0"];
  pipeGit(
    path,
    [...settings, "fast-import", "--quiet", "--depth=0"],
    Buffer.concat([Buffer.from(header), ...files.flat()]),
  );
  return path;
}
