import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { backup, dump, restore } from "../../src/index.js";
import { newPath, put } from "../support/files.js";
import { mirrorOf, Repo } from "../support/git.js";
import {
  hosted,
  PASSWORD,
  startHttpServer,
  startSshServer,
  USER,
  useConfig,
} from "../support/git-servers.js";
import { failure, gitbale } from "../support/gitbale.js";
import { has } from "../support/programs.js";
import { quickSample } from "../support/quick-sample.js";
import { TestStore } from "../support/stores.js";

/** With a ref of every kind. */
function project(...options) {
  const repo = Repo.standard(...options);
  repo.git("branch", "side", "HEAD~");
  repo.git("tag", "-a", "-m", "one", "v1", "HEAD~2");
  repo.git("tag", "-a", "-m", "nested", "nested", "v1");
  repo.git("tag", "tree", "HEAD^{tree}");
  repo.git("tag", "blob", repo.write("blob", "a key"));
  repo.git(
    "update-ref",
    "refs/pull/1/head",
    repo.git("commit-tree", "-p", "HEAD", "-m", "pull", "HEAD^{tree}"),
  );
  return repo;
}

describe.runIf(has("lighttpd", "openssl", "sshd", "gitolite"))("against real servers", () => {
  let [http, ssh] = [];
  beforeAll(async () => {
    [http, ssh] = [await startHttpServer(), await startSshServer()];
  });
  afterAll(() => Promise.all([http.stop(), ssh.stop()]));
  beforeEach(() => {
    vi.stubEnv("GIT_SSH_COMMAND", ssh.command)
      .stubEnv("GIT_SSL_CAINFO", http.certificate)
      .stubEnv("GITBALE_REMOTE_PATIENCE", "20");
    vi.stubEnv("NETRC", put(newPath("netrc"), `machine 127.0.0.1 login ${USER} password ${PASSWORD}\n`));
  });
  afterEach(() => vi.unstubAllEnvs());

  const WAYS = {
    "https, protocol 2": ({ name }) => `${http.secure}/${name}.git`,
    "https, protocol 0": ({ name }) => `${http.secure}/old/${name}.git`,
    "ssh, protocol 2": ({ path }) => `ssh://${ssh.user}@new:${ssh.port}${path}`,
    "ssh, protocol 0": ({ path }) => `${ssh.user}@old:${path}`,
  };

  quickSample(describe, Object.keys(WAYS))("%s", (way) => {
    const at = (repo) => ({ path: WAYS[way](repo) });

    it.each(["sha1", "sha256"])("backs up, adds to and pushes back a %s repository", async (hash) => {
      const [work, store] = [project(`--object-format=${hash}`), new TestStore()];
      work.git("switch", "-q", "side");
      const served = hosted(http.root, work);
      const first = await store.backup(at(served));
      expect(first).toMatchObject({ kind: "full", repository: at(served).path, skipped: [], warnings: [] });
      expect((await store.backup(at(served))).kind).toBe("unchanged");
      work.commit("four");
      work.git("tag", "-a", "-m", "on an old commit", "late", "main~2");
      served.update();
      // The commit, its two trees and two files, and the tag.
      expect(await store.backup(at(served))).toMatchObject({ kind: "incremental", objects: 6 });
      const copy = (await store.restore()).fsck();
      expect([copy.refs(), copy.git("symbolic-ref", "HEAD")]).toEqual([served.refs(), "refs/heads/side"]);
      expect((await store.drill({ against: at(served).path })).verdict).toBe("good");
      expect(
        mirrorOf(await buffer(dump({ repository: at(served).path })))
          .fsck()
          .refs(),
      ).toBe(served.refs());

      const empty = hosted(http.root, undefined, { options: [`--object-format=${hash}`] });
      const pushed = await restore({ store: store.path, destination: at(empty).path });
      expect([empty.fsck().refs(), pushed.skipped, pushed.refs]).toEqual([served.refs(), [], 8]);
      expect(pushed.warnings.join()).toMatch(/hooks, config and the default branch.*was refs\/heads\/side/);
      await failure(restore({ store: store.path, destination: at(empty).path }), "REFUSED");
    });

    it("backs up an empty repository, and then its first commits", async () => {
      const [served, store] = [hosted(http.root), new TestStore()];
      expect(await store.backup(at(served))).toMatchObject({ objects: 0, skipped: [] });
      expect([
        (await store.restore()).fsck().refs(),
        (await store.drill({ against: at(served).path })).verdict,
      ]).toEqual(["", "good"]);
      served.update(Repo.standard());
      expect((await store.drill({ against: at(served).path })).verdict).toBe("different");
      await store.backup(at(served));
      expect((await store.restore()).fsck().refs()).toBe(served.refs());
    });

    it("keeps a shallow repository as it is, and sees it deepen", async () => {
      const [work, store] = [Repo.standard(), new TestStore()];
      const served = hosted(http.root, work, { options: ["--depth=2"] });
      const commits = async () => Number((await store.restore()).fsck().git("rev-list", "--count", "--all"));
      expect((await store.backup(at(served))).warnings.join()).toContain("shallow");
      expect([await commits(), (await store.backup(at(served))).kind]).toEqual([2, "unchanged"]);
      const refused = await restore({ store: store.path, destination: at(hosted(http.root)).path });
      expect(refused.skipped).toEqual([
        { name: "refs/heads/main", reason: expect.stringContaining("shallow") },
      ]);
      work.commit("four");
      served.git("fetch", "-q");
      expect([(await store.backup(at(served))).kind, await commits()]).toEqual(["incremental", 3]);
      served.git("fetch", "-q", "--unshallow");
      await store.backup(at(served));
      expect([await commits(), (await store.drill({ allSnapshots: true })).verdict]).toEqual([4, "good"]);
    });

    /** Runs `change` between the listing and the fetch. */
    const backupDuring = (store, served, change) => {
      const changes = [change];
      return store.backup(at(served), {
        onProgress: ({ phase }) => phase.startsWith("Waiting") && changes.pop()?.(),
      });
    };

    it("saves the listed id of a ref that moves in mid-run", async () => {
      const [work, store] = [Repo.standard(), new TestStore()];
      const served = hosted(http.root, work);
      const listed = served.refs();
      await backupDuring(store, served, () => work.commit("later") && served.update());
      expect([(await store.restore()).fsck().refs(), served.refs() === listed]).toEqual([listed, false]);
    });

    it("lists again when a ref is force-pushed and pruned in mid-run", async () => {
      const [work, store] = [Repo.standard(), new TestStore()];
      const served = hosted(http.root, work);
      await store.backup(at(served));
      work.commit("doomed");
      served.update();
      const rewrite = () => {
        work.git("reset", "-q", "--hard", "HEAD~2");
        work.commit("rewritten");
        served.update();
        served.git("gc", "-q", "--prune=now");
      };
      expect((await backupDuring(store, served, rewrite)).kind).toBe("incremental");
      expect((await store.restore()).fsck().refs()).toBe(work.refs());
    });

    it("saves the other refs where some are broken on the server", { tags: "slow" }, async () => {
      const [served, store] = [hosted(http.root, Repo.standard()), new TestStore()];
      const sound = served.refs();
      put(served.file("refs/heads/a"), "garbage\n");
      for (let i = 10; i < 24; i++) put(served.file(`refs/heads/b${i}`), `${String(i).repeat(20)}\n`);
      const listed = served.git("ls-remote", ".").match(/refs.heads.(a|b\d+)$/gm) ?? [];
      const dumped = gitbale(["dump", "-r", at(served).path, "refs/heads"]);
      expect([dumped.status, mirrorOf(dumped.bytes).refs()]).toEqual([listed.length > 0 ? 3 : 0, sound]);
      expect((await store.backup(at(served))).skipped.map(({ name }) => name)).toEqual(listed);
      expect((await store.restore()).fsck().refs()).toBe(sound);
    });

    it("writes no store for a repository that is not there", async () => {
      const store = newPath("store");
      await failure(backup({ store, repository: at({ name: "none", path: "/none.git" }).path }), "NOT_FOUND");
      expect(readdirSync(join(store, ".."))).toEqual([]);
    });

    it("does not blame the store for a server's damage", async () => {
      const [work, store] = [Repo.standard(), new TestStore()];
      rmSync(work.loosePath(work.id("HEAD:story")));
      const served = hosted(http.root);
      put(served.file("objects/info/alternates"), `${work.file("objects")}\n`);
      put(served.file("refs/heads/main"), `${work.id()}\n`);
      vi.stubEnv("GITBALE_REMOTE_PATIENCE", "5");
      expect(await failure(store.backup(at(served)), "IO")).toContain("corruption");
      expect(store.files().filter((name) => name.includes("snapshots"))).toEqual([]);
    });
  });

  it("really speaks both versions to these servers", () => {
    const served = hosted(http.root, Repo.standard());
    useConfig(["credential.helper", `!f() { echo username=${USER}; echo password=${PASSWORD}; }; f`]);
    const versions = Object.values(WAYS).map((urlOf) => {
      const trace = newPath("trace");
      vi.stubEnv("GIT_TRACE_PACKET", trace);
      served.git("ls-remote", urlOf(served));
      return readFileSync(trace, "utf8").includes("< version 2");
    });
    expect(versions).toEqual([true, false, true, false]);
  });

  it("backs up from gitolite, and lists what its rules refuse in a restore", { tags: "slow" }, async () => {
    const [work, store] = [project(), new TestStore()];
    ssh.addToGitolite("team/tools", "RW+");
    work.git("push", "-q", "--mirror", "gitolite:team/tools");
    expect((await store.backup({ path: "gitolite:team/tools.git" })).name).toBe("team/tools");
    const target = ssh.addToGitolite("team/copy", "- refs/pull/", "- refs/tags/v1", "RW");
    const { skipped } = await restore({ store: store.path, destination: "ssh://gitolite/team/copy" });
    expect(skipped.map(({ name }) => name)).toEqual(["refs/pull/1/head", "refs/tags/v1"]);
    expect(target.fsck().refs()).toBe(work.refs().replace(/.*(pull\/1\/head|v1)\n/g, ""));
    expect(await failure(store.backup({ path: "gitolite:secret" }), "REFUSED")).toContain("DENIED");
  });
});
