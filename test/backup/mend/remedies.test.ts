// @module-tag slow
/** Each command that a mend suggests is pasted into a shell, in another folder, for a repository with an awkward path. */
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, realpathSync, renameSync, rmSync } from "node:fs";
import { delimiter, join, relative } from "node:path";
import { expect, it } from "vitest";
import { mend } from "../../../src/index.js";
import { fileOf, newFolder, put } from "../../support/files.js";
import { withLfsFiles } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { gitbale, programsFolder } from "../../support/gitbale.js";
import { empty, mended, withNewerWork } from "../../support/mending.js";
import { has } from "../../support/programs.js";
import { keysFor, TestStore } from "../../support/stores.js";

function moved(repo) {
  const path = join(newFolder(), "it's a $repo");
  renameSync(repo.path, path);
  return new Repo(path);
}

async function awkward() {
  const { repo, store } = await withNewerWork();
  return { repo: moved(repo), store };
}

function paste(text, input?) {
  const env = { ...process.env, PATH: programsFolder() + delimiter + process.env.PATH };
  execFileSync("sh", ["-c", /`([^`]+)`/.exec(text)[1]], { cwd: newFolder(), env, input, stdio: "pipe" });
}

function pasteRemedies({ findings }) {
  const withRemedy = findings.filter(({ remedy }) => remedy);
  expect(withRemedy).not.toEqual([]);
  for (const { message } of withRemedy) paste(message);
}

it("gives up what only a reflog or the index needs, and lists each loss once", async () => {
  const { repo, store } = await awkward();
  const [commit, blob] = [repo.id(), repo.id(":staged")];
  repo.git("reset", "-q", "--soft", "HEAD~");
  for (const path of [repo.loosePath(commit), repo.loosePath(blob), `${repo.path}/staged`]) rmSync(path);
  const result = await mended(repo, store);
  expect(result).toMatchObject({
    skipped: [],
    warnings: [],
    lost: [{}, {}],
    findings: result.lost.map(({ id }) => ({ kind: "missing-object", severity: "loss", id })),
  });
  pasteRemedies(result);
  expect((await mended(repo.fsck(), store)).findings).toEqual([]);
});

it("takes a lost object from another clone", async () => {
  const { repo, store } = await awkward();
  const bundle = repo.bundle();
  rmSync(repo.loosePath(repo.id("HEAD~:story")));
  const { status, err } = gitbale(["mend", repo.path, "--from", store.path]);
  expect(status).toBe(3);
  paste(err, bundle);
  repo.fsck();
});

it.each([
  ["merge", "MERGE_HEAD"],
  ["cherry-pick", "CHERRY_PICK_HEAD"],
  ["rebase", "rebase-merge/onto"],
])("ends a %s of a linked work tree", async (command, name) => {
  const { repo, store } = await awkward();
  const linked = new Repo(join(newFolder(), "linked tree"));
  repo.git("worktree", "add", "-q", linked.path, "side");
  linked.commit("clash");
  expect(() => linked.git(command, "main")).toThrow();
  empty(join(linked.git("rev-parse", "--absolute-git-dir"), name));
  const result = await mended(repo, store);
  expect(result.findings).toMatchObject([{ kind: "not-mended", subject: result.skipped[0].name }]);
  pasteRemedies(result);
  expect((await mended(repo, store)).findings).toEqual([]);
});

it("moves a branch forward that has lost its loose file", async () => {
  const { repo, store } = await awkward();
  const newest = repo.id();
  rmSync(repo.file("refs/heads/main"));
  pasteRemedies(await mended(repo, store));
  expect(repo.id()).toBe(newest);
});

it("puts a branch back on a commit that has turned up", async () => {
  const [work, store] = [Repo.standard(), new TestStore()];
  const repo = moved(Repo.clone(work.path, "--bare"));
  await store.backup(repo);
  const newer = work.commit("newer");
  work.git("push", "-q", repo.path, "main");
  empty(repo.loosePath(newer));
  await mended(repo, store);
  pasteRemedies(await mended(repo, fileOf(work.bundle())));
  expect(repo.id()).toBe(newer);
});

const LOG_DAMAGE = {
  removed: (path) => rmSync(path),
  emptied: empty,
  zeroed: (path) => put(path, Buffer.alloc(300)),
  "cut in its last line": (path) => put(path, readFileSync(path, "utf8").replace(/.{60}\n$/, "")),
};

it.each([
  ["removed", 1],
  ["removed", 2],
  ["emptied", 3],
  ["zeroed", 2],
  ["cut in its last line", 2],
])("lists every stash again if the log is %s (%i), and no step loses one", async (damage, count) => {
  const { repo, store } = await awkward();
  const ids = Array.from(
    { length: count },
    (_, i) => put(`${repo.path}/story`, `${i}`) && repo.git("stash") && repo.id("stash"),
  );
  LOG_DAMAGE[damage](repo.file("logs/refs/stash"));
  const listed = () => repo.git("stash", "list", "--format=%H").split("\n");
  for (const { message } of (await mended(repo, store)).findings) {
    paste(message);
    expect(repo.refs()).toContain(ids.at(-1));
  }
  expect([listed()[0], listed().sort()]).toEqual([ids.at(-1), ids.toSorted()]);
  expect((await mended(repo.fsck(), store)).findings).toEqual([]);
});

it("deepens a clone that is shallow again", async () => {
  const [repo, store] = [moved(Repo.clone(`file://${Repo.standard().path}`, "--depth=1")), new TestStore()];
  await store.backup(repo);
  rmSync(repo.file("shallow"));
  pasteRemedies(await mended(repo, store));
  expect(existsSync(repo.fsck().file("shallow"))).toBe(false);
});

