import { existsSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { backupMany, copy, forget, snapshots, upgrade } from "../../../src/index.js";
import { newFolder, prose } from "../../support/files.js";
import { allObjectsOf } from "../../support/forge.js";
import { Repo } from "../../support/git.js";
import { seeded } from "../../support/history.js";
import { watchRequests } from "../../support/interleaving.js";
import { quickSample } from "../../support/quick-sample.js";
import { keysFor, TestStore } from "../../support/stores.js";

const branches = (repo) => repo.git("for-each-ref", "--format=%(refname:short)", "refs/heads").split("\n");
const pick = (items, n) => items[n % items.length];
const others = (repo) =>
  branches(repo).filter((name) => name !== repo.git("symbolic-ref", "--short", "HEAD"));

const CHANGES = {
  commit: (repo, n, step) => repo.commit(`${step}`, { [`d${n % 3}/f${n % 4}`]: prose(20 + (n % 9)) }),
  branch: (repo, n, step) =>
    repo.git("checkout", "-q", "-b", `b${step}`, pick(repo.git("rev-list", "--all").split("\n"), n)),
  tag: (repo, n, step) => repo.git("tag", "-f", "-a", "-m", `${step}`, `t${n % 3}`),
  amend: (repo, _, step) => repo.git("commit", "-q", "--amend", "--allow-empty", "-m", `amended ${step}`),
  forcePush: (repo, n) =>
    repo.git("reset", "-q", "--hard", pick(repo.git("rev-list", "--all", "--reflog").split("\n"), n)),
  rename: (repo, n) => ((name) => repo.git("branch", "-m", name, `${name}/x`))(pick(branches(repo), n)),
  delete: (repo, n) => others(repo).length > 0 && repo.git("branch", "-D", pick(others(repo), n)),
  gc: (repo, n) => [
    n % 2 && repo.git("reflog", "expire", "--expire=now", "--all"),
    repo.git("gc", "-q", "--prune=now"),
  ],
};

const actions = fc.constantFrom(
  ...Object.keys(CHANGES),
  ...["commit", "commit", "fetch", "fork", "backup", "backup", "backup", "scan", "nights"],
  ...["forget", "forget beside a backup", "upgrade", "copy"],
);
const factsOf = (repo) => ({
  refs: repo.refs(),
  head: readFileSync(repo.file("HEAD"), "utf8"),
  objects: repo.reachable("--all", "--reflog"),
});

/** Some clones of one project, two stores, and what each snapshot in them must restore to. */
class World {
  readonly root = newFolder();
  readonly repos = [];
  readonly facts = new Map();
  readonly others = new Map();
  readonly second = new TestStore();
  readonly store;
  /** For each store, the snapshots that it must have, oldest first. */
  readonly kept = new Map();

  constructor(
    format,
    readonly recipients,
    readonly holdAt,
  ) {
    this.store = new TestStore(format);
    this.kept.set(this.store, []).set(this.second, []);
    this.fork(Repo.standard());
  }

  fork(origin) {
    const repo = new Repo(join(this.root, `r${this.repos.length}`));
    origin.git("clone", "-q", "--no-local", "--template=", ".", repo.path);
    this.repos.push(repo);
  }

  note({ id, name, skipped }) {
    expect(skipped).toEqual([]);
    const repo = this.repos[name.slice(1)];
    this.facts.set(id, factsOf(repo));
    this.others.set(
      id,
      existsSync(repo.file("ORIG_HEAD")) ? repo.reachable("--ignore-missing", "ORIG_HEAD") : [],
    );
    this.kept.get(this.store).push({ id, name });
  }

  async backup(repo, full = false) {
    this.note(await this.store.backup(repo, { full, ...this.recipients }));
  }

  async forget(name, keepLast) {
    const kept = this.kept.get(this.store);
    const own = kept.filter((each) => each.name === name);
    if (own.length === 0) return;
    await forget({ store: this.store.path, name, keepLast });
    this.kept.set(
      this.store,
      kept.filter((each) => !own.slice(0, -keepLast).includes(each)),
    );
  }

  async act(action, n, step) {
    const { store, second, repos, recipients } = this;
    const [repo, other] = [pick(repos, n), pick(repos, n + 1)];
    if (action === "backup") await this.backup(repo, n % 8 === 0);
    else if (action === "scan") {
      const run = await backupMany({
        store: store.path,
        scan: [this.root],
        full: n % 4 === 0,
        jobs: 1,
        ...recipients,
      });
      expect(run.failures).toEqual([]);
      for (const result of run.repositories) this.note(result);
    } else if (action === "nights") {
      // Two such runs are enough for a merge.
      for (let night = 0; night < 12; night++) {
        repo.git("commit", "-q", "--allow-empty", "-m", `${step} ${night}`);
        await this.backup(repo);
      }
      await this.forget(basename(repo.path), 3);
    } else if (action === "forget") await this.forget(basename(repo.path), 1 + (n % 5));
    else if (action === "forget beside a backup") {
      const held = await this.holdAt(
        ({ number }) => number === n % 40,
        () => this.backup(repo),
      );
      if (other !== repo) await this.forget(basename(other.path), 1);
      await held.finish();
    } else if (action === "upgrade") await upgrade({ store: store.path });
    else if (action === "copy") {
      if (this.kept.get(second).length > 0) await upgrade({ store: second.path });
      expect((await copy({ from: store.path, to: second.path })).failures).toEqual([]);
      this.kept.set(second, [...new Set([...this.kept.get(second), ...this.kept.get(store)])]);
    } else if (action === "fork") this.fork(repo);
    else if (action === "fetch")
      repo.git(
        "fetch",
        "-q",
        "--force",
        other.path,
        "refs/heads/*:refs/remotes/other/*",
        "--prune",
        "--no-tags",
      );
    else CHANGES[action](repo, n, step);
  }
}

async function expectAllRestored({ runs, length }) {
  const holdAt = watchRequests();
  const steps = fc.array(fc.tuple(actions, fc.nat(999)), { minLength: length, maxLength: length });
  const property = fc.asyncProperty(
    fc.constantFrom(2, 1, 2),
    fc.boolean(),
    steps,
    async (format, isEncrypted, planned) => {
      const [recipients, identities] = await keysFor(isEncrypted);
      const world = new World(format, recipients, holdAt);
      for (const [step, [action, n]] of [["fork", 0], ["scan", 1], ...planned].entries())
        await world.act(action, n, step);
      for (const [store, kept] of [...world.kept].filter(([, { length }]) => length > 0)) {
        const listed = (await snapshots({ store: store.path })).snapshots;
        expect(listed.map(({ id }) => id).sort()).toEqual(kept.map(({ id }) => id).sort());
        expect(Math.max(...listed.map(({ bundles }) => bundles))).toBeLessThanOrEqual(40);
        for (const { id, name } of kept) {
          const restored = (await store.restore({ name, snapshot: id, ...identities })).fsck();
          const facts = world.facts.get(id);
          expect(factsOf(restored)).toEqual(facts);
          // Nothing of another clone's comes with it. Only ORIG_HEAD may hold more than the refs and logs do.
          const own = new Set([...facts.objects, ...world.others.get(id)]);
          expect(allObjectsOf(restored).filter((object) => !own.has(object))).toEqual([]);
        }
      }
    },
  );
  await fc.assert(property, seeded(runs));
}

const SIZES = [
  { runs: 1, length: 20 },
  { runs: 3, length: 50 },
];

quickSample(it, SIZES)(
  "restores every kept snapshot exactly, whatever happens to the repositories and the stores in $length steps",
  { timeout: 3_600_000 },
  expectAllRestored,
);
