import {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { drill } from "../../../src/index.js";
import { flipByte, newPath, put, stateOf } from "../../support/files.js";
import { allObjectsOf } from "../../support/forge.js";
import { mirrorOf, Repo, reftableGit } from "../../support/git.js";
import { dumped, failure, gitbale } from "../../support/gitbale.js";
import { quickSample } from "../../support/quick-sample.js";
import { backedUpAndRestored, TestStore } from "../../support/stores.js";

const status = (repo) => repo.git("status", "--porcelain", "--ignore-submodules=none");
const modeOf = (path) => statSync(path).mode & 0o777;

function stash(repo, text) {
  put(join(repo.path, "story"), text);
  repo.git("stash", "push", "-q", "-m", text);
}

describe("what a bundle cannot hold", () => {
  it("brings back stashes, logs, hooks, config, info, description and symbolic refs", async () => {
    const repo = Repo.clone(Repo.standard().path);
    for (const text of ["first", "second", "third"]) stash(repo, text);
    chmodSync(put(repo.file("hooks/pre-commit"), "#!/bin/sh\n"), 0o750);
    chmodSync(put(repo.file("info/exclude"), "*.log\n"), 0o600);
    symlinkSync("../../story", repo.file("hooks/linked"));
    put(repo.file("description"), "Mine\n");
    put(repo.file("git-daemon-export-ok"), "");
    repo.git("config", "alias.say", '!echo "a # b"');
    repo.run(
      ["update-ref", "--create-reflog", "--stdin"],
      Buffer.from(`create refs/heads/caf\xe9 ${repo.id()}\n`, "latin1"),
    );
    const before = stateOf(repo.path);
    const copy = (await backedUpAndRestored(repo)).fsck();
    expect(stateOf(repo.path)).toEqual(before);
    expect([copy.saved.warnings, copy.result.warnings, copy.result.skipped]).toEqual([[], [], []]);
    expect(copy.refs()).toBe(repo.refs());
    for (const command of [
      ["stash", "list", "-p"],
      ["reflog", "--all", "--date=raw"],
      ["symbolic-ref", "refs/remotes/origin/HEAD"],
      ["status"],
      ["ls-files", "-s"],
    ]) {
      expect(copy.run(command)).toEqual(repo.run(command));
    }
    for (const name of [
      "config",
      "description",
      "info/exclude",
      "hooks/pre-commit",
      "git-daemon-export-ok",
    ]) {
      expect([readFileSync(copy.file(name), "utf8"), modeOf(copy.file(name))]).toEqual([
        readFileSync(repo.file(name), "utf8"),
        modeOf(repo.file(name)),
      ]);
    }
    expect(readlinkSync(copy.file("hooks/linked"))).toBe("../../story");
    // With the stat data right, Git need not even refresh the index.
    copy.git("diff-files", "--quiet");
  });

  it("restores bare, or without hooks and config, on request", async () => {
    const repo = Repo.standard();
    stash(repo, "kept");
    put(repo.file("hooks/post-checkout"), "#!/bin/sh\n");
    repo.git("config", "core.fsmonitor", "");
    const bare = await backedUpAndRestored(repo, { bare: true });
    expect([
      bare.fsck().git("rev-parse", "--is-bare-repository"),
      existsSync(bare.file("hooks/post-checkout")),
    ]).toEqual(["true", true]);
    const plain = await bare.store.restore({ objectsOnly: true });
    expect([status(plain), plain.git("stash", "list"), existsSync(plain.file("hooks"))]).toEqual([
      "",
      repo.git("stash", "list"),
      false,
    ]);
    expect(readFileSync(plain.file("config"), "utf8")).not.toContain("fsmonitor");
  });

  it.each([
    ["bare", () => Repo.clone(Repo.standard().path, "--mirror")],
    ["SHA-256", () => Repo.standard("--object-format=sha256")],
    ["empty", () => Repo.init()],
    ["separate", () => Repo.clone(Repo.standard().path, "--separate-git-dir", newPath())],
    ["borrowing", () => Repo.clone(Repo.standard().path, "--shared")],
  ])("restores a %s repository as it was", async (_, make) => {
    const repo = make();
    const copy = (await backedUpAndRestored(repo)).fsck();
    const facts = (each) => [
      each.refs(),
      each.git("rev-parse", "--is-bare-repository", "--show-object-format"),
      each.git("symbolic-ref", "HEAD"),
    ];
    expect(facts(copy)).toEqual(facts(repo));
    expect(existsSync(copy.file("objects/info/alternates"))).toBe(false);
  });

  quickSample(it, ["sha1", "sha256"])("restores reftable with %s, stashes too", async (hash) => {
    const repo = Repo.fixture(`reftable-${hash}`);
    const copy = await backedUpAndRestored(repo);
    const expected = readFileSync(join(repo.path, "../expected-refs.txt"), "latin1");
    expect(mirrorOf(await dumped(copy)).refs()).toBe(expected);
    const again = await backedUpAndRestored(copy, { objectsOnly: true });
    const asFiles = new Repo(again.path).fsck();
    expect([asFiles.refs(), asFiles.git("stash", "list").split("\n").length]).toEqual([expected, 2]);
    if (!reftableGit) return;
    for (const command of [
      ["stash", "list", "-p"],
      ["reflog", "--date=raw", "HEAD"],
      ["refs", "verify"],
      ["for-each-ref"],
    ]) {
      expect(copy.git(...command)).toBe(repo.git(...command));
    }
    copy.fsck().commit("later");
  });

  it("keeps a private repository private, and a shared one shared", async () => {
    const hidden = Repo.standard();
    chmodSync(hidden.path, 0o700);
    expect(modeOf((await backedUpAndRestored(hidden)).path)).toBe(0o700);
    const shared = Repo.init("--bare", "--shared=group");
    hidden.git("push", "-q", shared.path, "main");
    const copy = await backedUpAndRestored(shared);
    for (const name of ["", "objects/pack", "refs/heads"])
      expect(statSync(copy.file(name)).mode & 0o2070, name).toBe(0o2070);
  });

  it("saves hooks that are a clone, and follows an include that names the old place", async () => {
    const repo = Repo.standard();
    rmSync(repo.file("hooks"), { recursive: true });
    repo.git("clone", "-q", ".", repo.file("hooks"));
    repo.git("config", "include.path", put(repo.file("extra/more"), "[my]\nkey = value\n"));
    const copy = await backedUpAndRestored(repo);
    rmSync(repo.path, { recursive: true });
    expect([existsSync(copy.file("hooks/story")), copy.git("config", "my.key"), copy.saved.skipped]).toEqual([
      true,
      "value",
      [],
    ]);
  });

  it("points a restored repository at its own files, not the old ones", async () => {
    const repo = Repo.standard();
    repo.git("config", "core.worktree", repo.path);
    const copy = await backedUpAndRestored(repo);
    expect(copy.git("rev-parse", "--show-toplevel")).toBe(copy.path);
  });

  it("names a broken ref, saves the rest, and exits 3 from then on", () => {
    const [repo, store] = [Repo.standard(), newPath("store")];
    put(repo.file("refs/heads/main 2"), `${repo.id()}\n`);
    for (const args of [
      ["backup", store, repo.path],
      ["drill", store],
      ["restore", store, newPath()],
    ]) {
      expect(gitbale(args)).toMatchObject({ status: 3, err: expect.stringContaining("main 2") });
    }
  });

  it("saves nothing of a repository with a damaged object", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    await store.backup(repo);
    const before = store.files();
    repo.commit("four");
    put(repo.loosePath(repo.id("main:story")), readFileSync(repo.loosePath(repo.id("main~:story"))));
    expect(await failure(store.backup(repo), "DAMAGED")).toContain(repo.id("main:story"));
    expect(store.files()).toEqual(before);
  });
});

