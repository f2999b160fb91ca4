import { hash } from "node:crypto";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, describe, expect, it } from "vitest";
import { backupMany, copy, forget, snapshots } from "../../../src/index.js";
import { flipByte, newFolder, newPath, noise, put } from "../../support/files.js";
import { isGreen, kindsOf, pasted } from "../../support/findings.js";
import { addLfsFile, withLfsFiles } from "../../support/forge.js";
import { Repo, reftableGit } from "../../support/git.js";
import { gitbale } from "../../support/gitbale.js";
import { launch } from "../../support/launcher.js";
import { has } from "../../support/programs.js";
import { quickSample } from "../../support/quick-sample.js";
import { keysFor, TestStore } from "../../support/stores.js";

/** A store that has one snapshot of `repo`. */
async function afterFirstNight(repo, isEncrypted = false, options = {}) {
  const [store, [recipients, identities]] = [new TestStore(), await keysFor(isEncrypted)];
  const night = (more = {}) => store.backup(repo, { ...recipients, ...options, ...more });
  const survivors = async () => {
    await forget({ store: store.path, keepLast: 1 });
    return (await snapshots({ store: store.path })).snapshots.map(({ id }) => id);
  };
  return { store, night, survivors, identities, first: await night() };
}

function addAnnexed(repo, key, content) {
  return put(repo.file(`annex/objects/Ab/Cd/${key}/${key}`), content);
}

