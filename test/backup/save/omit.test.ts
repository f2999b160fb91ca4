import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { backup, backupMany, copy, drill, forget, restore } from "../../../src/index.js";
import { newFolder, newPath, put } from "../../support/files.js";
import { addLfsFile, allObjectsOf, BULK, bulkyProject, forkOf, lfsPointer } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { hosted, startHttpServer } from "../../support/git-servers.js";
import { gitbale } from "../../support/gitbale.js";
import { has } from "../../support/programs.js";
import { everythingIn } from "../../support/store-contents.js";
import { keysFor, TestStore } from "../../support/stores.js";

const SECRET = "hunter2";
const omit = ["refs/pull"];
const slow = { tags: "slow" };
const kindsOf = ({ findings }) => findings.map(({ kind }) => kind).sort();

/** A checkout in which only `refs/pull/1/head`, HEAD's reflog and ORIG_HEAD lead to the secret. */
function leaky(repo = Repo.init()) {
  repo.commit("first");
  repo.git("checkout", "-q", "--detach");
  repo.git(
    "update-ref",
    "--create-reflog",
    "refs/pull/1/head",
    repo.commit(`add ${SECRET}`, { key: SECRET, empty: "" }),
  );
  repo.git("update-ref", "ORIG_HEAD", "HEAD");
  repo.git("checkout", "-q", "main");
  return repo;
}

it("leaves out the refs, and what leads to their objects", async () => {
  const [repo, store] = [leaky(), new TestStore()];
  const amended = repo.commit("amended away", { ".keep": "" });
  repo.git("reset", "-q", "--hard", "HEAD~");
  // Only HEAD's reflog has the next commit, which is no child of the omitted one and yet has its file.
  repo.git("checkout", "-q", "--detach");
  repo.commit("again", { other: SECRET });
  repo.git("checkout", "-q", "main");
  repo.git("symbolic-ref", "refs/heads/alias", "refs/pull/1/head");
  // Neither branch may hide the namespace from the pattern, and only the first is omitted with it.
  for (const name of ["pull", "refs/pull"]) repo.git("update-ref", `refs/heads/${name}`, "main");
  repo.git("update-server-info");
  expect(await store.backup(repo, { omit: ["pull"] })).toMatchObject({
    skipped: [],
    findings: [
      { kind: "left-out" },
      { subject: "reflogs", message: expect.stringContaining(" 4 reflog entries") },
    ],
  });
  expect(everythingIn(store)).not.toContain(SECRET);
  const restored = await store.restore();
  expect(restored.fsck().refs()).toBe(`${repo.id()} refs/heads/main\n${repo.id()} refs/heads/refs/pull\n`);
  expect(readFileSync(restored.file("info/refs"), "utf8")).toBe(restored.refs().replaceAll(" ", "\t"));
  expect([restored.git("reflog", "--format=%H"), kindsOf(restored.result)]).toEqual([
    expect.stringContaining(amended),
    ["left-out", "left-out"],
  ]);
});

it.each([false, true])(
  "begins a new chain once, and warns if the pattern is dropped (encrypted: %s)",
  slow,
  async (isEncrypted) => {
    const [repo, store, [keys, identities]] = [
      Repo.clone(leaky().path, "--mirror"),
      new TestStore(),
      await keysFor(isEncrypted),
    ];
    for (const number of [2, 3, 4]) repo.git("update-ref", `refs/pull/${number}/head`, "main");
    await store.backup(repo, keys);
    const first = await store.backup(repo, { ...keys, omit });
    expect([first.kind, kindsOf(first)]).toEqual([
      "full",
      ["left-out", "newly-omitted", ...(isEncrypted ? ["refs-gone"] : [])],
    ]);
    expect(readFileSync(store.manifestPath(first), "utf8")).not.toContain("pull");
    repo.git("update-ref", "refs/pull/5/head", "main");
    expect(await store.backup(repo, { ...keys, omit })).toMatchObject({
      kind: "unchanged",
      findings: [{ kind: "left-out", isNew: false }],
    });
    expect((await forget({ store: store.path, keepLast: 1 })).kept).toHaveLength(isEncrypted ? 2 : 1);
    if (!isEncrypted) expect(everythingIn(store)).not.toContain(SECRET);
    expect((await store.drill({ ...identities, against: repo.path })).verdict).toBe("good");
    repo.git("branch", "new");
    expect((await store.drill({ ...identities, against: repo.path })).verdict).toBe("different");

    expect(await store.backup(repo, keys)).toMatchObject({
      kind: "incremental",
      findings: [{ kind: "no-longer-omitted" }],
    });
    expect((await store.backup(repo, keys)).findings).toEqual([]);
    expect((await store.restore(identities)).fsck().refs()).toBe(repo.refs());
    expect((await store.backup(repo, { ...keys, omit })).kind).toBe("full");
  },
);

