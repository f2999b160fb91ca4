/** Backs up the stand-ins for GitHub and GitLab, and restores to them. */
import { afterEach, beforeEach, expect, vi } from "vitest";
import { backupMany, restoreAll } from "../../src/index.js";
import { TOKEN } from "./forge-server.js";
import { Repo } from "./git.js";
import { startGitHub } from "./github-stand-in.js";
import { fillSample as fillGitHub } from "./github-stand-in-sample.js";
import { startGitLab } from "./gitlab-stand-in.js";
import { TestStore } from "./stores.js";

const started = [];
/** A new store for each test. */
export let store: TestStore;

/** Gives each test of a file its store and the token, and stops its stand-ins. */
export function useStandIns() {
  beforeEach(() => {
    store = new TestStore();
    vi.stubEnv("GITBALE_FORGE_TOKEN", TOKEN).stubEnv("GITBALE_REMOTE_PATIENCE", "6");
  });
  afterEach(() => {
    for (const forge of started.splice(0)) forge.stop();
    vi.unstubAllEnvs();
  });
}

export async function newForge(kind, people = []) {
  const forge = Object.assign(await (kind === "github" ? startGitHub() : startGitLab()), { kind });
  for (const name of people) forge.addUser(name);
  started.push(forge);
  return forge;
}

/** GitHub lists a user's private repository only for its collaborators. */
export function fillGitHubWithFork(hub) {
  const sample = fillGitHub(hub);
  hub.addCollaborator(sample.fork, hub.login, "admin");
  return sample;
}

export const GITHUB_PEOPLE = ["outsider", "developer", "reviewer", "reporter"];
export const GITLAB_PEOPLE = ["alice", "bob", "carol", "dave"];

export async function backUp(forge, options = {}) {
  const result = await backupMany({
    store: store.path,
    forge: [forge.url],
    forgeKind: forge.kind,
    metadata: true,
    jobs: 1,
    ...options,
  });
  expect(result.failures).toEqual([]);
  return result;
}

export const restoreTo = (forge, options = {}, below = "") =>
  restoreAll({ store: store.path, destination: forge.url + below, forgeKind: forge.kind, ...options });

export const isWrite = ({ method, url }) =>
  method !== "GET" && !/git-upload-pack|lfs\/objects\/batch/.test(url.pathname);

/** A GitHub with the repositories that `fields` describes by their paths, backed up. */
export async function savedGitHub(fields, options = {}) {
  const old = await newForge("github");
  for (const [path, own] of Object.entries(fields)) old.addRepository(path, Repo.standard(), own);
  await backUp(old, options);
  return old;
}