describe("objects that no shared ref reaches", () => {
  function withLinkedCommit() {
    const repo = Repo.standard();
    const linked = new Repo(newPath("linked"));
    repo.git("worktree", "add", "-q", "--detach", linked.path);
    return { repo, linked, id: linked.commit("only here") };
  }

  it("saves a linked work tree's commits where Git can fetch them, and makes no refs of them", async () => {
    const { repo, id } = withLinkedCommit();
    rmSync(repo.file("worktrees/linked/logs"), { recursive: true });
    const copy = await backedUpAndRestored(repo);
    expect([copy.refs(), copy.reachable(id)]).toEqual([repo.refs(), repo.reachable(id)]);
    expect(copy.result.warnings).toEqual([expect.stringContaining(id)]);
    expect(Repo.clone(copy.store.bundlePaths(copy.saved)[0], "--mirror").refs()).toContain(id);
  });

  it("restores a linked work tree as a whole repository", async () => {
    const { repo, linked, id } = withLinkedCommit();
    const copy = (await backedUpAndRestored(linked)).fsck();
    expect([copy.id(), copy.refs(), status(copy)]).toEqual([id, repo.refs(), ""]);
  });

  it.each(["", ":story"])("lists a linked work tree's commit%s that is missing", async (path) => {
    const { repo, id } = withLinkedCommit();
    rmSync(repo.loosePath(repo.id(id + path)));
    const copy = await backedUpAndRestored(repo);
    expect(copy.saved.skipped).toEqual([
      { name: "worktrees/linked/HEAD", reason: expect.stringContaining(id) },
    ]);
    expect(copy.refs()).toBe(repo.refs());
  });
});

