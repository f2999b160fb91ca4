/** Takes turns in one store with the first release of format 2, which `FORMAT_2_GITBALE` names. */
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { text as textOf } from "node:stream/consumers";
import { describe, expect, it } from "vitest";
import { copy, forget, keygen, snapshots } from "../../src/index.js";
import { newPath, put } from "../support/files.js";
import { isGreen } from "../support/findings.js";
import { lfsPointer } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { backupsOf, hubForTest, NAME } from "../support/github-stand-in-backups.js";
import { fillSample } from "../support/github-stand-in-sample.js";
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

  it("reads a snapshot with omitted refs, and leaves the mark of a forgotten one alone", async () => {
    const repo = Repo.standard();
    repo.git("update-ref", "refs/pull/1/head", repo.git("commit-tree", "-m", "leak", "HEAD^{tree}"));
    const { store, withKey, night, oldNight } = await begin(repo);
    const [omit, restored, second] = [{ omit: ["refs/pull"] }, newPath(), new TestStore()];
    const [{ id }] = [await night(), await night(omit)];
    await forget({ store: store.path, snapshot: id });
    expect([
      old("forget", store.path, "--keep-last", "1"),
      old("copy", store.path, second.path),
      old("drill", second.path, ...withKey),
      old("restore", second.path, restored, ...withKey),
    ]).toEqual([0, 0, 0, 0]);
    expect(new Repo(restored).fsck().refs()).toBe(repo.refs().replace(/.*refs\/pull.*\n/, ""));
    // The release saves the refs again, so the next backup that omits them begins another chain.
    expect([oldNight(), (await night(omit)).kind]).toEqual([0, "full"]);
    expect(store.files()).toContain(`catalog/forgotten/repo/${id}.json`);
  });

  it("takes a forge's metadata for an ordinary repository, and never for one that has gone", async () => {
    const { hub, open } = await hubForTest(fillSample);
    const { store, lock, key, quietNight, history, expectCurrent } = await backupsOf(hub, { isEncrypted });
    const [toKey, withKey] = isEncrypted
      ? [
          ["--recipient", ...lock.recipients],
          ["--identity", ...key.identities],
        ]
      : [[], []];
    const editAndSave = (title) => {
      hub.edit(open, { title });
      hub.tick();
      return quietNight();
    };
    for (const title of ["One", "Two"]) await editAndSave(title);
    // The stand-in runs in this process, which must therefore not be blocked.
    const forge = ["--forge", `${hub.url}/team`, "--forge-kind", "github"];
    const child = spawn(process.execPath, [program, "backup", store.path, ...forge, ...toKey, "--json"]);
    const [output, [status]] = await Promise.all([textOf(child.stdout), once(child, "close")]);
    expect([status, JSON.parse(output)]).toMatchObject([0, { gone: [], failures: [], warnings: [] }]);

    const [second, restored] = [new TestStore(), newPath()];
    expect([
      old("forget", store.path, "--keep-last", "1"),
      old("drill", store.path, ...withKey),
      old("copy", store.path, second.path),
      old("restore", second.path, restored, "--name", NAME, ...withKey),
    ]).toEqual([0, 0, 0, 0]);
    expect(new Repo(restored).fsck().refs()).toBe((await history()).refs());
    expect((await second.drill({ allSnapshots: true, ...key })).verdict).toBe("good");
    expect((await editAndSave("Three")).saved.kind).toBe("incremental");
    expect((await expectCurrent()).commits).toBe(3);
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

it.runIf(program)(
  "has the release of format 2 work on a copy under new keys, and leave its key file alone",
  async () => {
    const [repo, from, to, second] = [Repo.standard(), new TestStore(), new TestStore(), new TestStore()];
    const [output, passphrase] = [newPath("key.txt"), "six random words or thereabouts"];
    put(join(repo.path, "untracked"), "work");
    await from.backup(repo, { uncommitted: true });
    const { publicKey } = await keygen({ store: to.path, output, passphrase });
    await copy({ from: from.path, to: to.path, recipients: [publicKey] });
    repo.commit("four");
    expect(old("backup", to.path, repo.path, "--recipient", publicKey)).toBe(0);
    expect(old("forget", to.path, "--keep-last", "2")).toBe(0);
    expect(old("copy", to.path, second.path)).toBe(0);
    expect(old("drill", second.path, "--all-snapshots", "--identity", output)).toBe(0);
    expect((await to.drill({ passphrase, allSnapshots: true })).verdict).toBe("good");
  },
);
