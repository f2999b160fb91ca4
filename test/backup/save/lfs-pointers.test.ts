/** Whatever git-lfs fills in at a checkout is saved and comes back. */
import { hash } from "node:crypto";
import { readFileSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { lfsPath } from "../../../src/repository/gitdir/lfs.js";
import { newFolder, newPath, prose, put, workFilesOf } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { gitbale } from "../../support/gitbale.js";
import { loosePointers } from "../../support/lfs-pointers.js";
import { has } from "../../support/programs.js";
import { TestStore } from "../../support/stores.js";

const textOf = (folder: string, name: string): string => readFileSync(join(folder, name), "utf8");

function withLfs(): Repo {
  const repo = Repo.init();
  repo.git("lfs", "install", "--local");
  repo.commit("attributes", { ".gitattributes": "*.bin filter=lfs -text\n" });
  return repo;
}

describe.runIf(has("git-lfs"))("loose pointers", () => {
  const names = Object.keys(loosePointers("", 0));

  /** The LFS files lie outside the Git folder, where only a pointer leads to them. */
  function withLoosePointers(): { repo: Repo; storage: string } {
    const [repo, storage] = [withLfs(), newFolder()];
    repo.git("config", "lfs.storage", storage);
    const stage = (name: string, text: string): string =>
      repo.git("update-index", "--add", "--cacheinfo", `100644,${repo.write("blob", text)},${name}.bin`);
    for (const name of names) {
      const id = hash("sha256", name);
      put(lfsPath(join(storage, "objects"), id), name);
      stage(name, loosePointers(id, name.length)[name]);
    }
    stage("empty", loosePointers(hash("sha256", ""), 0).usual);
    repo.git("commit", "-qm", "pointers");
    return { repo, storage };
  }

  it("gives the files in a restore and in a checkout", async () => {
    const [{ repo }, store, folder] = [withLoosePointers(), new TestStore(), newPath("files")];
    expect((await store.backup(repo)).skipped).toEqual([]);
    const copy = await store.restore();
    expect(gitbale(["checkout", "--from", store.path, folder]).status).toBe(0);
    for (const top of [copy.path, folder]) {
      expect(names.map((name) => textOf(top, `${name}.bin`))).toEqual(names);
      expect(textOf(top, "empty.bin")).toBe("");
    }
    expect((await store.drill()).failures).toEqual([]);
    // The long-running filter of git-lfs loses its place after a padded pointer, and the plain one does not.
    repo.git("config", "--unset", "filter.lfs.process");
    repo.git("checkout", "-q", "--", ".");
    expect(workFilesOf(copy.path)).toEqual(workFilesOf(repo.path));
  });

  it("names each file that is missing", async () => {
    const { repo, storage } = withLoosePointers();
    rmSync(storage, { recursive: true });
    const { skipped } = await new TestStore().backup(repo);
    expect(names.filter((name) => !JSON.stringify(skipped).includes(hash("sha256", name)))).toEqual([]);
    expect(skipped).toHaveLength(names.length);
  });
});

describe.runIf(has("git-lfs", "gzip"))("a file behind an LFS extension", () => {
  const table = prose(200);

  function withExtension(): Repo {
    const repo = withLfs();
    for (const [key, value] of Object.entries({ clean: "gzip -n", smudge: "gzip -d", priority: "0" }))
      repo.git("config", `lfs.extension.pack.${key}`, value);
    repo.commit("table", { "table.bin": table });
    return repo;
  }

  it("stays a pointer and is named, and git-lfs can then fill it in", async () => {
    const [repo, store, folder] = [withExtension(), new TestStore(), newPath("files")];
    await store.backup(repo);
    const copy = await store.restore();
    const { err } = gitbale(["checkout", "--from", store.path, folder]);
    for (const top of [copy.path, folder])
      expect(textOf(top, "table.bin")).toBe(String(repo.run(["show", "HEAD:table.bin"])));
    for (const said of [copy.result.warnings.join(), err])
      expect(said).toMatch(/lfs\.extension\.pack.*table\.bin/s);
    rmSync(join(copy.path, "table.bin"));
    copy.git("checkout", "--", ".");
    expect(textOf(copy.path, "table.bin")).toBe(table);
  });

  it("is not taken for edited when only its time has changed", async () => {
    const repo = withExtension();
    utimesSync(join(repo.path, "table.bin"), 1, 1);
    expect((await new TestStore().backup(repo)).warnings).toEqual([]);
  });

  it("comes back as the work tree had it with uncommitted work", async () => {
    const store = new TestStore();
    await store.backup(withExtension(), { uncommitted: true });
    expect(textOf((await store.restore()).path, "table.bin")).toBe(table);
  });
});
