import fs from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { load } from "../../../src/index.js";
import { newFolder, newPath, put, stateOf } from "../../support/files.js";
import { mirrorOf, Repo } from "../../support/git.js";
import { dumped, failure, gitbale, loaded } from "../../support/gitbale.js";
import { bundle, split } from "../../support/packs.js";

const source = Repo.standard();
const [three, two, one] = source.git("rev-list", "main").split("\n");
const { pack } = split(source.bundle());
const bundleOf = (refs) =>
  bundle(
    Object.entries(refs).map(([name, id]) => `${id} ${name === "HEAD" ? name : `refs/${name}`}`),
    pack,
  );
const listing = (refs) =>
  Object.entries(refs)
    .map(([name, id]) => `${id} refs/${name}\n`)
    .join("");

async function expectUntouched(target, bytes, code, options = {}) {
  const before = stateOf(target.path);
  const message = await failure(load(bytes, { repository: target.path, ...options }), code);
  expect(stateOf(target.path)).toEqual(before);
  return message;
}

describe.each(["loose", "packed"])("with %s refs", (storage) => {
  function targetWith(refs) {
    const target = Repo.init("--bare");
    target.run(["unpack-objects"], pack);
    for (const [name, id] of Object.entries(refs)) target.git("update-ref", `refs/${name}`, id);
    if (storage === "packed") target.git("pack-refs", "--all");
    return target;
  }

  it("moves the named refs only", async () => {
    const target = targetWith({ "heads/main": one, "heads/side": one, "heads/local": one });
    const { changes } = await load(bundleOf({ "heads/main": three, "heads/side": two, "tags/t": two }), {
      repository: target.path,
      refs: ["main", "refs/tags"],
    });
    expect(changes).toEqual([
      { name: "refs/heads/main", old: one, new: three, kind: "forward" },
      { name: "refs/tags/t", old: null, new: two, kind: "created" },
    ]);
    expect(target.fsck().refs()).toBe(
      listing({ "heads/local": one, "heads/main": three, "heads/side": one, "tags/t": two }),
    );
  });

  it.each([
    ["heads/side", two, one],
    ["notes/commits", two, one],
    ["tags/v1", one, two],
  ])("moves nothing unless %s is forced", async (name, old, id) => {
    const target = targetWith({ "heads/main": one, [name]: old });
    const refs = { "heads/main": three, [name]: id };
    expect(await expectUntouched(target, bundleOf(refs), "REFUSED")).toMatch(
      new RegExp(`${name}.*--force`, "s"),
    );
    await load(bundleOf(refs), { repository: target.path, force: true });
    expect(target.refs()).toBe(listing(refs));
  });

  it("lets other refs follow the bundle", async () => {
    const target = targetWith({ "pull/1/merge": two });
    expect(
      (await load(bundleOf({ "pull/1/merge": one }), { repository: target.path })).changes,
    ).toMatchObject([{ kind: "moved" }]);
  });

  it.each([
    ["heads/a", "heads/a/b"],
    ["heads/a/b", "heads/a"],
  ])("refuses %s beside %s, and replaces it when pruning", async (old, name) => {
    const target = targetWith({ "heads/main": one, [old]: one });
    const refs = { [name]: two, "heads/main": three };
    expect(await expectUntouched(target, bundleOf(refs), "REFUSED", { force: true })).toContain("--prune");
    await load(bundleOf(refs), { repository: target.path, prune: true });
    expect(target.fsck().refs()).toBe(listing(refs));
    target.git("update-ref", `refs/${name}`, three);
  });

  it("prunes only within the selection", async () => {
    const target = targetWith({ "heads/main": one, "heads/gone": one, "tags/stays": one });
    await load(bundleOf({ "heads/main": one }), {
      repository: target.path,
      prune: true,
      refs: ["refs/heads"],
    });
    expect(target.refs()).toBe(listing({ "heads/main": one, "tags/stays": one }));
  });

  it.each(["packed-refs.lock", "refs/heads/main.lock", "refs/heads/new.lock"])(
    "leaves %s to its owner, and exits 6",
    (lock) => {
      const target = targetWith({ "heads/main": one });
      put(target.file(lock), "");
      const before = stateOf(target.path);
      const input = bundleOf({ "heads/main": three, "heads/new": two, "pull/1/head": two });
      expect(gitbale(["load", "-r", target.path], { input })).toMatchObject({
        status: 6,
        err: expect.stringContaining(lock),
      });
      expect(stateOf(target.path)).toEqual(before);
    },
  );

  it("notices a ref that Git moves just before the lock is taken", async () => {
    const target = targetWith({ "heads/main": one });
    const linkSync = (existing, path) => {
      if (String(path).endsWith("main.lock")) target.git("update-ref", "refs/heads/main", two);
      return fs.linkSync(existing, path);
    };
    await failure(
      load(bundleOf({ "heads/main": three, "heads/new": two }), {
        repository: target.path,
        fs: { ...fs, linkSync },
      }),
      "CHANGED",
    );
    expect(target.refs()).toBe(listing({ "heads/main": two }));
  });

  it("shows Git the old refs or the new ones at every step", async () => {
    const before = { "heads/a": one, "heads/main": one, "tags/gone": one };
    const after = { "heads/a/b": two, "heads/main": three, "tags/new": two };
    const target = targetWith(before);
    const seen = new Set();
    const watched = { ...fs };
    for (const name of ["renameSync", "unlinkSync"]) {
      watched[name] = (...args) => {
        fs[name](...args);
        seen.add(target.refs());
      };
    }
    await load(bundleOf(after), { repository: target.path, prune: true, fs: watched });
    expect([...seen]).toEqual([listing(before), listing(after)]);
  });

  it("keeps refs that differ in letter case apart on a disk that does not", async () => {
    const target = targetWith({ "heads/topic": one, "heads/team": one });
    const fold = (path) => String(path).replace(/\/refs\/.*/, (tail) => tail.toLowerCase());
    const ignoringCase = { ...fs, linkSync: (from, to) => fs.linkSync(fold(from), fold(to)) };
    for (const name of [
      "openSync",
      "statSync",
      "lstatSync",
      "readdirSync",
      "readlinkSync",
      "mkdirSync",
      "rmdirSync",
      "unlinkSync",
    ]) {
      ignoringCase[name] = (path, ...rest) => fs[name](fold(path), ...rest);
    }
    const refs = { "heads/TOPIC": three, "heads/Team/x": two, "heads/Topic": two };
    await load(bundleOf(refs), { repository: target.path, fs: ignoringCase });
    expect(target.refs()).toBe(listing({ ...refs, "heads/team": one, "heads/topic": one }));
    // On such a disk, a loose file would answer for every spelling.
    expect(fs.readdirSync(target.file("refs/heads"))).toEqual([]);
  });
});

