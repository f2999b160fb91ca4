/** Times gitbale and the installed Git in turn. See docs/reference/performance.md. */

import { mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, cpus, tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { backupJobs, encryptionJobs } from "./backup-jobs.js";
import { bundleJobs, generalJobs } from "./bundle-jobs.js";
import { fleetJobs } from "./fleet-jobs.js";
import { generate, git } from "./generate.js";
import { inspectJobs } from "./inspect-jobs.js";
import { compare } from "./measure.js";
import { metadataJobs, runMetadataJobs } from "./metadata-jobs.js";
import { recoveryJobs } from "./recovery-jobs.js";
import { s3Jobs } from "./s3-jobs.js";
import { upkeepJobs } from "./upkeep-jobs.js";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: "string", default: "5" },
    only: { type: "string" },
    against: { type: "string" },
  },
});
const isChosen = (job) => (values.only ? new RegExp(values.only).test(job.name) : !job.slow);
const scratch = mkdtempSync(join(tmpdir(), "gitbale-bench-"));

function runAll(subject, jobs) {
  for (const job of jobs.filter(isChosen)) {
    const folder = mkdtempSync(join(scratch, "job-"));
    const cells = compare(job.prepare(folder), job.rounds ?? Number(values.rounds), folder);
    console.log(`| ${[job.name, subject, ...cells].join(" | ")} |`);
    rmSync(folder, { recursive: true });
  }
}

try {
  console.log(
    `${availableParallelism()} × ${cpus()[0].model}, Node ${process.version}, ${git(".", "--version")}\n`,
  );
  console.log("| job | repository | gitbale | against | ratio | peak memory | size ratio |");
  console.log("| --- | --- | --- | --- | --- | --- | --- |");
  const given = positionals.map((path) => resolve(process.env.INIT_CWD ?? ".", path));
  // Generating the history takes a while, and the jobs on metadata do not use it.
  if (given.length === 0 && !/^metadata[^|]*$/.test(values.only ?? ""))
    given.push(generate(join(scratch, "generated.git"), 20_000));
  for (const source of given) {
    runAll(basename(source, ".git"), [
      ...bundleJobs(source),
      ...backupJobs(source),
      ...recoveryJobs(source),
      ...upkeepJobs(source),
      ...inspectJobs(source),
    ]);
  }
  runAll("generated", [...generalJobs, ...encryptionJobs, ...fleetJobs]);
  const { CEPH_ENDPOINT: endpoint, INIT_CWD: home = "." } = process.env;
  if (endpoint) runAll("generated", await s3Jobs(endpoint, values.against && resolve(home, values.against)));
  if (metadataJobs.some(isChosen)) await runMetadataJobs(metadataJobs.filter(isChosen), scratch);
} finally {
  rmSync(scratch, { recursive: true });
}
