/** Backs up a stand-in night after night, and has Git read what was saved. */
import { rmSync } from "node:fs";
import { expect, onTestFinished, vi } from "vitest";
import { backupMany, snapshots } from "../../src/index.js";
import { folderOfName } from "../../src/store/repositories/names.js";
import { newFolder } from "./files.js";
import { TOKEN } from "./forge-server.js";
import { startGitHub } from "./github-stand-in.js";
import { keysFor, TestStore } from "./stores.js";

export const NAME = "team/app+metadata";
export const FOLDER = folderOfName(NAME);

/** `TestStore` finds a snapshot by the name of its folder. */
export const inFolder = (snapshot) => snapshot && { ...snapshot, name: folderOfName(snapshot.name) };

/** A stand-in that lasts for one test. `app` is the empty repository `team/app`, unless `fill` makes that. */
export async function hubForTest(
  fill = (hub) => ({ app: hub.addRepository("team/app", undefined, { has_wiki: false }) }),
) {
  const hub = await startGitHub();
  onTestFinished(() => void hub.stop());
  return { hub, ...fill(hub) };
}

/** A store for the owner `team` of a forge, with a cache of its own. No backup gets the key unless a test passes `key`. */
export async function backupsOf(
  forge,
  { isEncrypted = false, kind = "github", name = NAME, store = new TestStore() } = {},
) {
  const [[lock, key], cache] = [await keysFor(isEncrypted), newFolder()];
  vi.stubEnv("GITBALE_FORGE_TOKEN", TOKEN)
    .stubEnv("GITBALE_REMOTE_PATIENCE", "1")
    .stubEnv("XDG_CACHE_HOME", cache);
  onTestFinished(() => void vi.unstubAllEnvs());
  const backups = {
    ...{ store, lock, key, cache },
    /** The newest snapshot of the metadata. */
    last: undefined,
    /** Runs a backup. The result also has the `requests` that the forge got, and `saved` for the metadata's snapshot. */
    async night(options = {}) {
      vi.stubEnv("XDG_CACHE_HOME", cache);
      forge.front.requests.length = 0;
      const result = await backupMany({
        ...{ store: store.path, forge: [`${forge.url}/team`], forgeKind: kind, metadata: true, jobs: 1 },
        ...lock,
        ...options,
      });
      const saved = inFolder(result.repositories.find((each) => each.name === name));
      backups.last = saved ?? backups.last;
      const requests = forge.front.requests.map(({ url }) => url.pathname + url.search);
      return { ...result, saved, requests };
    },
    /** A night that must end with no finding at all. */
    async quietNight(options = {}) {
      const result = await backups.night(options);
      expect([...result.failures, ...result.findings].map(({ message }) => message).join("\n")).toBe("");
      return result;
    },
    mark: () => store.manifest(backups.last).metadata,
    /** Makes the next backup believe that a week has passed since the last full pass. */
    ageFullPass: () =>
      store.editManifest(backups.last, {
        metadata: { ...backups.mark(), fullPass: "2020-01-01T00:00:00.000Z" },
      }),
    loseCache: () => rmSync(cache, { recursive: true, force: true }),
    ids: async () => (await snapshots({ store: store.path, name })).snapshots.map(({ id }) => id),
    /** Restores the metadata, and has Git check it. `files` gives each path's blob id. */
    async history(options = {}) {
      const repo = await store.restore({ name, ...key, ...options });
      repo.git("fsck", "--strict", "--full");
      const lines = repo.git("ls-tree", "-r", "--format=%(path) %(objectname)", "main").split("\n");
      return Object.assign(repo, {
        files: Object.fromEntries(lines.map((line) => line.split(" "))),
        commits: Number(repo.git("rev-list", "--count", "main")),
        json: (path, revision = "main") => JSON.parse(repo.git("show", `${revision}:${path}.json`)),
      });
    },
    /** Checks that the newest snapshot has the same files as a first backup would have now. */
    async expectCurrent() {
      const fresh = await backupsOf(forge, { kind, name });
      await fresh.night();
      const { files } = await fresh.history();
      vi.stubEnv("XDG_CACHE_HOME", cache);
      const history = await backups.history();
      expect(history.files).toEqual(files);
      return history;
    },
  };
  return backups;
}
