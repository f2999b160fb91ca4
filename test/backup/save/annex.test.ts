// @module-tag slow
import { readFileSync, realpathSync, renameSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, expect, it } from "vitest";
import { forget } from "../../../src/index.js";
import { flipByte, noise, put } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { launch } from "../../support/launcher.js";
import { has } from "../../support/programs.js";
import { backedUpAndRestored, keysFor, TestStore } from "../../support/stores.js";

const FILES = { "locked.bin": noise(2_000_000, 1), "dir/unlocked.bin": noise(500_000, 2) };

function annexed() {
  const repo = Repo.standard();
  repo.git("annex", "init", "-q");
  for (const [name, content] of Object.entries(FILES)) put(join(repo.path, name), content);
  repo.git("annex", "add", "-q", ".");
  repo.git("annex", "unlock", "-q", "dir/unlocked.bin");
  repo.git("commit", "-q", "-m", "annexed");
  return repo;
}

function expectUsable(copy) {
  for (const [name, content] of Object.entries(FILES))
    expect(readFileSync(join(copy.path, name)).equals(content), name).toBe(true);
  expect(copy.git("status", "--porcelain")).toBe("");
  copy.git("annex", "fsck", "-q");
  expect(copy.git("annex", "find").split("\n").sort()).toEqual(Object.keys(FILES).sort());
}

describe.runIf(has("git-annex"))("git-annex", () => {
  // Its folders are read-only.
  afterAll(() => void launch("chmod", ["-R", "u+w", process.env.TMPDIR]));

  it.each([false, true])(
    "has its content stored once, and comes back usable (encrypted: %s)",
    async (isEncrypted) => {
      const [repo, store] = [annexed(), new TestStore()];
      const [recipients, identities] = await keysFor(isEncrypted);
      expect(await store.backup(repo, recipients)).toMatchObject({ warnings: [], skipped: [] });
      for (const full of [false, true]) {
        repo.git("commit", "-q", "--allow-empty", "-m", "more");
        expect((await store.backup(repo, { ...recipients, full })).addedBytes).toBeLessThan(300_000);
      }
      await forget({ store: store.path, keepLast: 1 });
      renameSync(repo.path, `${repo.path}-away`);
      const copy = await store.restore(identities);
      expect(copy.result).toMatchObject({ warnings: [], skipped: [] });
      expectUsable(copy);
      expect((await store.drill(identities)).verdict).toBe("good");
    },
  );

  it("comes back usable as a submodule", async () => {
    const repo = Repo.standard();
    renameSync(annexed().path, join(repo.path, "data"));
    repo.git("submodule", "add", "-q", "./data", "data");
    repo.git("commit", "-q", "-m", "dataset");
    const copy = await backedUpAndRestored(repo);
    renameSync(repo.path, `${repo.path}-away`);
    expectUsable(new Repo(join(copy.path, "data")));
    expect(copy.git("status", "--porcelain")).toBe("");
  });

  it("names a file that does not match its key", async () => {
    const repo = annexed();
    flipByte(realpathSync(join(repo.path, "locked.bin")), 5);
    expect((await new TestStore().backup(repo)).skipped).toEqual([
      { name: expect.stringContaining("SHA256E-s2000000"), reason: expect.stringContaining("damaged") },
    ]);
  });
});
