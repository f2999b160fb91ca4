import { execFileSync } from "node:child_process";
import { appendFileSync, chmodSync, cpSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { drill } from "../../src/index.js";
import { newFolder, projectRoot, put, stateOf, workFilesOf } from "../support/files.js";
import { Repo } from "../support/git.js";
import { has } from "../support/programs.js";
import { keysFor, TestStore } from "../support/stores.js";
import { exactFilesOf, uncommittedIn } from "../support/work-trees.js";

function withLfs() {
  const repo = Repo.standard();
  repo.git("lfs", "install", "--local");
  repo.git("lfs", "track", "*.bin");
  repo.commit("asset", { "a.bin": "a large file" });
  return repo;
}

/** With a branch of the name that `git init` gives in these tests. */
function detached(repo) {
  repo.git("branch", "unborn");
  repo.git("checkout", "-q", "--detach");
  return repo;
}

describe.runIf(has("jq", "git-lfs", "age")).each([false, true])(
  "the runbook's recipe for stock tools (encrypted: %s)",
  { tags: "slow" },
  (isEncrypted) => {
    const runbook = readFileSync(join(projectRoot, "docs/guides/restore-without-gitbale.md"), "utf8");
    const [recipe, forUncommitted] = Array.from(
      runbook.matchAll(/```sh\n(.*?)```/gs),
      ([, script]) => script,
    );

    function restoredBy(script, store, { identities = ["none"] }) {
      const cwd = newFolder();
      const filled = script.replace("/mnt/backups", store.path).replace("/mnt/keys/key.txt", identities[0]);
      execFileSync("bash", ["-e", "-o", "pipefail", "-c", filled], { cwd, stdio: "pipe" });
      return new Repo(join(cwd, "project")).fsck();
    }

    it("restores separate files and uncommitted work", async () => {
      const [repo, store] = [withLfs(), new TestStore()];
      const [recipients, identities] = await keysFor(isEncrypted);
      repo.commit("more", { gone: "gone", "to-folder": "file", story: "base" });
      repo.git("checkout", "-q", "-b", "side");
      repo.commit("theirs", { story: "theirs" });
      repo.git("checkout", "-q", "main");
      repo.commit("ours", { story: "ours" });
      expect(() => repo.git("merge", "side")).toThrow();
      for (const name of ["gone", "to-folder"]) rmSync(join(repo.path, name));
      for (const name of ["it's $(new)", "to-folder/file", "staged"]) put(join(repo.path, name), name);
      repo.git("add", "staged");
      symlinkSync("story", join(repo.path, "link"));
      const own = ["commit_msg", "annex/objects/a/b/KEY/KEY"];
      for (const name of own) chmodSync(put(repo.file(name), name), 0o440);
      await store.backup(repo, { name: "project", uncommitted: true, ...recipients });
      const copy = restoredBy(recipe + forUncommitted, store, identities);
      expect([uncommittedIn(copy), exactFilesOf(copy)]).toEqual([uncommittedIn(repo), exactFilesOf(repo)]);
      expect(own.map((name) => readFileSync(copy.file(name), "utf8"))).toEqual(own);
    });

    it("restores a fork whose chain is shared and merged, with its many refs and long reflogs", async () => {
      const [origin, store] = [withLfs(), new TestStore()];
      const [recipients, identities] = await keysFor(isEncrypted);
      origin.run(
        ["update-ref", "--stdin"],
        Array.from({ length: 200 }, (_, i) => `create refs/tags/v${i} HEAD\n`).join(""),
      );
      const fork = Repo.clone(origin.path);
      cpSync(origin.file("lfs/objects"), fork.file("lfs/objects"), { recursive: true });
      await store.backup(origin, recipients);
      // Pieces end where the content says, so these lines are the same in every run.
      const id = "0".repeat(40);
      for (let i = 0; i < 500; i++)
        appendFileSync(fork.file("logs/HEAD"), `${id} ${id} T <t@example.com> 1 +0000\t${i}\n`);
      const nights = [];
      for (let night = 0; night < 23; night++) {
        fork.git("commit", "-q", "--allow-empty", "-m", `${night}`);
        nights.push(await store.backup(fork, { name: "project", ...recipients }));
      }
      const { logs, parts } = store.manifest(nights.at(-1));
      expect([
        parts[0].bundles.length < 23,
        parts[0].bundles[0].shared,
        parts[0].refLists.length > 0,
        logs.length > 1,
      ]).toEqual(Array(4).fill(true));
      const copy = restoredBy(recipe, store, identities);
      const facts = (each) => [
        each.refs(),
        each.id(),
        stateOf(each.file("logs")),
        stateOf(each.file("lfs/objects")),
      ];
      expect(facts(copy)).toEqual(facts(fork));
    });

    it.each([
      ["SHA-1", 1, () => Repo.clone(Repo.standard().path)],
      ["LFS", 1, withLfs],
      ["SHA-1", 2, () => Repo.clone(Repo.standard().path)],
      ["LFS", 2, withLfs],
      ["detached", 2, () => detached(Repo.standard())],
      ["SHA-256", 2, () => Repo.standard("--object-format=sha256")],
      ["shallow", 2, () => Repo.clone(`file://${Repo.standard().path}`, "--depth=2")],
    ])("restores a chain of a %s repository in format %s", async (_, format, make) => {
      const [repo, store] = [make(), new TestStore(format)];
      const [recipients, identities] = await keysFor(isEncrypted);
      repo.git("branch", "doomed");
      await store.backup(repo, { name: "project", ...recipients });
      repo.git("branch", "-D", "doomed");
      repo.commit("four");
      repo.git("tag", "-a", "-m", "tag", "v1");
      for (const text of ["first", "second"]) {
        put(join(repo.path, "story"), text);
        repo.git("stash", "-q");
      }
      put(repo.file("hooks/update"), "mine");
      await store.backup(repo, { name: "project", ...recipients });
      const copy = restoredBy(recipe, store, identities);
      const facts = (each) => [
        each.refs(),
        each.git("stash", "list", "-p"),
        each.git("status", "--porcelain=v2", "--branch"),
        workFilesOf(each.path),
        readFileSync(each.file("hooks/update"), "utf8"),
      ];
      expect(facts(copy)).toEqual(facts(repo));
    });
  },
);

describe("the marker", () => {
  it("is read for its version, and a sound one is never written over", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const marker = join(store.path, "gitbale.json");
    await store.backup(repo);
    expect(readFileSync(marker, "utf8")).toBe('{"store":"gitbale","format":2}\n');
    const reworded = '{ "format": 2, "store": "gitbale", "later": true }';
    put(marker, reworded);
    expect((await store.backup(repo)).warnings).toEqual([]);
    expect((await drill({ store: store.path })).verdict).toBe("good");
    expect(readFileSync(marker, "utf8")).toBe(reworded);
  });

  it("is raised to the format of a snapshot that was put there by hand", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    await store.backup(repo);
    const marker = put(join(store.path, "gitbale.json"), '{"store":"gitbale","format":1}\n');
    await store.backup(repo);
    expect(JSON.parse(readFileSync(marker, "utf8")).format).toBe(2);
  });

  it.each([
    [1, Repo.standard],
    [2, Repo.standard],
    [2, () => Repo.clone(`file://${Repo.standard().path}`, "--depth=1")],
  ])("is written again with the format that the store had: %s", async (format, make) => {
    const [repo, store] = [make(), new TestStore(format)];
    await store.backup(repo);
    rmSync(join(store.path, "gitbale.json"));
    await store.backup(repo, { name: "other" });
    expect(readFileSync(join(store.path, "gitbale.json"), "utf8")).toBe(
      `{"store":"gitbale","format":${format}}\n`,
    );
  });

  it.each(['{"store":"gitbale","format":0}', '{"store":"other","format":1}', "[]"])(
    "is damaged if it says %s",
    async (text) => {
      const store = new TestStore();
      await store.backup(Repo.standard());
      put(join(store.path, "gitbale.json"), text);
      expect((await drill({ store: store.path })).damage).toMatchObject([{ file: "gitbale.json" }]);
    },
  );
});
