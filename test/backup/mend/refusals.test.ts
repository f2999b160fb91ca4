/** Git is the judge: what it refuses, `check` does not call good, and Git takes again after a mend. */
import { spawnSync } from "node:child_process";
import { appendFileSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parseConfig } from "../../../src/format/config/config-syntax.js";
import { refusedSettings } from "../../../src/format/config/refused-settings.js";
import { check, mend } from "../../../src/index.js";
import { newFolder, newPath, put } from "../../support/files.js";
import { Repo, reftableGit } from "../../support/git.js";
import { failure, gitbale } from "../../support/gitbale.js";
import { cutShort, empty, mended } from "../../support/mending.js";
import { quickSample } from "../../support/quick-sample.js";
import { TestStore } from "../../support/stores.js";

const MAY_CLONE = ["-c", "protocol.file.allow=always"];

/** A repository with a linked work tree, and a submodule that has a submodule of its own. */
async function family() {
  const [repo, middle, store] = [Repo.standard(), Repo.standard(), new TestStore()];
  middle.git(...MAY_CLONE, "submodule", "-q", "add", Repo.standard().path, "inner");
  middle.commit("inner");
  repo.git(...MAY_CLONE, "submodule", "-q", "add", "--name", "libs/one", middle.path, "a lib");
  repo.git(...MAY_CLONE, "submodule", "-q", "update", "--init", "--recursive");
  repo.commit("lib");
  repo.git("branch", "side");
  repo.git("gc", "-q");
  const linked = newPath("linked");
  repo.git("worktree", "add", "-q", linked);
  await store.backup(repo);
  return { repo, store, linked };
}

const works = (program, folder, ...commands) =>
  commands.every((args) => spawnSync(program, ["-C", folder, ...args.split(" ")]).status === 0);

const isTakenByGit = ({ repo, linked }) =>
  [repo.path, linked].every((folder) => works("git", folder, "status", "log -1", "fsck --no-dangling"));

const isGood = (repo) =>
  check({ repository: repo.path }).then(
    ({ skipped }) => skipped.length === 0,
    (error) => (error.code === "DAMAGED" ? false : Promise.reject(error)),
  );

const DAMAGE = {
  "a submodule's empty .git file": ({ repo }) => empty(`${repo.path}/a lib/.git`),
  "a submodule's .git file that is cut at a folder": ({ repo }) =>
    put(`${repo.path}/a lib/.git`, "gitdir: ../.git/modules"),
  "zeros in the .git file of a submodule's submodule": ({ repo }) =>
    put(`${repo.path}/a lib/inner/.git`, Buffer.alloc(40)),
  "a linked work tree's empty .git file": ({ linked }) => empty(`${linked}/.git`),
  "a linked work tree's missing HEAD": ({ repo }) => rmSync(repo.file("worktrees/linked/HEAD")),
  "a linked work tree's missing commondir": ({ repo }) => rmSync(repo.file("worktrees/linked/commondir")),
  "a linked work tree's empty index": ({ repo }) => empty(repo.file("worktrees/linked/index")),
  "an empty commondir in the main Git folder": ({ repo }) => empty(repo.file("commondir")),
  "a HEAD outside refs": ({ repo }) => put(repo.file("HEAD"), "ref: heads/main\n"),
  "words after HEAD's branch": ({ repo }) => put(repo.file("HEAD"), "ref: refs/heads/main more\n"),
  "a branch that names itself": ({ repo }) => put(repo.file("refs/heads/main"), "ref: refs/heads/main\n"),
  "no folder of refs": ({ repo }) => rmSync(repo.file("refs"), { recursive: true }),
  "an index that is cut short": ({ repo }) => cutShort(repo.file("index")),
  "a missing staged file": ({ repo }) => {
    put(`${repo.path}/new`, "new\n");
    repo.git("add", "new");
    rmSync(repo.loosePath(repo.id(":new")));
  },
  "an empty line in shallow": ({ repo }) => put(repo.file("shallow"), "\n"),
  "a refused setting": ({ repo }) => repo.git("config", "core.autocrlf", "ture"),
  "an extension of version 1 in version 0": ({ repo }) =>
    repo.git("config", "extensions.objectformat", "sha1"),
  "a commit-graph that is cut short": ({ repo }) => cutShort(repo.file("objects/info/commit-graph")),
};

quickSample(it, Object.keys(DAMAGE))("finds and mends %s", async (name) => {
  const scene = await family();
  const { repo, store } = scene;
  const refs = repo.refs();
  expect([isTakenByGit(scene), await isGood(repo)]).toEqual([true, true]);
  DAMAGE[name](scene);
  expect([isTakenByGit(scene), await isGood(repo)]).toEqual([false, false]);
  expect(await mended(repo, store)).toMatchObject({ skipped: [], lost: [] });
  expect([isTakenByGit(scene), await isGood(repo), repo.refs()]).toEqual([true, true, refs]);
});

quickSample(it, ["a lib", ".git/modules/libs/one", "a lib/inner"])(
  "writes a .git file as Git did, from %s",
  async (place) => {
    const { repo, store } = await family();
    const file = join(repo.path, place.startsWith(".git") ? "a lib" : place, ".git");
    const content = readFileSync(file, "utf8");
    empty(file);
    await mend({ repository: join(repo.path, place), from: [store.path] });
    expect(readFileSync(file, "utf8")).toBe(content);
  },
);

