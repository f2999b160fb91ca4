/** Takes turns in one store with the first release of format 2, which `FORMAT_2_GITBALE` names. */
import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { forget, snapshots } from "../../src/index.js";
import { newPath, put } from "../support/files.js";
import { isGreen } from "../support/findings.js";
import { lfsPointer } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { keysFor, TestStore } from "../support/stores.js";

const program = process.env.FORMAT_2_GITBALE;
const old = (...args) => spawnSync(process.execPath, [program, ...args]).status;

function loseStash(repo, text) {
  for (const content of [text, `${text} on top`]) {
    put(join(repo.path, "story"), content);
    repo.git("stash", "-q");
  }
  rmSync(repo.loosePath(repo.id("stash@{1}:story")));
}

/** A repository that lacks one thing of each kind that the release could accept. */
function withGaps() {
  const repo = Repo.standard();
  repo.git("update-index", "--add", "--cacheinfo", `160000,${"2".repeat(40)},lib`);
  put(join(repo.path, "a.bin"), lfsPointer("lost"));
  repo.git("add", "a.bin");
  repo.git("commit", "-q", "-m", "gaps");
  const key = `SHA256E-s4--${"3".repeat(64)}.dat`;
  put(repo.file(`annex/objects/Ab/Cd/${key}/${key}`), "text");
  loseStash(repo, "first");
  put(repo.file("refs/heads/empty"), "");
  return repo;
}

describe.runIf(program).each([false, true])("the release of format 2 (encrypted: %s)", (isEncrypted) => {
  async function begin(repo) {
    const [store, [recipients, identities]] = [new TestStore(), await keysFor(isEncrypted)];
    const toKey = isEncrypted ? ["--recipient", recipients.recipients[0]] : [];
    return {
      store,
      identities,
      withKey: isEncrypted ? ["--identity", identities.identities[0]] : [],
      night: (more = {}) => store.backup(repo, { ...recipients, ...more }),
      oldNight: (...flags) => old("backup", store.path, repo.path, ...toKey, ...flags),
    };
  }

  it("has its acceptances honoured, and honours ours", async () => {
    const { store, identities, withKey, night, oldNight } = await begin(withGaps());
    expect([oldNight(), oldNight("--accept-missing")]).toEqual([3, 0]);
    for (const _ of ["first turn", "second turn"]) {
      expect((await store.drill(identities)).verdict).toBe("good");
      expect([(await night()).skipped, (await night()).skipped]).toEqual([[], []]);
      expect([old("drill", store.path, ...withKey), oldNight()]).toEqual([0, 0]);
    }
  });

  it("has accepted only the stash that was lost then", async () => {
    const repo = withGaps();
    const { night, oldNight } = await begin(repo);
    expect(oldNight("--accept-missing")).toBe(0);
    rmSync(repo.file("refs/heads/empty"));
    loseStash(repo, "second");
    const result = await night();
    expect([isGreen(result), result.findings.some(({ id }) => id === repo.id("stash@{1}"))]).toEqual([
      false,
      true,
    ]);
  });

  it("has a history that was replaced under it kept by forget", async () => {
    const repo = Repo.clone(Repo.standard().path, "--bare");
    const { store, night, oldNight } = await begin(repo);
    const ids = async () => (await snapshots({ store: store.path })).snapshots.map(({ id }) => id);
    for (const work of [Repo.standard(), Repo.standard()])
      for (const message of ["one", "two"]) {
        work.commit(message);
        work.git("push", "-q", "-f", repo.path, "main");
        expect(oldNight()).toBe(0);
      }
    const [, lastOfOld, firstOfNew] = await ids();
    for (const _ of ["first forget", "second forget"]) {
      const { id } = await night();
      await forget({ store: store.path, keepLast: 1 });
      expect(await ids()).toEqual([lastOfOld, firstOfNew, id]);
    }
  });

  it("forgets, copies and restores what this one has written, and keeps a history that was replaced", async () => {
    const repo = Repo.clone(Repo.standard().path, "--bare");
    const { store, identities, withKey, night } = await begin(repo);
    const first = await night();
    Repo.standard().git("push", "-q", "-f", repo.path, "main");
    await night();
    const [last, second, restored] = [await night(), newPath("second"), newPath()];
    expect([
      old("forget", store.path, "--keep-last", "1"),
      old("copy", store.path, second),
      old("restore", second, restored, ...withKey),
    ]).toEqual([0, 0, 0]);
    expect(new Repo(restored).fsck().refs()).toBe(repo.refs());
    expect((await snapshots({ store: second })).snapshots.map(({ id }) => id)).toEqual([first.id, last.id]);
    expect((await store.drill({ allSnapshots: true, ...identities })).verdict).toBe("good");
  });
});
