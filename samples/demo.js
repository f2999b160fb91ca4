// Dumps a repository, proves the bundle, loads it, and shows a damaged copy being caught.
// Usage: node samples/demo.js [REPOSITORY]
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

const folder = mkdtempSync(join(tmpdir(), "gitbale-demo-"));

function gitbale(args, expected = 0) {
  console.log(`\n$ gitbale ${args.join(" ")}`);
  const bin = join(import.meta.dirname, "../bin/gitbale.js");
  const { status } = spawnSync(process.execPath, [bin, ...args], { cwd: folder, stdio: "inherit" });
  if (status !== expected) throw new Error(`expected exit code ${expected}, but got ${status}`);
}

try {
  const repository = process.argv[2] ? resolve(process.argv[2]) : "sample.git";
  if (!process.argv[2]) gitbale(["load", "-r", repository, "-i", join(import.meta.dirname, "sample.bundle")]);
  gitbale(["dump", "-r", repository, "-o", "backup.bundle"]);
  gitbale(["verify", "backup.bundle"]);
  gitbale(["load", "-r", "restored.git", "-i", "backup.bundle"]);
  gitbale(["check", "-r", "restored.git"]);

  console.log("\nNow one bit of a copy is flipped.");
  const bytes = readFileSync(join(folder, "backup.bundle"));
  bytes[bytes.length - 30] ^= 1;
  writeFileSync(join(folder, "damaged.bundle"), bytes);
  gitbale(["verify", "damaged.bundle"], 4);
  console.log("\nCaught, with exit code 4.");
} finally {
  rmSync(folder, { recursive: true });
}