it("leads a linked work tree to a repository that has moved, and leaves those of a copy alone", async () => {
  const { repo, store, linked } = await family();
  const copy = new Repo(newPath("copy"));
  spawnSync("cp", ["-a", repo.path, copy.path]);
  expect((await mended(copy, store)).files).toEqual([]);
  const moved = new Repo(join(newFolder(), "moved"));
  renameSync(repo.path, moved.path);
  await mended(moved, store);
  expect(isTakenByGit({ repo: moved, linked })).toBe(true);
});

it("takes a removed work tree and a submodule that is not checked out for sound", async () => {
  const { repo, store, linked } = await family();
  rmSync(linked, { recursive: true });
  repo.git("submodule", "-q", "deinit", "--all");
  expect([await isGood(repo), await mended(repo, store)]).toMatchObject([true, { files: [], findings: [] }]);
});

quickSample(it, ["HEAD", "index"])(
  "names a submodule whose %s is empty, and the mend that repairs it",
  async (name) => {
    const scene = await family();
    const { repo, store } = scene;
    empty(repo.file(`modules/libs/one/${name}`));
    expect([isTakenByGit(scene), await isGood(repo)]).toEqual([false, false]);
    const { findings } = await mended(repo, store);
    expect(findings).toMatchObject([{ kind: "not-mended", subject: "modules/libs/one" }]);
    expect(gitbale(findings[0].remedy.slice(1), { cwd: newFolder() }).status).toBe(0);
    expect([isTakenByGit(scene), await isGood(repo)]).toEqual([true, true]);
  },
);

quickSample(it, [
  ["a submodule whose Git folder is gone", (repo) => rmSync(repo.file("modules"), { recursive: true })],
  [
    "a linked work tree's own config that cannot be read",
    (repo) => [
      repo.git("config", "extensions.worktreeConfig", "true"),
      put(repo.file("worktrees/linked/config.worktree"), "[["),
    ],
  ],
  ["a work tree that does not exist", (repo) => repo.git("config", "core.worktree", "../no/where")],
  [
    "a refused setting in an included file",
    (repo) => repo.git("config", "include.path", put(repo.file("more"), "[core]\n\tabbrev = long\n")),
  ],
])("reports %s, which it cannot mend", async (_, damage) => {
  const scene = await family();
  damage(scene.repo);
  expect([isTakenByGit(scene), await isGood(scene.repo)]).toEqual([false, false]);
  expect((await mended(scene.repo, scene.store)).findings).toMatchObject([{ kind: "not-mended" }]);
});

it("keeps the newer settings beside one that Git refuses", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  await store.backup(repo);
  repo.git("remote", "add", "newer", "../elsewhere");
  appendFileSync(repo.file("config"), "[core]\n\tcompression = 77\n");
  expect((await mended(repo, store)).findings).toMatchObject([{ subject: "core.compression" }]);
  expect(repo.fsck().git("remote")).toBe("newer");
});

it("fails on what only a reflog needs, and counts only what refs reach", async () => {
  const repo = Repo.standard();
  const id = repo.id();
  repo.git("reset", "-q", "--hard", "HEAD~");
  expect((await check({ repository: repo.path })).reachable).toBe(repo.reachable("--all").length);
  rmSync(repo.loosePath(id));
  expect(await failure(check({ repository: repo.path }), "DAMAGED")).toContain(id);
});

it("finds and mends packed refs that are out of order", async () => {
  const [repo, store] = [Repo.standard(), new TestStore()];
  for (const name of ["a", "z"]) repo.git("branch", name);
  repo.git("pack-refs", "--all");
  await store.backup(repo);
  const [header, ...lines] = readFileSync(repo.file("packed-refs"), "utf8").split(/(?<=\n)/);
  put(repo.file("packed-refs"), header + lines.reverse().join(""));
  expect([works("git", repo.path, "rev-parse a z"), await isGood(repo)]).toEqual([false, false]);
  await mended(repo, store);
  expect([works("git", repo.path, "rev-parse a z"), await isGood(repo)]).toEqual([true, true]);
});

quickSample(describe, [...new Set(["git", reftableGit ?? "git"])])(
  "refuses the values that %s refuses",
  (program) => {
    const VALUES = [
      null,
      "",
      "true",
      "Off",
      "3",
      "7",
      "-1",
      "77",
      "2k",
      "0x8",
      "input",
      "auto",
      "always",
      "warn",
      "simple",
      "x",
    ];
    quickSample(it, [
      ...["filemode", "quotepath", "ignorestat", "protecthfs", "autocrlf", "safecrlf"].map(
        (name) => `core.${name}`,
      ),
      ...["compression", "loosecompression", "packedgitlimit", "editor", "abbrev"].map(
        (name) => `core.${name}`,
      ),
      "push.default",
      "user.name",
    ])("for %s", (key) => {
      const repo = Repo.standard();
      const [[section, name], config] = [key.split("."), readFileSync(repo.file("config"), "utf8")];
      const wronglyRefused = VALUES.filter((value) => {
        const text = `${config}[${section}]\n\t${name}${value === null ? "" : ` = ${value}`}\n`;
        put(repo.file("config"), text);
        const isRefused = refusedSettings(parseConfig(text, "config")).length > 0;
        if (value === "x" && !/editor|name/.test(key)) expect(isRefused).toBe(true);
        return isRefused && works(program, repo.path, "status", "log -1", "commit --allow-empty -m x");
      });
      expect(wronglyRefused).toEqual([]);
    });
  },
);
