import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { backupMany, copy, drill, forget, restoreAll, retire, snapshots } from "../../src/index.js";
import { newFolder, newPath, put, stateOf } from "../support/files.js";
import { isGreen, kindsOf, pasted } from "../support/findings.js";
import { forgeOf } from "../support/forge.js";
import { Repo } from "../support/git.js";
import { bin } from "../support/gitbale.js";
import { resident } from "../support/resident.js";
import { keysFor, TestStore } from "../support/stores.js";

const scan = (store, root, options = {}) =>
  backupMany({ store: store.path, scan: [root].flat(), jobs: 1, ...options });
const namesOf = ({ repositories }) => repositories.map(({ name }) => name);
const idsIn = async (store) => (await snapshots({ store: store.path })).snapshots.map(({ id }) => id);

describe.each([false, true])("a scan (encrypted: %s)", (isEncrypted) => {
  it("leaves the name with a bare repository when a checkout appears beside it", async () => {
    const [[recipients, identities], store] = [await keysFor(isEncrypted), new TestStore()];
    const { root, repos } = forgeOf("site.git");
    repos[0].git("branch", "only-on-the-server");
    await scan(store, root, recipients);
    repos[0].git("clone", "-q", "--single-branch", ".", join(root, "site"));
    const result = await scan(store, root, recipients);
    expect([namesOf(result), kindsOf(result)]).toEqual([["site@checkout", "site"], ["name-taken"]]);
    expect((await scan(store, root, recipients)).findings).toEqual([]);
    expect((await store.restore({ name: "site", ...identities })).refs()).toBe(repos[0].refs());
    rmSync(repos[0].path, { recursive: true });
    expect(await scan(store, root, recipients)).toMatchObject({
      repositories: [{ name: "site@checkout" }],
      gone: ["site"],
    });
  });

  it("keeps the names with --moved-from, and misses what has not come along", async () => {
    const [[recipients], store, moved] = [await keysFor(isEncrypted), new TestStore(), newPath("new place")];
    const { root } = forgeOf("a", "team/b.git", "c");
    await scan(store, root, recipients);
    cpSync(root, moved, { recursive: true });
    rmSync(join(moved, "c"), { recursive: true });
    const result = await scan(store, moved, { ...recipients, movedFrom: root });
    expect([namesOf(result), kindsOf(result), result.gone]).toEqual([
      ["a", "team/b"],
      ["repository-gone"],
      ["c"],
    ]);
    expect(kindsOf(await scan(store, moved, { ...recipients, movedFrom: root }))).toEqual([
      "option-ignored",
      "repository-gone",
    ]);
  });

  it("gives renamed folders their new names, takes that for no loss, and a restore tells of it", async () => {
    const [[recipients, identities], store] = [await keysFor(isEncrypted), new TestStore()];
    const { root } = forgeOf("old/a", "old/b", "old/c");
    await scan(store, root, recipients);
    renameSync(join(root, "old"), join(root, "new"));
    for (const _ of ["first night", "second night"]) {
      const result = await scan(store, root, recipients);
      expect([namesOf(result), kindsOf(result)]).toEqual([["new/a", "new/b", "new/c"], ["repository-gone"]]);
    }
    const { result } = await store.restore({ name: "old/b", ...identities });
    expect(result.findings).toMatchObject([
      { kind: "repository-renamed", message: expect.stringContaining("new/b") },
    ]);
  });

  it("keeps both histories when two folders swap their names", async () => {
    const [[recipients], store] = [await keysFor(isEncrypted), new TestStore()];
    const { root } = forgeOf("a", "b");
    await scan(store, root, recipients);
    const first = await idsIn(store);
    for (const [from, to] of ["ax", "ba", "xb"]) renameSync(join(root, from), join(root, to));
    expect(kindsOf(await scan(store, root, recipients))).toEqual(["history-replaced"]);
    await scan(store, root, recipients);
    await forget({ store: store.path, keepLast: 1, jobs: 1 });
    expect(await idsIn(store)).toEqual(expect.arrayContaining(first));
  });
});

