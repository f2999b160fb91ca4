/** Measures `backup --metadata` on the stand-in for GitHub, and on a real Gitea if one is installed. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { hasGitea, startGitea } from "./gitea.js";
import { env, gitbale, hasGnuTime } from "./measure.js";
import { loadStandIns } from "./stand-ins.js";

const PATH = "acme/app";
const CHANGED_ISSUES = 10;

/** Each issue has five comments. */
export const metadataJobs = [200, 2000].map((issues) => ({
  name: `metadata of ${issues} issues`,
  slow: true,
  issues,
}));

const sizeOf = (folder) =>
  (existsSync(folder) ? readdirSync(folder, { recursive: true }) : [])
    .map((name) => statSync(join(folder, name)))
    .reduce((total, status) => total + (status.isFile() ? status.size : 0), 0);

/** Runs a command, and prints its row. The forge is served by this process, so the command must not block it. */
async function measure(cells, { forge, folder, store }, args) {
  const usage = join(folder, "usage");
  const [program, ...rest] = [...(hasGnuTime ? ["time", "-f", "%M", "-o", usage] : []), ...gitbale(...args)];
  const [requests, bytes, start] = [forge.requests(), sizeOf(store), performance.now()];
  const child = spawn(program, rest, {
    env: { ...env, XDG_CACHE_HOME: join(folder, "cache"), GITBALE_FORGE_TOKEN: forge.token },
    stdio: ["ignore", "ignore", "pipe"],
  });
  const [errors, [status]] = await Promise.all([text(child.stderr), once(child, "close")]);
  const seconds = (performance.now() - start) / 1000;
  if (status !== 0) throw new Error(`gitbale ${args.join(" ")} failed: ${errors}`);
  const figures = [
    `${seconds.toFixed(2)} s`,
    hasGnuTime ? `${Math.round((readFileSync(usage, "utf8") * 1024) / 1e6)} MB` : "",
    forge.requests() - requests,
    `${((sizeOf(store) - bytes) / 1000).toFixed(1)} KB`,
  ];
  console.log(`| ${[...cells, ...figures].join(" | ")} |`);
}

/** Measures a clear and an encrypted store, and returns the clear one. */
async function measureNights(forge, issues, folder) {
  const [identity, key] = [await generateIdentity(), join(folder, "key.txt")];
  writeFileSync(key, `${identity}\n`);
  const stores = [
    { name: "clear", lock: [], unlock: [] },
    {
      name: "encrypted",
      lock: ["--recipient", await identityToRecipient(identity)],
      unlock: ["--identity", key],
    },
  ].map((each) => ({ ...each, store: join(folder, `${forge.kind}-${each.name}`) }));
  const inEach = async (job, argsOf) => {
    for (const each of stores)
      await measure([job, forge.kind, issues, each.name], { forge, folder, ...each }, argsOf(each));
  };
  const source = ["--forge", `${forge.url}/acme`, "--forge-kind", forge.kind, "--metadata"];
  const backup = ({ store, lock }) => ["backup", store, ...source, ...lock];
  await inEach("first backup", backup);
  await inEach("unchanged night", backup);
  for (let count = 1; count <= CHANGED_ISSUES; count++)
    await forge.comment(PATH, (count * issues) / CHANGED_ISSUES, "One more thing");
  await inEach("ten changed issues", backup);
  await inEach("drill", ({ store, unlock }) => ["drill", store, ...unlock]);
  return stores[0].store;
}

async function startFilledGitHub({ startGitHub, addManyIssues, Repo }, issues) {
  const hub = await startGitHub();
  addManyIssues(hub, hub.addRepository(PATH, Repo.standard(), { has_wiki: false }), { issues });
  hub.tick();
  return {
    ...{ kind: "github", url: hub.url, token: hub.token, stop: hub.stop },
    requests: () => hub.front.requests.length + hub.storage.requests.length,
    comment(path, number, body) {
      hub.addComment(hub.repository(path).issues.get(number), { body });
      hub.tick();
    },
  };
}

export async function runMetadataJobs(jobs, scratch) {
  // The stand-ins make their files in the temporary folder, and run Git with this process's environment.
  const author = { GIT_AUTHOR_NAME: "Bench", GIT_AUTHOR_EMAIL: "bench@example.com" };
  const committer = { GIT_COMMITTER_NAME: "Bench", GIT_COMMITTER_EMAIL: "bench@example.com" };
  Object.assign(process.env, env, author, committer, { TMPDIR: scratch });
  const standIns = await loadStandIns(scratch);
  console.log("\n| job | forge | issues | store | time | peak memory | requests | added |");
  console.log("| --- | --- | --- | --- | --- | --- | --- | --- |");
  for (const { issues } of jobs) {
    const folder = mkdtempSync(join(scratch, "job-"));
    const hub = await startFilledGitHub(standIns, issues);
    const store = await measureNights(hub, issues, folder).finally(hub.stop);
    if (!hasGitea()) continue;
    const forge = await startGitea(join(folder, "gitea"), standIns);
    try {
      const restore = ["restore", "--all", store, forge.url, "--forge-kind", "gitea"];
      await measure(["restore", forge.kind, issues, "clear"], { forge, folder, store }, restore);
      await measureNights(forge, issues, folder);
    } finally {
      await forge.stop();
    }
  }
}