describe("incomplete clones", () => {
  it("keeps a shallow clone as it is, through increments, and whole once it is deepened", async () => {
    const origin = Repo.standard();
    const repo = Repo.clone(`file://${origin.path}`, "--depth=1");
    const store = new TestStore();
    const steps = [
      [() => {}, "full"],
      [() => repo.commit("four"), "incremental"],
      [() => repo.git("fetch", "-q", "--deepen=1"), "full"],
      [() => repo.git("fetch", "-q", "--unshallow"), "full"],
    ];
    for (const [step, kind] of steps) {
      step();
      expect(await store.backup(repo)).toMatchObject({ kind, skipped: [] });
      const copy = (await store.restore()).fsck();
      expect([copy.reachable("--all"), copy.git("rev-parse", "--is-shallow-repository")]).toEqual([
        repo.reachable("--all"),
        repo.git("rev-parse", "--is-shallow-repository"),
      ]);
    }
    expect((await drill({ store: store.path, allSnapshots: true })).verdict).toBe("good");
  });

  quickSample(it, [["blob:none"], ["tree:0"], ["blob:none", "--sparse"]])(
    "keeps a clone filtered by %s %s as it is",
    async (filter, ...more) => {
      const origin = Repo.standard();
      origin.git("config", "uploadpack.allowFilter", "true");
      const repo = Repo.clone(`file://${origin.path}`, `--filter=${filter}`, ...more);
      const present = (each) => each.reachable("--all", "--missing=print");
      const store = new TestStore();
      for (const step of [
        () => {},
        () => repo.commit("four", { top: "file" }),
        () => {
          repo.git("mv", "--sparse", "-k", "dir/one.txt", "dir/moved.txt");
          repo.git("commit", "-q", "--allow-empty", "-m", "links to what was never fetched");
        },
        () => repo.git("show", "main~4:story"),
      ]) {
        step();
        await store.backup(repo);
        const copy = await store.restore();
        expect([present(copy), status(copy.fsck())]).toEqual([present(repo), ""]);
      }
      expect((await drill({ store: store.path, allSnapshots: true })).verdict).toBe("good");
    },
  );

  it.each([
    ["committed", (repo) => repo.git("commit", "-qm", "the same text")],
    [
      "committed and packed",
      (repo) => repo.git("commit", "-qm", "the same text") + repo.git("repack", "-dq"),
    ],
    ["only staged", () => {}],
    ["only in the history that was saved", (repo) => repo.git("rm", "-qf", "mine")],
  ])("saves a file that a partial clone wrote itself, and was also promised: %s", async (_, finish) => {
    const origin = Repo.init();
    origin.commit("first", { top: "top\n", "elsewhere/theirs": "the same\n" });
    origin.git("config", "uploadpack.allowFilter", "true");
    const repo = Repo.clone(`file://${origin.path}`, "--filter=blob:none", "--sparse");
    const store = new TestStore();
    await store.backup(repo);
    repo.commit("unrelated", { own: "own\n" });
    expect((await store.backup(repo)).kind).toBe("incremental");
    put(join(repo.path, "mine"), "the same\n");
    repo.git("add", "mine");
    finish(repo);
    await store.backup(repo);
    expect(allObjectsOf(await store.restore())).toContain(origin.id("HEAD:elsewhere/theirs"));
    repo.git("gc", "-q");
    expect((await store.backup(repo)).kind).toBe("unchanged");
  });

  it("saves a partial clone's new work though an old tree is damaged, and begins anew once that is mended", async () => {
    const origin = Repo.init();
    for (const name of ["a", "b", "c"]) origin.commit(name, { [`${name}/file`]: name });
    origin.git("config", "uploadpack.allowFilter", "true");
    const [repo, store] = [Repo.clone(`file://${origin.path}`, "--filter=blob:none"), new TestStore()];
    await store.backup(repo);
    const tree = repo.id("HEAD~2^{tree}");
    const [[pack, offset]] = readdirSync(repo.file("objects/pack"))
      .filter((name) => name.endsWith(".idx"))
      .map((name) => repo.file(`objects/pack/${name}`))
      .flatMap((index) => {
        const line = new RegExp(`^(\\d+) ${tree}`, "m").exec(repo.run(["show-index"], readFileSync(index)));
        return line ? [[index.replace(/idx$/, "pack"), Number(line[1])]] : [];
      });
    const sound = readFileSync(pack);
    flipByte(pack, offset + 8);
    const own = repo.commit("own", { own: "own\n" });
    const saved = await store.backup(repo);
    expect([saved.kind, saved.skipped.length, (await store.restore()).id()]).toEqual(["incremental", 1, own]);
    await store.backup(repo, { acceptMissing: true });
    expect((await store.backup(repo)).skipped).toHaveLength(1);
    writeFileSync(pack, sound);
    expect(await store.backup(repo)).toMatchObject({ kind: "full", skipped: [] });
  });

  it("goes on with a partial clone that has lost a saved file, and accepts no later loss", async () => {
    const origin = Repo.standard();
    origin.git("config", "uploadpack.allowFilter", "true");
    const [repo, store] = [Repo.clone(`file://${origin.path}`, "--filter=blob:none"), new TestStore()];
    for (const text of ["1\n", "2\n"]) repo.commit("own", { own: text });
    await store.backup(repo);
    const lost = repo.id("HEAD^:own");
    rmSync(repo.file(`objects/${lost.slice(0, 2)}/${lost.slice(2)}`));
    expect(await store.backup(repo, { acceptMissing: true })).toMatchObject({
      kind: "unchanged",
      skipped: [],
    });
    repo.commit("own", { own: "3\n" });
    expect((await store.backup(repo)).skipped).toHaveLength(1);
    expect(allObjectsOf(await store.restore())).toEqual(expect.arrayContaining([lost, repo.id("HEAD:own")]));
  });
});

