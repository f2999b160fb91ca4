/**
 * With IN_MEMORY, which `npm test` sets, the tests keep their files in Linux's shared memory, where a sync costs nothing.
 * No test loses by that, as power cuts are simulated. The slow tests stay on the disk, so both kinds of file system are tried.
 */
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const MEMORY = "/dev/shm";
const NEEDED_BYTES = 2 * 2 ** 30;

/** A container's shared memory is often tiny, and often runs no programs, which hooks and editors in the tests are. */
function isUsable() {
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
export function setup() {
  if (process.env.IN_MEMORY && isUsable()) process.env.TMPDIR = MEMORY;
}