it("mends a lender from a store that was named by a relative path", async () => {
  const [lender, store] = [moved(Repo.standard()), new TestStore()];
  const repo = Repo.clone(lender.path, "--shared");
  await store.backup(repo);
  empty(lender.loosePath(lender.id("HEAD~:story")));
  pasteRemedies(await mend({ repository: repo.path, from: [relative(".", store.path)] }));
  lender.fsck();
});

it("ties a linked work tree to its Git folder again", async () => {
  const { repo, store } = await awkward();
  const linked = join(newFolder(), "linked");
  repo.git("worktree", "add", "-q", linked);
  empty(repo.file("worktrees/linked/gitdir"));
  const [{ message }] = (await mended(repo, store)).findings;
  paste(message.replace(/`$/, ` ${linked}\``));
  expect(repo.git("worktree", "list")).toContain(linked);
});

it.runIf(has("git-lfs"))("fetches LFS files from a remote of any name", async () => {
  const origin = withLfsFiles(1);
  const repo = moved(Repo.clone(`file://${origin.path}`, "--bare", "--origin=upstream"));
  const bundle = fileOf(repo.bundle());
  pasteRemedies(await mended(repo, bundle));
  expect((await mended(repo, bundle)).findings).toEqual([]);
});

it.each([
  ["are still there", false, false],
  ["were pruned", true, false],
  ["only an encrypted store has", true, true],
])("brings back refs that went with packed-refs, whose objects %s", async (_, isPruned, isEncrypted) => {
  const [repo, store] = [moved(Repo.standard()), new TestStore()];
  const [encrypting, key] = await keysFor(isEncrypted);
  repo.git("tag", "-a", "-m", "one", "v1", "HEAD~");
  repo.git("tag", "light");
  repo.git("pack-refs");
  await store.backup(repo, encrypting);
  const refs = repo.refs();
  rmSync(repo.file("packed-refs"));
  if (isPruned) repo.git("prune");
  pasteRemedies(await mended(repo, store, key));
  expect(repo.fsck().refs()).toBe(refs);
});

it.runIf(has("git-annex")).each(["lost", "damaged"])(
  "leaves a %s annexed file to the steps of the manual",
  async (how) => {
    const [repo, store] = [Repo.standard(), new TestStore()];
    const [file, copy] = [join(repo.path, "big.iso"), join(newFolder(), "copy")];
    repo.git("annex", "init", "-q");
    put(file, "content\n");
    repo.git("annex", "add", "-q", "big.iso");
    repo.git("commit", "-qm", "annexed");
    await store.backup(repo);
    execFileSync("chmod", ["-R", "u+w", repo.file("annex")]);
    (how === "lost" ? rmSync : empty)(realpathSync(file));
    expect((await mend({ repository: repo.path, from: [store.path] })).files).toEqual([]);
    expect(gitbale(["restore", store.path, copy]).status).toBe(0);
    expect(() => repo.git("annex", "fsck", "big.iso")).toThrow();
    repo.git("annex", "reinject", fileOf(readFileSync(join(copy, "big.iso"))), "big.iso");
    expect(readFileSync(file, "utf8")).toBe("content\n");
    execFileSync("chmod", ["-R", "u+w", repo.file("annex")]);
  },
);
