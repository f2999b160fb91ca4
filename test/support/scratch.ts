/**
 * Makes the folder in which a run keeps all its files. With IN_MEMORY, which `npm test` sets, it lies in Linux's shared
 * memory, where a sync costs nothing. No test loses by that, as power cuts are simulated. The slow tests stay on the
 * disk, so both kinds of file system are tried.
 */
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const MEMORY = "/dev/shm";
const NEEDED_BYTES = 2 * 2 ** 30;

/** A container's shared memory is often tiny, and often runs no programs, which hooks and editors in the tests are. */
function isMemoryUsable() {
  try {
    const { bavail, bsize } = statfsSync(MEMORY);
    if (bavail * bsize < NEEDED_BYTES) return false;
    const folder = mkdtempSync(join(MEMORY, "gitbale-test-"));
    const program = join(folder, "program");
    writeFileSync(program, "#!/bin/sh\n", { mode: 0o755 });
    const { status } = spawnSync(program);
    rmSync(folder, { recursive: true });
    return status === 0;
  } catch {
    return false;
  }
}

/** Runs once, before all tests. */
export function setup(project) {
  const parent = process.env.IN_MEMORY && isMemoryUsable() ? MEMORY : tmpdir();
  const folder = mkdtempSync(join(parent, "gitbale-test-"));
  project.provide("scratch", folder);
  // A file whose tests are all left out runs no hooks, so it has not removed its own folder.
  return () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}
