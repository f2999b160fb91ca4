/** A folder may lie where a store has a file, as when Docker mounts a file that does not exist. */
import { mkdirSync, rmdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { Repo } from "../support/git.js";
import { gitbale } from "../support/gitbale.js";
import { copyOfStore, TestStore } from "../support/stores.js";

/** A run that spins would not heed a softer signal. */
const run = (...args: string[]) => gitbale(args, { timeout: 30_000, killSignal: "SIGKILL" });

function withFolderAt(original: TestStore, name: string): [store: TestStore, folder: string] {
  const store = copyOfStore(original);
  const folder = join(store.path, name);
  rmSync(folder);
  mkdirSync(folder);
  return [store, folder];
}

it("refuses to write to a store whose marker is a folder, until that is gone", async () => {
  const [repo, original] = [Repo.standard(), new TestStore()];
  await original.backup(repo);
  const [store, folder] = withFolderAt(original, "gitbale.json");
  for (const args of [
    ["backup", store.path, repo.path],
    ["copy", original.path, store.path],
    ["upgrade", store.path],
  ]) {
    const { status, err } = run(...args);
    expect([status, err]).toEqual([1, expect.stringContaining(`${folder} is a folder`)]);
    expect(err).not.toContain("written again");
  }
  expect((await store.restore()).refs()).toBe(repo.refs());
  rmdirSync(folder);
  expect(run("backup", store.path, repo.path).status).toBe(0);
});

it("either does without any other file that is a folder, or names it", { tags: "slow" }, async () => {
  const [repo, original] = [Repo.standard(), new TestStore()];
  await original.backup(repo);
  for (const name of original.files()) {
    const [store, folder] = withFolderAt(original, name);
    const { status, err } = run("backup", store.path, repo.path);
    if (status === 0) expect((await store.restore()).refs()).toBe(repo.refs());
    else expect(err).toContain(`${folder} is a folder`);
  }
});