quickSample(describe, [false, true])("since the last backup (encrypted: %s)", (isEncrypted) => {
  it("a rewritten default branch or tag is a warning once, and any other branch is not", async () => {
    const repo = Repo.standard();
    repo.git("tag", "v1");
    repo.git("checkout", "-q", "-b", "topic");
    repo.commit("draft");
    const { night } = await afterFirstNight(repo, isEncrypted);
    repo.git("commit", "-q", "--amend", "-m", "better");
    repo.git("branch", "-f", "main");
    expect((await night()).findings).toEqual([]);
    repo.git("branch", "-f", "main", "HEAD~2");
    repo.git("tag", "-f", "v1");
    expect((await night()).findings.map(({ kind, subject }) => `${kind} ${subject}`)).toEqual([
      "ref-rewritten refs/tags/v1",
      "ref-rewritten refs/heads/main",
    ]);
    expect((await night()).findings).toEqual([]);
  });

  it("each history that another has replaced keeps its last snapshot, though its objects linger", async () => {
    const [a, b] = [Repo.standard(), Repo.standard()];
    const repo = Repo.clone(a.path, "--bare");
    const { night, survivors, first } = await afterFirstNight(repo, isEncrypted);
    b.git("push", "-q", "-f", repo.path, "main");
    const second = await night();
    a.git("push", "-q", "-f", repo.path, "main");
    const third = await night();
    expect([second, third].map(kindsOf)).toEqual([["history-replaced"], ["history-replaced"]]);
    const last = await night();
    expect(await survivors()).toEqual([first.id, second.id, last.id]);
    expect([pasted(second.findings[0].message), await survivors()]).toEqual([0, [second.id, last.id]]);
  });

  it.each([
    ["MD5E", (content) => `MD5E-s3000--${hash("md5", content)}.dat`],
    ["SHA1", (content) => `SHA1-s3000--${hash("sha1", content)}`],
    ["SHA3_256E", (content) => `SHA3_256E-s3000--${hash("sha3-256", content)}.tar.gz`],
    ["WORM", () => "WORM-s3000-m1700000000--scan.dat"],
  ])(
    "an annexed file with a %s key that has changed or gone is a loss, and its good copy stays",
    async (_, keyOf) => {
      const [repo, content] = [Repo.standard(), noise(3000)];
      const path = addAnnexed(repo, keyOf(content), content);
      put(repo.file("refs/heads/broken"), "");
      const { night, survivors, first } = await afterFirstNight(repo, isEncrypted);
      const annexLosses = async () => kindsOf(await night()).filter((kind) => kind.includes("annexed"));
      for (const damage of [() => flipByte(path, 9), () => put(path, content.subarray(0, 1000))]) {
        damage();
        expect(await annexLosses()).toEqual(["damaged-annexed-file"]);
      }
      rmSync(path);
      for (const _ of ["first night", "second night"])
        expect(await annexLosses()).toEqual(["missing-annexed-file"]);
      await night({ acceptMissing: true });
      expect([isGreen(await night()), await survivors()]).toEqual([true, expect.arrayContaining([first.id])]);
      put(path, content);
      await night();
      expect(await survivors()).toHaveLength(1);
    },
  );

  it("a work tree that has gone is a loss with --uncommitted, until Git is told", async () => {
    const [repo, top] = [Repo.standard(), newPath("topic")];
    for (const path of [top, newPath("tidy")]) repo.git("worktree", "add", "-q", path);
    const [saved, plain] = [
      await afterFirstNight(repo, isEncrypted, { uncommitted: true }),
      await afterFirstNight(repo, isEncrypted),
    ];
    repo.git("worktree", "remove", "tidy");
    expect(isGreen(await saved.night())).toBe(true);
    rmSync(top, { recursive: true });
    expect([kindsOf(await plain.night()), kindsOf(await plain.night())]).toEqual([["work-tree-gone"], []]);
    await saved.night();
    const loss = (await saved.night()).findings.find(({ kind }) => kind === "missing-work-tree");
    expect([pasted(loss.message), isGreen(await saved.night())]).toEqual([0, true]);
  });

  it("a work tree that has lost its entry in the Git folder is a loss whose snapshot stays", async () => {
    const [repo, top] = [Repo.standard(), newPath("topic")];
    repo.git("worktree", "add", "-q", top);
    const { night, survivors, first } = await afterFirstNight(repo, isEncrypted, { uncommitted: true });
    rmSync(repo.file("worktrees/topic"), { recursive: true });
    const link = newPath("link");
    symlinkSync(repo.path, link);
    expect([kindsOf(await night({ repository: link, name: first.name })), kindsOf(await night())]).toEqual([
      ["file-gone", "missing-work-tree"],
      ["missing-work-tree"],
    ]);
    repo.git("worktree", "add", "-q", "--detach", newPath("topic"));
    const last = await night();
    expect([isGreen(last), await survivors()]).toEqual([true, [first.id, last.id]]);
  });

  it("a lost entry keeps the snapshot also if the next backup saves no uncommitted work", async () => {
    const repo = Repo.standard();
    repo.git("worktree", "add", "-q", newPath("topic"));
    const { night, survivors, first } = await afterFirstNight(repo, isEncrypted, { uncommitted: true });
    rmSync(repo.file("worktrees/topic"), { recursive: true });
    expect(kindsOf(await night({ uncommitted: false }))).toContain("file-gone");
    await night();
    expect(await survivors()).toContain(first.id);
  });

  it("a ref that has gone without its log is a loss, and a hook is a warning whose snapshot stays", async () => {
    const repo = Repo.standard();
    for (const name of ["lost", "deleted"]) repo.git("branch", name);
    const hook = put(repo.file("hooks/pre-receive"), "#!/bin/sh\n");
    const { night, survivors, first } = await afterFirstNight(repo, isEncrypted);
    repo.git("branch", "-D", "deleted");
    for (const path of [repo.file("refs/heads/lost"), hook]) rmSync(path);
    const result = await night();
    expect([kindsOf(result), result.skipped]).toMatchObject([
      ["broken-ref", "file-gone"],
      [{ name: "refs/heads/lost" }],
    ]);
    expect([pasted(result.skipped[0].reason), (await night()).findings]).toEqual([0, []]);
    expect(await survivors()).toContain(first.id);
  });

  it("a fresh clone that is copied into the Git folder is noticed too", async () => {
    const origin = Repo.standard();
    const repo = Repo.clone(origin.path);
    repo.git("branch", "draft");
    const { night } = await afterFirstNight(repo, isEncrypted);
    origin.commit("newer");
    for (const name of readdirSync(repo.gitDir)) rmSync(join(repo.gitDir, name), { recursive: true });
    cpSync(Repo.clone(origin.path).path, repo.path, { recursive: true });
    expect((await night()).findings.map(({ kind }) => kind)).toContain("refs-gone");
  });

  it("a fresh clone is quiet if every branch was pushed", async () => {
    const origin = Repo.standard();
    const repo = Repo.clone(origin.path);
    repo.git("checkout", "-q", "-b", "pushed");
    repo.commit("pushed");
    repo.git("push", "-q", "origin", "pushed");
    for (const ref of ["refs/remotes/upstream/main", "refs/prefetch/remotes/origin/main"])
      repo.git("update-ref", ref, "HEAD");
    const { night } = await afterFirstNight(repo, isEncrypted);
    rmSync(repo.path, { recursive: true });
    origin.git("clone", "-q", ".", repo.path);
    expect((await night()).findings).toEqual([]);
  });

  it("a fresh clone in which nothing reaches a former HEAD is noticed, though it has the commit", async () => {
    const origin = Repo.standard();
    const repo = Repo.clone(origin.path);
    repo.git("checkout", "-q", "--detach");
    repo.commit("draft");
    const { night } = await afterFirstNight(repo, isEncrypted);
    renameSync(repo.path, `${repo.path}-away`);
    origin.git("clone", "-q", ".", repo.path);
    repo.git("fetch", "-q", "--no-write-fetch-head", `${repo.path}-away`, "HEAD");
    expect((await night()).findings.map(({ kind }) => kind)).toContain("refs-gone");
  });

  it.each([
    ["branch", (repo) => repo.git("branch", "draft")],
    ["commit", (repo) => repo.commit("draft")],
    ["tag", (repo) => repo.git("tag", "draft")],
    ["note", (repo) => repo.git("notes", "add", "-m", "draft")],
    ["ref of the user's own", (repo) => repo.git("update-ref", "refs/archive/old", "HEAD")],
    ["ref named like the stash", (repo) => repo.git("update-ref", "refs/stashes/laptop", "HEAD")],
    ["stash without a log", (repo) => writeFileSync(repo.file("refs/stash"), `${repo.id("HEAD")}\n`)],
    [
      "second remote's commit",
      (repo) => {
        const id = repo.git("commit-tree", "-m", "theirs", "HEAD^{tree}").trim();
        repo.git("update-ref", "refs/remotes/colleague/work", id);
      },
    ],
    [
      "note among many pull requests",
      (repo) => {
        const head = repo.id("HEAD");
        const lines = Array.from({ length: 1001 }, (_, i) => `${head} refs/pull/${i}/head\n`).sort();
        writeFileSync(repo.file("packed-refs"), lines.join(""));
        repo.git("notes", "add", "-m", "draft");
      },
    ],
    ["detached commit", (repo) => [repo.git("checkout", "-q", "--detach"), repo.commit("draft")]],
    ["stash", (repo) => [put(join(repo.path, "story"), "draft"), repo.git("stash", "-q")]],
  ])("a fresh clone that lacks a %s keeps the snapshot from before, and a copy does not", async (_, work) => {
    const origin = Repo.standard();
    const repo = Repo.clone(origin.path);
    work(repo);
    const { night, survivors } = await afterFirstNight(repo, isEncrypted);
    renameSync(repo.path, `${repo.path}-away`);
    cpSync(`${repo.path}-away`, repo.path, { recursive: true });
    const copied = await night();
    expect(copied.findings).toEqual([]);
    rmSync(repo.path, { recursive: true });
    origin.git("clone", "-q", ".", repo.path);
    const { findings, warnings } = await night();
    expect(findings).toContainEqual(
      expect.objectContaining({
        kind: "refs-gone",
        repository: copied.name,
        message: expect.stringContaining(copied.id),
      }),
    );
    expect(warnings).toEqual(findings.map(({ message }) => message));
    const last = await night();
    expect([last.findings, await survivors()]).toEqual([[], [copied.id, last.id]]);
  });

  it.each(["logs/refs/stash", "packed-refs", "config", "index", "hooks/pre-push"])(
    "an emptied %s is a warning whose snapshot stays",
    async (name) => {
      const repo = Repo.standard();
      repo.git("tag", "v1");
      repo.git("pack-refs");
      for (const text of ["older", "newer"]) {
        put(join(repo.path, "story"), text);
        repo.git("stash", "-q");
      }
      put(repo.file("hooks/pre-push"), "#!/bin/sh\n");
      const { night, survivors, first } = await afterFirstNight(repo, isEncrypted);
      put(repo.file(name), "");
      expect((await night()).findings.find(({ kind }) => kind === "file-gone").message).toContain(name);
      expect(kindsOf(await night())).not.toContain("file-gone");
      expect(await survivors()).toContain(first.id);
    },
  );

  it("a ref that has fallen back to its packed value is a loss, and one that was moved without a log is not", async () => {
    const repo = Repo.standard();
    for (const name of ["feat", "unlogged"]) repo.git("branch", name, "HEAD~2");
    repo.git("pack-refs", "--all");
    repo.git("branch", "-f", "feat");
    const { night } = await afterFirstNight(repo, isEncrypted);
    put(repo.file("refs/heads/unlogged"), `${repo.id()}\n`);
    rmSync(repo.file("refs/heads/feat"));
    await night();
    const { findings } = await night();
    expect(findings).toMatchObject([{ kind: "broken-ref", subject: "refs/heads/feat", id: repo.id() }]);
    expect([pasted(findings[0].message), (await night()).findings]).toEqual([0, []]);
    put(repo.file("refs/heads/feat"), `${repo.id("HEAD~")}\n`);
    repo.git("pack-refs", "--all");
    expect((await night()).findings).toEqual([]);
  });

  it("a moved work tree can be repaired, also after the remedy for a locked one that is gone", async () => {
    const [repo, moved, locked] = [Repo.standard(), newPath("moved"), newPath("locked")];
    repo.git("worktree", "add", "-q", moved);
    repo.git("worktree", "add", "-q", "--lock", locked);
    const { night } = await afterFirstNight(repo, isEncrypted, { uncommitted: true });
    renameSync(moved, `${moved}-new`);
    rmSync(locked, { recursive: true });
    const { skipped } = await night();
    const [ofMoved, ofLocked] = [moved, locked].map(
      (top) => skipped.find(({ reason }) => reason.includes(top)).reason,
    );
    expect([ofMoved.split("`")[1], pasted(ofLocked)]).toEqual(["git worktree repair", 0]);
    new Repo(`${moved}-new`).git("worktree", "repair");
    expect((await night()).findings).toEqual([]);
  });

  it("the remedy for a lost refs/stash lists each stash once, however often it is run", async () => {
    const repo = Repo.standard();
    for (const text of ["older", "newer"]) {
      put(join(repo.path, "story"), text);
      repo.git("stash", "-q");
    }
    const stashes = repo.git("stash", "list");
    const { night } = await afterFirstNight(repo, isEncrypted);
    rmSync(repo.file("refs/stash"));
    const [{ reason }] = (await night()).skipped;
    expect([pasted(reason), pasted(reason), repo.git("stash", "list")]).toEqual([0, 128, stashes]);
    expect((await night()).findings).toEqual([]);
  });

  it("an amended commit of a checkout is a warning only if it had been pushed", async () => {
    const repo = Repo.clone(Repo.standard().path);
    repo.commit("draft");
    const { night } = await afterFirstNight(repo, isEncrypted);
    repo.git("commit", "-q", "--amend", "-m", "better");
    expect((await night()).findings).toEqual([]);
    repo.git("update-ref", "refs/remotes/origin/main", "HEAD");
    await night();
    repo.git("commit", "-q", "--amend", "-m", "best");
    expect(kindsOf(await night())).toEqual(["ref-rewritten"]);
  });

  it("an LFS file that has gone or changed is told, and the backup keeps its sound copy", async () => {
    const repo = withLfsFiles(2);
    const { night, store, identities } = await afterFirstNight(repo, isEncrypted);
    rmSync(addLfsFile(repo, "file 0"));
    flipByte(addLfsFile(repo, "file 1"), 0);
    const result = await night();
    expect([kindsOf(result), isGreen(result)]).toEqual([["damaged-lfs-file", "lfs-only-in-backup"], true]);
    expect((await store.restore(identities)).result).toMatchObject({ lfsObjects: 2, skipped: [] });
  });

  it("a second lost stash is not covered by the acceptance of the first", async () => {
    const repo = Repo.standard();
    const loseStash = (text) => {
      for (const content of [text, `${text} on top`]) {
        put(join(repo.path, "story"), content);
        repo.git("stash", "-q");
      }
      rmSync(repo.loosePath(repo.id("stash@{1}:story")));
    };
    loseStash("first");
    const { night, store, identities } = await afterFirstNight(repo, isEncrypted);
    await night({ acceptMissing: true });
    expect(isGreen(await night())).toBe(true);
    loseStash("second");
    expect((await night()).findings.filter(({ severity }) => severity === "loss")).toMatchObject([
      { kind: "missing-object", id: repo.id("stash@{1}") },
    ]);
    expect((await store.drill(identities)).verdict).toBe("incomplete");
  });
});