it("protects the last snapshot from a real loss, and from a pattern that leaves no ref", slow, async () => {
  const [repo, store] = [Repo.clone(leaky().path, "--mirror"), new TestStore()];
  for (const number of [2, 3, 4]) repo.git("update-ref", `refs/pull/${number}/head`, "main");
  for (const name of ["a", "b"]) repo.git("branch", name);
  const night = async (pattern) => kindsOf(await store.backup(repo, { omit: [pattern] }));
  await night("refs/pull");
  repo.git("branch", "-D", "a", "b");
  expect(await night("refs/pull/*")).toContain("refs-gone");
  expect(await night("refs/*")).toEqual(expect.arrayContaining(["all-omitted", "refs-gone"]));
  expect((await forget({ store: store.path, keepLast: 1 })).removed).toEqual([]);
});

it("leaves out the LFS files that only omitted refs name", slow, async () => {
  const [repo, store] = [Repo.init(), new TestStore()];
  for (const text of ["common file", SECRET, "unnamed file"]) addLfsFile(repo, text);
  repo.commit("first", { "a.bin": lfsPointer("common file") });
  repo.git("checkout", "-q", "-b", "leak");
  repo.commit("more", { "b.bin": lfsPointer(SECRET), "c.bin": lfsPointer("common file") });
  repo.git("checkout", "-q", "main");
  expect((await store.backup(repo, { omit: ["leak"] })).skipped).toEqual([]);
  const all = everythingIn(store);
  expect(["common file", SECRET, "unnamed file"].map((text) => all.includes(text))).toEqual([
    true,
    false,
    true,
  ]);
  const tree = repo.file(`objects/${repo.id("leak^{tree}").replace(/^../, "$&/")}`);
  rmSync(tree);
  put(tree, "damaged");
  expect(kindsOf(await store.backup(repo, { omit: ["leak"] }))).toContain("not-saved");
});

it("omits the stash, a broken ref and a moved tag without reporting a loss", slow, async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  for (const text of [SECRET, "later"]) {
    put(join(repo.path, "story"), text);
    repo.git("stash", "-q");
  }
  repo.git("tag", "nightly", "HEAD~");
  await store.backup(repo);
  repo.git("tag", "-f", "nightly");
  put(repo.file("refs/heads/empty"), "");
  put(repo.file("refs/heads/dangling"), `${"1".repeat(40)}\n`);
  const result = await store.backup(repo, { omit: ["stash", "nightly", "empty", "dangling"] });
  expect(new Set(kindsOf(result))).toEqual(new Set(["damaged-repository", "left-out", "newly-omitted"]));
  await forget({ store: store.path, keepLast: 1 });
  expect(everythingIn(store)).not.toContain(SECRET);
});

it("saves no work tree that is on an omitted ref, or merging one", slow, async () => {
  const [repo, store] = [leaky(), new TestStore()];
  const night = async (patterns) => {
    const { skipped } = await store.backup(repo, { omit: patterns, uncommitted: true });
    expect([everythingIn(store).includes(SECRET), (await store.drill()).repositories[0].damage]).toEqual([
      false,
      [],
    ]);
    return skipped.map(({ name }) => name);
  };
  repo.commit("second");
  const linked = new Repo(newPath());
  repo.git("worktree", "add", "-q", "--detach", linked.path);
  linked.git("checkout", "-q", "-m", "refs/pull/1/head");
  linked.git("reset", "-q", "--hard", `HEAD^{/${SECRET}}`);
  linked.git("checkout", "-q", "main~");
  put(repo.file("COMMIT_EDITMSG"), `add ${SECRET}\n`);
  expect(await night(omit)).toEqual([]);
  expect(existsSync((await store.restore()).file("ORIG_HEAD"))).toBe(false);
  repo.git("merge", "-q", "--squash", "refs/pull/1/head");
  expect(await night(omit)).toEqual(["uncommitted work"]);
  repo.git("reset", "-q", "--hard");
  repo.git("merge", "-q", "--no-commit", "refs/pull/1/head");
  expect(await night(omit)).toEqual(["uncommitted work"]);
  repo.git("merge", "--abort");
  repo.git("checkout", "-q", "-b", "leak", "refs/pull/1/head");
  repo.git("worktree", "add", "-q", "-f", newPath(), "leak");
  expect(await night([...omit, "leak"])).toEqual(["uncommitted work"]);
  expect((await store.restore()).git("symbolic-ref", "HEAD")).toBe("refs/heads/leak");
});