describe("submodules", () => {
  function withSubmodules() {
    const inner = Repo.standard();
    const outer = Repo.standard();
    outer.git("submodule", "add", "-q", inner.path, "inner");
    outer.commit("nest");
    const repo = Repo.standard();
    repo.git("submodule", "add", "-q", "--name", "a/name", outer.path, "lib/outer");
    repo.git("submodule", "update", "-q", "--init", "--recursive");
    new Repo(join(repo.path, "lib/outer")).commit("never pushed");
    // One that was there before it was added keeps its .git folder.
    repo.git("clone", "-q", inner.path, "embedded");
    repo.git("submodule", "add", "-q", inner.path, "embedded");
    repo.commit("modules");
    for (const origin of [inner, outer]) rmSync(origin.path, { recursive: true });
    return repo;
  }

  it("brings them back with their files, nested and embedded ones too", async () => {
    const repo = withSubmodules();
    const copy = await backedUpAndRestored(repo);
    expect([copy.saved.skipped, status(copy)]).toEqual([[], ""]);
    expect(copy.git("submodule", "status", "--recursive")).toBe(
      repo.git("submodule", "status", "--recursive"),
    );
    expect(readFileSync(join(copy.path, "lib/outer/inner/dir/one.txt"), "utf8")).toBe("one\n");
    copy.git("submodule", "foreach", "--recursive", "git fsck && git diff --quiet HEAD");
    expect((await drill({ store: copy.store.path })).verdict).toBe("good");
    expect(
      existsSync((await copy.store.restore({ bare: true })).file("modules/a/name/modules/inner/HEAD")),
    ).toBe(true);
  });

  it("saves those of another work tree", async () => {
    const repo = Repo.standard();
    repo.git("submodule", "add", "-q", Repo.standard().path, "lib");
    repo.commit("module");
    const linked = new Repo(newPath("linked"));
    repo.git("worktree", "add", "-q", linked.path);
    linked.git("submodule", "update", "-q", "--init");
    const id = new Repo(join(linked.path, "lib")).commit("only here");
    linked.git("update-ref", "refs/worktree/keep", linked.git("commit-tree", "-m", "kept", "HEAD^{tree}"));
    const copy = await backedUpAndRestored(repo);
    expect(copy.result.warnings).toEqual([
      expect.stringContaining("refs/worktree/keep"),
      expect.stringContaining("modules/other-work-trees/linked/lib"),
    ]);
    expect(copy.git("--git-dir", copy.file("modules/other-work-trees/linked/lib"), "rev-parse", "HEAD")).toBe(
      id,
    );
  });

  it("saves one that is not checked out, and lists one that is gone", async () => {
    const repo = withSubmodules();
    repo.git("submodule", "deinit", "-q", "-f", "lib/outer");
    rmSync(join(repo.path, "embedded/.git"), { recursive: true });
    const copy = await backedUpAndRestored(repo);
    expect(copy.saved.skipped).toEqual([
      { name: "embedded", reason: expect.stringContaining(repo.id("HEAD:embedded")) },
    ]);
    expect(status(copy)).toBe("");
    copy.git("--git-dir", copy.file("modules/a/name"), "cat-file", "-e", repo.id("HEAD:lib/outer"));
  });
});