it("compares with the last snapshot itself where the catalog has no record, and in a copy of the store", async () => {
  const repo = Repo.standard();
  const path = addAnnexed(repo, "WORM-s4--a", "text");
  const { night, store } = await afterFirstNight(repo);
  const second = new TestStore();
  await copy({ from: store.path, to: second.path });
  expect(existsSync(join(second.path, "catalog/sources/repo.json"))).toBe(true);
  rmSync(join(store.path, "catalog/sources"), { recursive: true });
  rmSync(path);
  for (const result of [await night(), await second.backup(repo)])
    expect(result.skipped).toMatchObject([{ name: expect.stringContaining("WORM-s4--a") }]);
});

it.each([
  ["keys-changed", async () => (await keysFor(true))[0]],
  ["not-compared", (store) => rmSync(join(store.path, "catalog/sources"), { recursive: true })],
])("says %s once when it cannot compare, and keeps what was kept for a loss", async (kind, change) => {
  const repo = Repo.standard();
  const path = addAnnexed(repo, "WORM-s4--a", "text");
  const { night, store, survivors, first } = await afterFirstNight(repo, true);
  rmSync(path);
  expect(isGreen(await night())).toBe(false);
  const options = await change(store);
  expect((await night(options)).findings).toMatchObject([
    { kind, message: expect.stringContaining("compares nothing") },
  ]);
  const last = await night(options);
  expect([last.findings, await survivors()]).toEqual([[], [first.id, last.id]]);
});