it("takes a second live copy of a scanned folder for a conflict, which the remedy settles", async () => {
  const [{ root }, store, second] = [forgeOf("team/a"), new TestStore(), newPath("it's new")];
  await scan(store, root);
  cpSync(root, second, { recursive: true });
  const result = await scan(store, second);
  expect([namesOf(result), kindsOf(result)]).toEqual([
    [expect.stringMatching(/^team\/a@/)],
    ["name-conflict"],
  ]);
  expect(await scan(store, second)).toMatchObject({
    repositories: [{ name: namesOf(result)[0] }],
    findings: [],
  });
  expect(kindsOf((await store.restore({ name: "team/a" })).result)).toEqual(["name-taken"]);
  expect(pasted(result.findings[0].message)).toBe(0);
  expect(await scan(store, second)).toMatchObject({ repositories: [{ name: "team/a" }], findings: [] });
});

it("leaves a name with its repository when another of the run wants it, whichever comes first", async () => {
  const [first, second, store] = [forgeOf("a"), forgeOf("a"), new TestStore()];
  await scan(store, first.root);
  const paths = [second, first].map(({ repos }) => repos[0].path);
  for (const choice of [{ scan: [second.root, first.root] }, { repositories: paths }])
    expect(await backupMany({ store: store.path, jobs: 1, ...choice })).toMatchObject({
      repositories: [{ repository: first.repos[0].gitDir }],
      failures: [{ name: "a", code: "REFUSED" }],
    });
});

it("gives a name to another repository once the refusal's command has retired it", async () => {
  const [first, second, store] = [forgeOf("a"), forgeOf("a"), new TestStore()];
  const [{ id }] = (await scan(store, first.root)).repositories;
  expect(pasted((await scan(store, second.root)).failures[0].message)).toBe(0);
  expect(kindsOf(await scan(store, second.root))).toEqual(["history-replaced"]);
  await forget({ store: store.path, keepLast: 1 });
  expect(await idsIn(store)).toContain(id);
});

it("refuses in a dry run a --name that a real run would refuse", async () => {
  const store = new TestStore();
  await store.backup(Repo.standard(), { name: "x" });
  const options = { store: store.path, repositories: [Repo.standard().path], name: "x", dryRun: true };
  expect(await backupMany(options)).toMatchObject({ planned: [], failures: [{ code: "REFUSED" }] });
});

it("misses what has not come along when --moved-from is given a night late", async () => {
  const [{ root }, store, second] = [forgeOf("a", "b"), new TestStore(), newFolder()];
  await scan(store, root);
  renameSync(join(root, "a"), join(second, "a"));
  await scan(store, second);
  expect(kindsOf(await scan(store, second, { movedFrom: root }))).toEqual(["repository-gone"]);
});

it("keeps the spelling that a store has when its disk ignores letter case", async () => {
  const [{ root }, store] = [forgeOf("Site"), new TestStore()];
  await scan(store, root);
  renameSync(join(root, "Site"), join(root, "site"));
  // Such a disk answers to both spellings.
  spawnSync("ln", ["-s", "Site", join(store.path, "repositories/site")]);
  for (const _ of ["first night", "second night"])
    expect(await scan(store, root)).toMatchObject({
      repositories: [{ name: "Site" }],
      failures: [],
      gone: [],
    });
});

