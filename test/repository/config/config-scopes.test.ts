/** Settings from outside a repository count as they do for Git. */
import { symlinkSync } from "node:fs";
import { userInfo } from "node:os";
import { dirname, join, relative } from "node:path";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { Job } from "../../../src/base/jobs/job.js";
import { Repository } from "../../../src/repository/gitdir/repository.js";
import { optimize } from "../../../src/upkeep/optimize.js";
import { newFolder, newPath, put, stateOf } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { failure } from "../../support/gitbale.js";
import { TestStore } from "../../support/stores.js";
import { age, DAY, storedIds } from "../../support/upkeep.js";

let home: string, repo: Repo;
const stub = (variables) => {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
};
beforeEach(() => {
  [home, repo] = [newFolder(), Repo.standard()];
  stub({ HOME: home, GIT_CONFIG_GLOBAL: undefined, XDG_CONFIG_HOME: undefined, GIT_CONFIG_NOSYSTEM: "0" });
  stub({ GIT_CONFIG_SYSTEM: join(home, "system") });
});
afterEach(() => vi.unstubAllEnvs());

const from = (name) => `[from]\nfile = ${name}\n`;

/** Returns the values of `from.file`. */
function expectGitsSettings() {
  const { entries } = Repository.open(new Job({}), repo.path).config;
  const ours = entries.map(({ key, value }) => `${key}${value === null ? "" : `\n${value}`}\0`).join("");
  expect(ours).toBe(String(repo.run(["config", "--list", "-z"])));
  return entries.filter(({ key }) => key === "from.file").map(({ value }) => value);
}

it("reads every scope in Git's order", () => {
  for (const name of ["system", ".config/git/config", ".gitconfig", "more"])
    put(join(home, name), from(name));
  repo.git("config", "extensions.worktreeConfig", "true");
  repo.git("config", "from.file", "local");
  repo.git("config", "--worktree", "from.file", "worktree");
  stub({
    GIT_CONFIG_COUNT: "2",
    GIT_CONFIG_KEY_0: "FROM.File",
    GIT_CONFIG_VALUE_0: "count",
    GIT_CONFIG_KEY_1: "include.path",
    GIT_CONFIG_VALUE_1: "~/more",
    GIT_CONFIG_PARAMETERS: `'from.file'='it'\\''s'  'From.file=a=b' 'a.B.c'= 'd.e'`,
  });
  expect(expectGitsSettings()).toEqual([
    ...["system", ".config/git/config", ".gitconfig", "local", "worktree"],
    ...["count", "more", "it's", "a=b"],
  ]);
  stub({ GIT_CONFIG_NOSYSTEM: "yes", GIT_CONFIG_GLOBAL: join(home, "more"), GIT_CONFIG_PARAMETERS: "" });
  expect(expectGitsSettings()).toEqual(["more", "local", "worktree", "count", "more"]);
});

it("judges every form of includeIf as Git does", () => {
  // The user's file is a link into a folder whose name looks like a pattern.
  const folder = newPath("w[o]rk");
  const link = newPath("home");
  repo = new Repo(join(folder, "project"));
  put(join(repo.path, "file"), "");
  repo.git("init", "-q", "-b", "team/topic");
  repo.git("remote", "add", "origin", "https://example.com/team/project");
  symlinkSync(dirname(folder), link);
  stub({ HOME: link });
  const conditions = {
    "gitdir:./": true,
    "gitdir:./other/": false,
    "gitdir:~/": true,
    "gitdir:project/": true,
    "gitdir:PROJECT/": false,
    "gitdir/i:PROJECT/": true,
    "onbranch:team/": true,
    "onbranch:*": false,
    "hasconfig:remote.*.url:https://example.com/**": true,
    "hasconfig:remote.*.url:https://example.com/*": false,
    "unknown:x": false,
  };
  const sections = Object.keys(conditions).map((condition) => {
    const file = put(newPath("included"), from(condition));
    return `[includeIf "${condition}"]\npath = ~${userInfo().username}/${relative(userInfo().homedir, file)}\n`;
  });
  symlinkSync(put(join(folder, "settings"), sections.join("")), join(link, ".gitconfig"));
  expect(expectGitsSettings()).toEqual(Object.keys(conditions).filter((name) => conditions[name]));
});

it("keeps what the user's gc.pruneExpire says to keep", async () => {
  const id = repo.write("blob", "unreachable");
  age(repo.file("objects"), 30 * DAY);
  put(join(home, ".gitconfig"), "[gc]\npruneExpire = never\n");
  await optimize({ repository: repo.path, eager: true });
  expect(storedIds(repo)).toContain(id);
});

it("takes a repository's layout from its own config alone", async () => {
  put(
    join(home, ".gitconfig"),
    `[core]\nworktree = ${home}\n[extensions]\npreciousObjects\n[include]\npath = more\n`,
  );
  put(join(home, "more"), "");
  expect((await new TestStore().backup(repo)).warnings).toEqual([]);
  expect((await optimize({ repository: repo.path })).steps[0].action).toBe("repack-geometric");
});

it.each([
  ["a file", () => put(join(home, ".gitconfig"), "[gc")],
  ["the environment", () => stub({ GIT_CONFIG_PARAMETERS: "gc.pruneExpire=never" })],
  ["an include", () => put(join(home, ".gitconfig"), "[include]\npath = ~no-such-user/file")],
])("backs up, but does not tidy, if %s cannot be read", async (_, spoil) => {
  spoil();
  const before = stateOf(repo.path);
  await failure(optimize({ repository: repo.path }), "REFUSED");
  expect((await new TestStore().backup(repo)).warnings).toHaveLength(1);
  expect(stateOf(repo.path)).toEqual(before);
});
