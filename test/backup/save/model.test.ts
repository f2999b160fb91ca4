import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, it } from "vitest";
import { forget, snapshots } from "../../../src/index.js";
import { prose } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { seeded } from "../../support/history.js";
import { TestStore } from "../../support/stores.js";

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
  "commit",
  "commit",
  "backup",
  "backup",
  "backup",
  "forget",
);
const factsOf = (repo) => ({
  refs: repo.refs(),
  head: readFileSync(repo.file("HEAD"), "utf8"),
  objects: repo.reachable("--all", "--reflog"),
});

it("restores every kept snapshot exactly, whatever happens to the repository", {
  timeout: 3_600_000,
}, async () => {
  const property = fc.asyncProperty(
    fc.array(fc.tuple(actions, fc.nat(999)), { minLength: 40, maxLength: 40 }),
    async (steps) => {
      const [repo, store] = [Repo.standard(), new TestStore()];
      const model = new Map();
      for (const [step, [action, n]] of [["backup", 1], ...steps].entries()) {
        if (action === "backup") {
          const { id, skipped } = await store.backup(repo, { full: n % 8 === 0 });
          expect(skipped).toEqual([]);
          model.set(id, factsOf(repo));
        } else if (action === "forget") {
          const keepLast = 2 + (n % 5);
          await forget({ store: store.path, keepLast });
          for (const id of [...model.keys()].slice(0, -keepLast)) model.delete(id);
        } else {
          CHANGES[action](repo, n, step);
        }
      }
      expect((await snapshots({ store: store.path })).snapshots.map(({ id }) => id)).toEqual([
        ...model.keys(),
      ]);
      for (const [snapshot, facts] of model)
        expect(factsOf((await store.restore({ snapshot })).fsck())).toEqual(facts);
    },
  );
  await fc.assert(property, seeded(4));
});
