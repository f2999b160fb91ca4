import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { backup, backupMany, copy, forget, retire, upgrade } from "../../src/index.js";
import { flipByte, newFolder, newPath, put, stateOf } from "../support/files.js";
import { addLfsFile, addPrivateCommit, BULK, bulkyProject, forkOf } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { failure, gitbale } from "../support/gitbale.js";
import { quickSample } from "../support/quick-sample.js";
import { keysFor, TestStore } from "../support/stores.js";

it("changes only the marker, and with -n nothing", async () => {
  const store = new TestStore(1);
  await store.backup(Repo.standard(), (await keysFor(true))[0]);
  const before = stateOf(store.path);
  const run = (...flags) => JSON.parse(gitbale(["upgrade", store.path, "--json", ...flags]).out);
  expect([run("-n"), stateOf(store.path)]).toEqual([
    { dryRun: true, previousFormat: 1, format: 2, warnings: [], findings: [] },
    before,
  ]);
  expect([run(), run()]).toMatchObject([
    { previousFormat: 1, format: 2 },
    { previousFormat: 2, format: 2 },
  ]);
  expect(stateOf(store.path)).toEqual({
    ...before,
    "gitbale.json": expect.not.stringMatching(before["gitbale.json"]),
  });
});

it("refuses what is no store, or a newer one", async () => {
  for (const store of [newFolder(), newPath()]) await failure(upgrade({ store }), "NOT_FOUND");
  await failure(upgrade({ store: new TestStore(3).path }), "UNSUPPORTED");
});

quickSample(it, [false, true])(
  "lets a chain go on and be merged, and shares after --full (encrypted: %s)",
  async (isEncrypted) => {
    const [project, root, store] = [bulkyProject(), newFolder(), new TestStore(1)];
    const [recipients, identities] = await keysFor(isEncrypted);
    const forks = ["a", "b"].map((name) => forkOf(project, root, name));
    for (const fork of forks) addLfsFile(fork, Buffer.alloc(BULK));
    const scan = (options = {}) =>
      backupMany({ store: store.path, scan: [root], jobs: 1, ...recipients, ...options });
    const copies = () => Math.floor(store.size() / BULK);
    await scan();
    expect([copies(), store.files().filter((name) => name.startsWith("shared"))]).toEqual([4, []]);
    await upgrade({ store: store.path });
    expect((await scan()).repositories.map(({ kind }) => kind)).toEqual(["unchanged", "unchanged"]);
    for (let night = 0; night < 22; night++) {
      addPrivateCommit(forks[0], `${night}`);
      expect((await store.backup(forks[0], recipients)).kind).toBe("incremental");
    }
    await forget({ store: store.path, keepLast: 1 });
    expect([copies(), (await store.drill(identities)).verdict]).toEqual([4, "good"]);
    await scan({ full: true });
    await forget({ store: store.path, keepLast: 1 });
    expect([copies(), (await store.drill(identities)).verdict]).toEqual([2, "good"]);
  },
);

/** The path of bin/gitbale.js in a build of a release that knows only format 1. */
const { FORMAT_1_GITBALE } = process.env;

describe.runIf(FORMAT_1_GITBALE).each([false, true])(
  "a release of format 1 (encrypted: %s)",
  (isEncrypted) => {
    const old = (...args) => spawnSync(process.execPath, [FORMAT_1_GITBALE, ...args], { encoding: "utf8" });

    it("restores and forgets rightly where this one has written, until the upgrade", async () => {
      const [project, store, second] = [bulkyProject(), new TestStore(), new TestStore()];
      const [recipients, identities] = await keysFor(isEncrypted);
      const toKey = isEncrypted ? ["--recipient", recipients.recipients[0]] : [];
      const withKey = isEncrypted ? ["--identity", identities.identities[0]] : [];
      project.git("-c", "protocol.file.allow=always", "submodule", "-q", "add", Repo.standard().path, "lib");
      project.commit("with a submodule");
      const large = addLfsFile(project, "large");
      put(project.file("hooks/update"), "mine");
      expect(old("backup", store.path, project.path, ...toKey).status).toBe(0);
      await store.backup(project, { name: "gone", ...recipients });
      await retire({ store: store.path, name: "gone" });
      project.commit("second");
      flipByte(store.bundlePaths(await store.backup(project, recipients))[1], 50);
      expect((await store.drill(identities)).verdict).toBe("damaged");
      for (const name of ["third", "fourth"]) {
        project.commit(name);
        await store.backup(project, recipients);
      }
      project.commit("fifth");
      expect(old("backup", store.path, project.path, ...toKey).status).toBe(0);
      await store.backup(project, recipients);
      expect(old("forget", store.path, "--keep-last", "2").status).toBe(0);
      await copy({ from: store.path, to: second.path });
      const archive = newPath("x.tar");
      await backup({ store: archive, repository: project.path, ...recipients });

      for (const path of [store.path, second.path, archive]) {
        const restored = new Repo(newPath());
        expect(old("restore", path, restored.path, "--name", "repo", ...withKey)).toMatchObject({
          status: 0,
        });
        const facts = (repo) => [
          repo.refs(),
          repo.git("submodule", "status"),
          stateOf(repo.file("logs")),
          [large.slice(project.gitDir.length), "hooks/update"].map((name) =>
            readFileSync(repo.file(name), "utf8"),
          ),
        ];
        expect(facts(restored.fsck())).toEqual(facts(project));
      }
      expect((await store.drill({ allSnapshots: true, ...identities })).verdict).toBe("good");

      await upgrade({ store: store.path });
      const before = stateOf(store.path);
      for (const args of [
        ["forget", "--keep-last", "1"],
        ["backup", project.path, ...toKey],
      ])
        expect(old(args[0], store.path, ...args.slice(1))).toMatchObject({
          status: 1,
          stderr: expect.stringContaining("format 2"),
        });
      expect(stateOf(store.path)).toEqual(before);
    });
  },
);