describe("HEAD and work trees", () => {
  it("moves an existing HEAD only if it would point at nothing", async () => {
    const bytes = bundleOf({ HEAD: three, "heads/main": two, "heads/trunk": three });
    for (const [branch, expected] of [
      ["main", "main"],
      ["absent", "trunk"],
    ]) {
      const target = Repo.init("--bare", "-b", branch);
      await load(bytes, { repository: target.path });
      expect(target.git("symbolic-ref", "--short", "HEAD")).toBe(expected);
    }
  });

  it("needs force for a branch that any work tree has checked out, and logs the move", async () => {
    const target = Repo.clone(source.path);
    target.git("reset", "-q", "--hard", one);
    target.git("worktree", "add", "-q", "-b", "side", newPath("linked"));
    for (const name of ["main", "side"]) {
      expect(await expectUntouched(target, bundleOf({ [`heads/${name}`]: three }), "REFUSED")).toContain(
        "checked out",
      );
    }
    await expectUntouched(target, bundleOf({ "heads/main": one }), "REFUSED", {
      prune: true,
      refs: ["refs/heads"],
    });
    await load(bundleOf({ "heads/main": three }), { repository: target.path, force: true });
    expect([target.id("main"), target.id("main@{1}")]).toEqual([three, one]);
  });

  it("needs force for a branch that is being rebased", async () => {
    const target = Repo.clone(source.path);
    target.git("reset", "-q", "--hard", two);
    expect(() => target.git("rebase", "--exec", "false", "HEAD~")).toThrow();
    expect(await expectUntouched(target, bundleOf({ "heads/main": three }), "REFUSED")).toContain(
      "checked out",
    );
  });

  it("fills a checked-out branch that has no commits", async () => {
    const target = Repo.init();
    await load(source.bundle(), { repository: target.path });
    expect(target.fsck().id()).toBe(three);
  });

  it("keeps a symbolic ref symbolic", async () => {
    const origin = Repo.standard();
    const [target, other] = [Repo.clone(origin.path), Repo.clone(origin.path)];
    origin.commit("four");
    other.git("fetch", "-q");
    expect((await load(await dumped(other), { repository: target.path })).warnings).toEqual([]);
    expect(target.refs()).toBe(other.refs());
    expect(target.git("symbolic-ref", "refs/remotes/origin/HEAD")).toBe("refs/remotes/origin/main");
  });
});