it("goes on with the same chain in a copy under new keys", slow, async () => {
  const [repo, from, to, [keys]] = [leaky(), new TestStore(), new TestStore(), await keysFor(true)];
  const saved = await from.backup(repo, { omit });
  await copy({ from: from.path, to: to.path, ...keys });
  expect(to.manifest(saved).omitted).not.toEqual(from.manifest(saved).omitted);
  expect((await to.backup(repo, { ...keys, omit })).kind).toBe("unchanged");
});

it("works for a tar file", slow, async () => {
  const [store, destination, repo] = [newPath("backup.tar"), newPath(), leaky()];
  await backup({ store, repository: repo.path, omit: ["pull/*"] });
  await restore({ store, destination });
  expect(allObjectsOf(new Repo(destination))).toEqual(repo.reachable("main"));
});

it("lets forks share what they keep, and borrow no bundle with more", slow, async () => {
  const [project, root, store] = [leaky(bulkyProject()), newFolder(), new TestStore()];
  for (const name of ["a", "b"])
    project.git("push", "-q", forkOf(project, root, name).path, "refs/pull/1/head");
  forkOf(project, root, "c");
  const night = (more = {}) => backupMany({ store: store.path, scan: [root], jobs: 1, ...more });
  await night();
  expect(kindsOf(await night({ omit }))).not.toContain("nothing-matched");
  await forget({ store: store.path, keepLast: 1 });
  expect([everythingIn(store).includes(SECRET), store.size() < 2 * BULK]).toEqual([false, true]);
  const idle = async () => (await night({ omit: [...omit, "typo"] })).findings.filter(({ isNew }) => isNew);
  expect([await idle(), await idle()]).toMatchObject([[{ kind: "nothing-matched", repository: null }], []]);
});

it("tells once of a pattern that matches nothing, refuses an empty one, and stays in a remedy", slow, () => {
  const [repo, store] = [Repo.standard(), newPath()];
  const run = (pattern) => gitbale(["backup", "-q", store, repo.path, "--omit", pattern]);
  expect([run("typo"), run("typo"), run("")]).toMatchObject([
    { status: 0, err: expect.stringContaining("typo") },
    { status: 0, err: "" },
    { status: 2 },
  ]);
  put(repo.file("refs/heads/empty"), "");
  expect(run("typo").err).toMatch(/gitbale backup .* --omit typo .*--accept-missing/);
  rmSync(repo.file("refs/heads/empty"));
  expect(gitbale(["backup", store, repo.path, "--omit", "main", "--uncommitted"])).toMatchObject({
    status: 3,
    err: expect.not.stringContaining("--accept-missing"),
  });
});

describe.runIf(has("lighttpd", "openssl"))("from a URL", slow, () => {
  let server: Awaited<ReturnType<typeof startHttpServer>>;
  beforeAll(async () => {
    server = await startHttpServer();
  });
  afterAll(() => server.stop());

  it.each(["", "/old"])("never fetches the omitted refs, nor their tags (server at '%s')", async (place) => {
    const [source, store] = [leaky(), new TestStore()];
    const repo = hosted(server.root, source, { name: `omit${place.length}` });
    const repository = `${server.plain}${place}/${repo.name}.git`;
    const night = (more = {}) => backup({ store: store.path, repository, ...more });
    await night();
    const patterns = { omit: [...omit, "private"] };
    source.git("tag", "-a", "-m", SECRET, "private");
    repo.update();
    expect((await night(patterns)).kind).toBe("full");
    source.commit("second");
    source.git("tag", "-f", "-a", "-m", SECRET, "private");
    repo.update();
    expect((await night(patterns)).kind).toBe("incremental");
    await forget({ store: store.path, keepLast: 1 });
    expect(everythingIn(store)).not.toContain(SECRET);
    expect((await drill({ store: store.path, against: repository })).verdict).toBe("good");
    await night();
    expect((await store.restore()).fsck().refs()).toBe(repo.refs());
  });
});