describe("repositories that have gone", () => {
  it("are a loss if they are most of a folder, until they are retired or accepted", async () => {
    const [{ root }, store] = [
      forgeOf("x", "y", "z", "disk/a", "disk/b", "disk/c", "other/a", "other/b"),
      new TestStore(),
    ];
    await scan(store, root);
    const remove = (...paths) => {
      for (const path of paths) rmSync(join(root, path), { recursive: true });
    };
    remove("disk/a");
    expect(kindsOf(await scan(store, root))).toEqual(["repository-gone"]);
    remove("disk/b", "other");
    const { skipped, findings } = await scan(store, root);
    expect(skipped.map(({ name }) => name).sort()).toEqual([join(root, "disk"), join(root, "other")]);
    for (const { message } of findings.filter(({ subject }) => subject.startsWith("other/")))
      expect(pasted(message)).toBe(0);
    expect((await scan(store, root)).skipped).toMatchObject([{ name: join(root, "disk") }]);
    await scan(store, root, { acceptMissing: true });
    expect(isGreen(await scan(store, root))).toBe(true);
    remove("x", "y", "z");
    expect((await scan(store, root)).skipped).toMatchObject([{ name: root }]);
  });

  const canMount = spawnSync("unshare", ["-m", "mount", "-t", "tmpfs", "none", newFolder()]).status === 0;
  it.runIf(canMount)("are a loss if a disk has gone with even one", () => {
    const [{ root, repos }, store] = [forgeOf("a", "b"), new TestStore()];
    mkdirSync(join(root, "disk"));
    const args = ["backup", store.path, "--scan", root];
    const script = 'mount -t tmpfs none disk && git clone -q --no-local "$0" disk/c && "$@"';
    expect(
      spawnSync("unshare", ["-m", "sh", "-c", script, repos[0].path, process.execPath, bin, ...args], {
        cwd: root,
      }).status,
    ).toBe(0);
    expect(resident(args).status).toBe(3);
  });

  it("cannot be missed with a damaged record, which is a warning", async () => {
    const [{ root }, store] = [forgeOf("a"), new TestStore()];
    await scan(store, root);
    for (const folder of ["scans", "sources"]) {
      put(join(store.path, "catalog", folder, readdirSync(join(store.path, "catalog", folder))[0]), "");
      expect(kindsOf(await scan(store, root))).toEqual(["damaged-store-file"]);
      expect((await scan(store, root)).findings).toEqual([]);
    }
  });

  it("are marked in a listing and in a restore once they are retired", async () => {
    const [{ root }, store] = [forgeOf("kept", "dropped"), new TestStore()];
    await scan(store, root);
    await retire({ store: store.path, name: "dropped" });
    expect(resident(["snapshots", store.path]).out.match(/^.*retired.*$/gm)).toEqual([
      expect.stringContaining("dropped"),
    ]);
    const { findings } = await restoreAll({ store: store.path, destination: newPath("all"), jobs: 1 });
    expect(findings).toMatchObject([{ kind: "repository-retired", repository: "dropped" }]);
  });
});

it("lists with -n what it would save, what is new and what has gone, and writes nothing", async () => {
  const [{ root }, store] = [forgeOf("a", "b", "c"), new TestStore()];
  const plan = (...args) => resident(["backup", "-n", store.path, ...args]);
  expect([plan(join(root, "a")).out.split(/\s+/, 2), existsSync(store.path)]).toEqual([["new", "a"], false]);
  await scan(store, root);
  renameSync(join(root, "c"), join(root, "d"));
  const before = stateOf(store.path);
  const { status, out } = plan("--scan", root);
  expect([status, out.match(/^\w+ +\w\b/gm).map((line) => line.replace(/ +/, " "))]).toEqual([
    0,
    ["save a", "save b", "new d", "gone c"],
  ]);
  expect(plan(forgeOf("a").repos[0].path).status).toBe(1);
  expect(stateOf(store.path)).toEqual(before);
});

it("orders the snapshots of tar files by their times", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  for (let week = 0; week < 5; week++) {
    const archive = newPath("week.tar");
    repo.commit(`week ${week}`);
    await store.backup(repo, { store: archive });
    expect((await copy({ from: archive, to: store.path })).findings).toEqual([]);
    expect((await store.restore()).id()).toBe(repo.id());
  }
  expect((await drill({ store: store.path, against: repo.path })).verdict).toBe("good");
});

it("keeps the last snapshot of a history that a copy has replaced", async () => {
  const [repo, from, to] = [Repo.standard(), new TestStore(), new TestStore()];
  const { id } = await to.backup(repo);
  rmSync(repo.path, { recursive: true });
  renameSync(Repo.standard().path, repo.path);
  for (const _ of [1, 2]) await from.backup(repo);
  expect(kindsOf(await copy({ from: from.path, to: to.path }))).toContain("history-replaced");
  await forget({ store: to.path, keepLast: 1 });
  expect(await idsIn(to)).toContain(id);
});