describe("destinations", () => {
  it("takes an empty folder, even inside another repository", async () => {
    const folder = join(Repo.init().path, "inner");
    fs.mkdirSync(folder);
    const { ino } = fs.statSync(folder);
    await load(source.bundle(), { repository: folder });
    expect(fs.readdirSync(folder)).toEqual(["HEAD", "config", "objects", "packed-refs", "refs"]);
    expect(fs.statSync(folder).ino).toBe(ino);
    expect(new Repo(folder).fsck().git("rev-parse", "--is-bare-repository")).toBe("true");
  });

  it("refuses a folder with other files", async () => {
    const path = newFolder();
    put(join(path, "notes.txt"), "mine");
    expect(await expectUntouched({ path }, source.bundle(), "NOT_FOUND")).toContain("not a Git repository");
  });

  it("writes nothing in a dry run, and says what the load then does", async () => {
    for (const path of [newPath(), mirrorOf(bundleOf({ "heads/main": one })).path]) {
      const before = stateOf(dirname(path));
      const preview = await load(source.bundle(), { repository: path, dryRun: true });
      expect(stateOf(dirname(path))).toEqual(before);
      expect(await load(source.bundle(), { repository: path })).toEqual({ ...preview, dryRun: false });
    }
  });

  it("records what tags peel to", async () => {
    const repo = Repo.standard();
    repo.git("tag", "-a", "-m", "inner", "inner");
    repo.git("tag", "-a", "-m", "outer", "outer", "inner");
    expect((await loaded(repo.bundle())).git("show-ref", "-d")).toBe(repo.git("show-ref", "-d"));
  });

  it("makes the pack durable, then its index, then the refs, under a .keep", async () => {
    const target = Repo.init("--bare");
    const paths = new Map();
    const synced = new Set();
    const steps = [];
    const watched = {
      ...fs,
      openSync: (path, ...rest) => ((fd) => paths.set(fd, path) && fd)(fs.openSync(path, ...rest)),
      fsyncSync: (fd) => {
        synced.add(paths.get(fd));
        if (fs.fstatSync(fd).isDirectory()) steps.push("sync");
      },
      renameSync: (from, to) => {
        steps.push(synced.has(from) ? to.match(/[\w-]+$/)[0] : "not synced");
        fs.renameSync(from, to);
      },
      unlinkSync: (path) => {
        if (path.endsWith(".keep")) steps.push("release");
        fs.unlinkSync(path);
      },
    };
    await load(source.bundle(), { repository: target.path, fs: watched });
    expect(steps.join(" ").replace(/^(sync )+/, "")).toBe(
      "keep sync pack sync idx sync packed-refs sync release sync",
    );
  });
});