describe("secrets", () => {
  it("leaves them out with a warning, and keeps the store private", async () => {
    const repo = Repo.standard();
    const settings = {
      "remote.origin.url": "https://user:SECRET@example.com/a.git",
      "remote.origin.pushurl": "https://SECRET@example.com/a.git",
      "remote.ssh.url": "ssh://git:SECRET@example.com/a.git",
      "remote.query.url": "https://example.com/a.git?private_token=SECRET",
      "http.extraHeader": "Authorization: Bearer SECRET",
      "http.https://example.com/.extraheader": "AUTHORIZATION: basic SECRET",
      "http.proxy": "user:SECRET@proxy:8080",
      "url.https://SECRET@example.com/.insteadOf": "ex:",
      "sendemail.smtpPass": "SECRET",
      "include.path": "more",
      "remote.plain.url": "git@example.com:a.git",
    };
    for (const [key, value] of Object.entries(settings)) repo.git("config", key, value);
    put(repo.file("more"), '[remote "split"]\n\turl = "https://u:SEC\\\nRET"@example.com/b\n');
    repo.git("config", "includeIf.onbranch:other.path", "sub/idle");
    for (const name of ["sub/idle", "config.bak"]) put(repo.file(name), "[http]\n\textraHeader = SECRET\n");
    put(repo.file("credentials"), "https://user:SECRET@example.com\n");
    repo.git("update-ref", "-m", "clone: from https://u:SECRET@example.com/", "refs/heads/logged", "HEAD");
    const copy = await backedUpAndRestored(repo);
    expect(copy.saved.warnings).toHaveLength(5);
    expect(copy.saved.warnings[0]).toMatch(/remote.origin.url.*http.extraheader/);
    expect(copy.saved.warnings.join()).not.toContain("SECRET");
    for (const name of copy.store.files()) {
      expect(readFileSync(join(copy.store.path, name)).includes("SECRET"), name).toBe(false);
      expect([modeOf(join(copy.store.path, name)), modeOf(join(copy.store.path, name, ".."))]).toEqual([
        0o600, 0o700,
      ]);
    }
    const urls = ["origin", "ssh", "split", "plain"].map((name) => copy.git("config", `remote.${name}.url`));
    expect(urls).toEqual([
      "https://example.com/a.git",
      "ssh://git@example.com/a.git",
      "https://example.com/b",
      "git@example.com:a.git",
    ]);
  });
});