it.runIf(reftableGit)("has nothing to say of a move to a reftable and back", async () => {
  const repo = new Repo(Repo.standard().path, reftableGit);
  repo.git("pack-refs", "--all");
  const { night } = await afterFirstNight(repo);
  for (const format of ["reftable", "files"]) {
    repo.git("refs", "migrate", `--ref-format=${format}`);
    expect((await night()).findings).toEqual([]);
  }
});

it("names no ref, file or key in the catalog of an encrypted store", async () => {
  const repo = Repo.standard();
  repo.git("tag", "secret-tag");
  repo.git("worktree", "add", "-q", newPath("secret-tree"));
  put(repo.file("hooks/secret-hook"), "");
  const path = addAnnexed(repo, "WORM-s4--secret-file", "text");
  const { night, store } = await afterFirstNight(repo, true, { uncommitted: true });
  rmSync(path);
  await night({ acceptMissing: true });
  for (const file of store.files().filter((name) => /^catalog|\.json$/.test(name)))
    expect(readFileSync(join(store.path, file), "utf8"), file).not.toContain("secret");
});

describe.runIf(has("git-annex"))("git-annex", { tags: "slow" }, () => {
  // Its folders are read-only.
  afterAll(() => void launch("chmod", ["-R", "u+w", process.env.TMPDIR]));

  it.each([false, true])(
    "tells content that it has dropped from content that is lost (encrypted: %s)",
    async (isEncrypted) => {
      const repo = Repo.standard();
      repo.git("annex", "init", "-q");
      const names = ["dropped", "in_journal", "lost"];
      for (const name of names) put(join(repo.path, name), name);
      repo.git("annex", "add", "-q", "--backend=WORM", ".");
      repo.git("commit", "-q", "-m", "annexed");
      const { night } = await afterFirstNight(repo, isEncrypted);
      repo.git("annex", "drop", "-q", "--force", "dropped");
      repo.git("-c", "annex.alwayscommit=false", "annex", "drop", "-q", "--force", "in_journal");
      expect((await night()).skipped).toEqual([]);
      const content = realpathSync(join(repo.path, "lost"));
      launch("chmod", ["u+w", dirname(content)]);
      rmSync(content);
      expect((await night()).skipped).toMatchObject([
        { name: expect.stringContaining(repo.git("annex", "lookupkey", "lost")) },
      ]);
    },
  );

  it.each([
    [false, true],
    [true, true],
    [true, false],
  ])(
    "does not take what fsck has put aside for dropped (encrypted: %s, seen damaged: %s)",
    async (isEncrypted, isSeen) => {
      const [repo, content] = [Repo.standard(), noise(3000)];
      repo.git("annex", "init", "-q");
      put(join(repo.path, "scan"), content);
      repo.git("annex", "add", "-q", ".");
      repo.git("commit", "-q", "-m", "annexed");
      const { night, survivors, first } = await afterFirstNight(repo, isEncrypted);
      const path = realpathSync(join(repo.path, "scan"));
      launch("chmod", ["-R", "u+w", dirname(path)]);
      put(path, content.subarray(0, 1000));
      expect(pasted(isSeen ? (await night()).skipped[0].reason : `\`git -C ${repo.path} annex fsck\``)).toBe(
        1,
      );
      await night();
      const last = await night();
      expect(last.findings).toMatchObject([
        { kind: "missing-annexed-file", message: expect.stringContaining(first.id) },
      ]);
      expect(await survivors()).toEqual([first.id, last.id]);
      repo.git("annex", "reinject", "-q", put(newPath("sound"), content), "scan");
      expect((await night()).skipped).toEqual([]);
      repo.git("annex", "drop", "-q", "--force", "scan");
      expect((await night()).skipped).toEqual([]);
    },
  );
});

