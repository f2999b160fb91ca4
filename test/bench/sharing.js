/** Measures what a store costs for many nights and many forks of a real project. See docs/reference/performance.md. */
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { git, pipeGit } from "./generate.js";
import { compare, gitbale, median, run } from "./measure.js";

const NIGHTS = 120;
const FORKED_WITHIN = 400;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { only: { type: "string", default: "" }, keep: { type: "boolean" } },
});
const source = resolve(positionals[0]);
const scratch = mkdtempSync(join(tmpdir(), "gitbale-bench-"));
const identity = await generateIdentity();
writeFileSync(join(scratch, "key"), identity);
const KINDS = { clear: [], encrypted: ["--recipient", await identityToRecipient(identity)] };
const hasRestic = spawnSync("restic", ["version"]).status === 0;
const restic = (...args) => [
  "env",
  "RESTIC_PASSWORD=bench",
  "restic",
  "-q",
  "--no-cache",
  "-r",
  "restic",
  ...args,
];

const sizeOf = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => statSync(join(folder, name)))
    .reduce((total, status) => total + (status.isFile() ? status.size : 0), 0);
const bundleSize = (repository) => pipeGit(repository, ["bundle", "create", "-q", "-", "--all"]).length;
const row = (...cells) => console.log(`| ${cells.join(" | ")} |`);

function sizeRows(job, folder, bundle) {
  for (const store of [...Object.keys(KINDS), ...(hasRestic ? ["restic"] : [])]) {
    const size = sizeOf(join(folder, store));
    row(job, store, `${(size / 1e6).toFixed(1)} MB`, `${(size / bundle).toFixed(2)}× one bundle`);
  }
}

function nights(folder) {
  const commits = git(source, "rev-list", "--first-parent", "--reverse", `-${NIGHTS}`, "HEAD").split("\n");
  const [upstream, work] = ["upstream.git", "work"].map((name) => join(folder, name));
  git(folder, "clone", "-q", "--bare", "--single-branch", source, upstream);
  const branch = git(upstream, "symbolic-ref", "HEAD");
  if (hasRestic) run(restic("init"), folder);
  const beyond = { clear: [], encrypted: [] };
  const sizes = { clear: 0, encrypted: 0 };
  for (const [night, commit] of commits.entries()) {
    git(upstream, "update-ref", branch, commit);
    if (night === 0) git(folder, "clone", "-q", "--no-local", "--single-branch", upstream, work);
    else git(work, "pull", "-q", "--ff-only");
    for (const [store, flags] of Object.entries(KINDS)) {
      run(gitbale("backup", "-q", store, work, ...flags), folder);
      const manifests = join(folder, store, "repositories/work/snapshots");
      const { parts } = JSON.parse(
        readFileSync(join(manifests, readdirSync(manifests).sort().at(-1)), "utf8"),
      );
      const size = sizeOf(join(folder, store));
      beyond[store].push(size - sizes[store] - parts[0].bundles.at(-1).size);
      sizes[store] = size;
    }
    if (hasRestic) run(restic("backup", work), folder);
  }
  sizeRows(`${NIGHTS} nights`, folder, bundleSize(work));
  for (const [store, flags] of Object.entries(KINDS)) {
    row("the median night, beyond its bundle", store, `${(median(beyond[store]) / 1e3).toFixed(1)} KB`, "");
    run(gitbale("backup", "-q", "--full", `${store}-full`, work, ...flags), folder);
    const restore = (from) => gitbale("restore", "-q", from, "result", "--identity", join(scratch, "key"));
    const [ours, theirs, ratio] = compare(
      { ours: restore(store), theirs: restore(`${store}-full`) },
      5,
      folder,
    );
    row(`restore of night ${NIGHTS}`, store, ours, `${ratio} one from a full bundle, ${theirs}`);
  }
}

/** Each fork has one branch, which is a pull request's. They are spread evenly over the newest requests. */
function forks(folder, count) {
  const pulls = git(
    source,
    "for-each-ref",
    "--format=%(refname)",
    "--sort=version:refname",
    "refs/pull/*/head",
  )
    .split("\n")
    .slice(-FORKED_WITHIN);
  const chosen = Array.from(
    { length: count },
    (_, i) => pulls[Math.floor(((i + 1) * pulls.length) / count) - 1],
  );
  const fetched = (name, refspecs) => {
    git(folder, "init", "-q", "--bare", "-b", "main", name);
    git(join(folder, name), "fetch", "-q", "--no-tags", source, ...refspecs);
    return join(folder, name);
  };
  for (const [i, ref] of chosen.entries()) fetched(`forks/${i}.git`, [`${ref}:refs/heads/main`]);
  for (const [store, flags] of Object.entries(KINDS)) {
    const { seconds, megabytes } = run(gitbale("backup", "-q", store, "--scan", "forks", ...flags), folder);
    row(
      `first backup of ${count} forks`,
      store,
      `${seconds.toFixed(1)} s`,
      `${Math.round(megabytes)} MB of memory`,
    );
  }
  if (hasRestic) for (const args of [["init"], ["backup", "forks"]]) run(restic(...args), folder);
  sizeRows(
    `${count} forks`,
    folder,
    bundleSize(
      fetched(
        "all.git",
        chosen.map((ref) => `${ref}:${ref}`),
      ),
    ),
  );
}

try {
  const jobs = {
    nights,
    "20 forks": (folder) => forks(folder, 20),
    "200 forks": (folder) => forks(folder, 200),
  };
  for (const [name, job] of Object.entries(jobs))
    if (new RegExp(values.only).test(name)) job(mkdtempSync(join(scratch, "job-")));
} finally {
  if (values.keep) console.log(scratch);
  else rmSync(scratch, { recursive: true });
}
