import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { forget } from "../../../src/index.js";
import { noise, prose } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { has } from "../../support/programs.js";
import { keysFor, TestStore } from "../../support/stores.js";

const allObjects = (repo) =>
  repo.git("cat-file", "--batch-all-objects", "--batch-check=%(objectname)").split("\n");

function purge(repo) {
  rmSync(repo.file("ORIG_HEAD"), { force: true });
  repo.git("reflog", "expire", "--expire=now", "--all");
  repo.git("gc", "-q", "--prune=now");
}

describe("a restore holds only what its snapshot reaches", () => {
  const DELETIONS = {
    "a rewritten branch": (repo) => [
      repo.git("reset", "-q", "--hard", "HEAD~"),
      repo.commit("clean", { key: prose(90) }),
    ],
    "a branch set back, with nothing new to store": (repo) => repo.git("reset", "-q", "--hard", "HEAD~"),
  };

  it.each(
    Object.keys(DELETIONS).flatMap((name) => [
      [name, true],
      [name, false],
    ]),
  )("after %s (in the full bundle: %s)", async (name, isInFull) => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    repo.git("tag", "-a", "-m", "kept", "v1");
    if (!isInFull) await store.backup(repo);
    // The file that stays is a good delta of the one that goes.
    repo.commit("secret", { key: `${prose(90)}MADE-UP-KEY\n` });
    repo.git("tag", "blob", repo.write("blob", "tagged secret"));
    const earlier = await store.backup(repo);
    const before = allObjects(repo);
    DELETIONS[name](repo);
    repo.git("tag", "-d", "blob");
    purge(repo);
    expect((await store.backup(repo)).kind).not.toBe("full");
    expect(allObjects((await store.restore()).fsck())).toEqual(allObjects(repo));
    expect(allObjects((await store.restore({ snapshot: earlier.id })).fsck())).toEqual(before);
    expect((await store.drill({ allSnapshots: true })).verdict).toBe("good");
  });

  it.each([["--depth=2"], ["--filter=blob:none"]])("in a clone made with %s", async (option) => {
    const origin = Repo.standard();
    origin.git("config", "uploadpack.allowFilter", "true");
    const [repo, store] = [Repo.clone(`file://${origin.path}`, option), new TestStore()];
    const id = repo.commit("secret");
    await store.backup(repo);
    repo.git("reset", "-q", "--hard", "HEAD~");
    rmSync(repo.file("ORIG_HEAD"));
    repo.git("reflog", "expire", "--expire=now", "--all");
    await store.backup(repo);
    expect(allObjects((await store.restore()).fsck())).not.toContain(id);
  });

  it.runIf(has("git-lfs"))("of LFS files too, and the documented steps purge the store", async () => {
    const [repo, store] = [Repo.init(), new TestStore()];
    repo.git("lfs", "install", "--local");
    repo.git("lfs", "track", "*.bin");
    repo.commit("kept", { "a.bin": "kept" });
    repo.commit("secret", { "b.bin": "MADE-UP-KEY", key: noise(64) });
    const [id] = /[0-9a-f]{64}/.exec(repo.git("show", "main:b.bin"));
    const path = `lfs/objects/${id.slice(0, 2)}/${id.slice(2, 4)}/${id}`;
    await store.backup(repo);
    repo.git("reset", "-q", "--hard", "HEAD~");
    purge(repo);
    await store.backup(repo);
    const copy = await store.restore();
    expect([copy.result.lfsObjects, existsSync(copy.file(path))]).toEqual([1, false]);
    rmSync(repo.file(path));
    await store.backup(repo, { full: true });
    await forget({ store: store.path, keepLast: 1 });
    for (const name of store.files())
      for (const secret of ["MADE-UP-KEY", noise(64)])
        expect(readFileSync(join(store.path, name)).includes(secret)).toBe(false);
  });
});

describe("a submodule commit that only the superproject's history names", () => {
  function withOldPin() {
    const repo = Repo.standard();
    repo.git("submodule", "add", "-q", Repo.standard().path, "deep/ui");
    const ui = new Repo(join(repo.path, "deep/ui"));
    const pin = ui.commit("release");
    repo.commit("pin");
    repo.git("tag", "v1");
    const rewrite = () => {
      ui.git("commit", "-q", "--amend", "-m", "rebased");
      ui.git("reflog", "expire", "--expire-unreachable=now", "--all");
      repo.commit("bump");
    };
    return { repo, ui, pin, rewrite };
  }

  async function expectRelease(store, pin, options = {}) {
    const copy = await store.restore(options);
    copy.git("checkout", "-q", "v1");
    copy.git("submodule", "update", "-q", "--no-fetch");
    expect(new Repo(join(copy.path, "deep/ui")).fsck().id()).toBe(pin);
  }

  it("is saved by a full backup, and by each later one", async () => {
    const [{ repo, pin, rewrite }, store] = [withOldPin(), new TestStore()];
    rewrite();
    for (const step of [() => {}, () => {}, () => repo.commit("more")]) {
      step();
      const snapshot = await store.backup(repo);
      expect([snapshot.skipped, store.state(snapshot).parts[1].held.includes(pin)]).toEqual([[], true]);
      await expectRelease(store, pin);
    }
  });

  it("is saved in an encrypted snapshot too", async () => {
    const [{ repo, pin, rewrite }, store] = [withOldPin(), new TestStore()];
    const [recipients, identities] = await keysFor(true);
    rewrite();
    await store.backup(repo, recipients);
    await expectRelease(store, pin, identities);
  });

  it("comes back from the chain after the source has lost it, unless that history is gone too", async () => {
    const [{ repo, ui, pin, rewrite }, store] = [withOldPin(), new TestStore()];
    await store.backup(repo);
    rewrite();
    ui.git("gc", "-q", "--prune=now");
    await store.backup(repo);
    await expectRelease(store, pin);
    repo.git("tag", "-d", "v1");
    repo.git("reset", "-q", "--soft", "HEAD~2");
    repo.commit("squashed");
    purge(repo);
    await store.backup(repo);
    expect(allObjects(new Repo(join((await store.restore()).path, "deep/ui")))).not.toContain(pin);
  });
});