it("saves a work tree that was moved without Git, if a scan comes across it", async () => {
  const [root, store] = [newFolder(), new TestStore()];
  const repo = new Repo(join(root, "app"));
  renameSync(Repo.standard().path, repo.path);
  repo.git("worktree", "add", "-q", "../topic");
  renameSync(join(root, "topic"), join(root, "moved"));
  put(join(root, "moved/draft"), "a day's work");
  const night = () => backupMany({ store: store.path, scan: [root], uncommitted: true });
  expect((await night()).findings).toEqual([]);
  expect(readFileSync((await store.restore()).file("linked-work-trees/topic/draft"), "utf8")).toBe(
    "a day's work",
  );
  cpSync(join(root, "moved"), join(root, "second copy"), { recursive: true });
  expect(kindsOf(await night())).toEqual(["missing-work-tree"]);
});

describe("a dead ref", () => {
  const sideCommit = (repo) => {
    const tree = String(repo.run(["mktree"], `100644 blob ${repo.write("blob", "side")}\tside\n`)).trim();
    return repo.git("commit-tree", "-p", "HEAD", "-m", "side", tree);
  };

  it.each([
    ["names a missing commit", () => "1".repeat(40)],
    ["lacks a file", (repo) => [sideCommit(repo), rmSync(repo.loosePath(repo.write("blob", "side")))][0]],
    [
      "names an emptied commit",
      (repo) => [sideCommit(repo)].map((id) => put(repo.loosePath(id), "") && id)[0],
    ],
  ])("that %s stops no other ref, and its remedy removes it", async (_, makeTip) => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const refs = repo.refs();
    put(repo.file("refs/heads/dead"), `${makeTip(repo)}\n`);
    const { status, out } = gitbale(["backup", store.path, repo.path, "--json"]);
    const loss = JSON.parse(out).findings.find(({ kind }) => kind === "broken-ref");
    expect([status, loss.subject, (await store.restore()).fsck().refs()]).toEqual([
      3,
      "refs/heads/dead",
      refs,
    ]);
    expect([pasted(loss.message), (await store.backup(repo)).skipped]).toEqual([0, []]);
  });

  it("may be the one that is checked out", async () => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    repo.git("branch", "sound", "HEAD~");
    rmSync(repo.loosePath(repo.id()));
    expect((await store.backup(repo)).skipped).toMatchObject([{ name: "refs/heads/main" }]);
    expect((await store.restore()).id("sound")).toBe(repo.id("sound"));
  });
});

it("warns when the store that this account has used at a path is not there", async () => {
  const [repo, disk] = [Repo.standard(), newFolder()];
  const night = async () => kindsOf(await new TestStore().backup(repo, { store: join(disk, "git") }));
  expect([await night(), await night()]).toEqual([[], []]);
  cpSync(disk, `${disk}-copy`, { recursive: true });
  renameSync(disk, `${disk}-away`);
  renameSync(`${disk}-copy`, disk);
  expect(await night()).toEqual([]);
  rmSync(disk, { recursive: true });
  mkdirSync(disk);
  expect([await night(), await night()]).toEqual([["store-vanished"], []]);
  rmSync(disk, { recursive: true });
  renameSync(`${disk}-away`, disk);
  expect(await night()).toEqual(["store-vanished"]);
});
