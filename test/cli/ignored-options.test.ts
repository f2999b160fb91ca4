import { existsSync, rmSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { backup } from "../../src/index.js";
import { fileOf, newFolder, newPath } from "../support/files.js";
import { Repo } from "../support/git.js";
import { resident } from "../support/resident.js";
import { keysFor, TestStore } from "../support/stores.js";

const [repo, clear, mixed, archive] = [Repo.standard(), new TestStore(), new TestStore(), newPath("a.tar")];
const [encrypting, { identities }] = await keysFor(true);
const [key] = identities;
const bundle = fileOf(repo.bundle());
await clear.backup(repo);
await backup({ store: archive, repository: repo.path });
await mixed.backup(repo, { name: "open" });
await mixed.backup(repo, { name: "secret", ...encrypting });

/** The flags that a command says it has ignored. It must succeed all the same. */
function ignoredBy(args, env = process.env) {
  const { status, out, err } = resident([...args, "--json"], { env });
  expect(status, err).toBe(0);
  const { findings = [], warnings } = JSON.parse(out);
  const ignored = findings.filter(({ kind }) => kind === "option-ignored");
  for (const { message } of ignored)
    expect([err, warnings.join()]).toEqual([0, 1].map(() => expect.stringContaining(message)));
  return ignored.map(({ subject }) => subject);
}

function lending() {
  const lender = Repo.standard();
  lender.git("config", "gitbale.lendsObjects", "true");
  return lender.path;
}

describe("--identity", () => {
  it.each([
    ["restore", () => ["restore", clear.path, newPath()]],
    ["restore --all", () => ["restore", "--all", clear.path, newPath()]],
    ["drill", () => ["drill", clear.path]],
    ["drill of an archive", () => ["drill", archive]],
    ["dump --from", () => ["dump", "--from", clear.path, "-o", newPath("a.bundle")]],
    ["dump", () => ["dump", "-r", repo.path, "-o", newPath("a.bundle")]],
    ["mend", () => ["mend", repo.path, "--from", clear.path]],
    ["mend from a bundle", () => ["mend", repo.path, "--from", bundle]],
    ["log of a store", () => ["log", "--from", clear.path]],
    ["refs of a bundle", () => ["refs", "--from", bundle]],
  ])("is named by %s if nothing is encrypted, unless it came from the environment", (_, line) => {
    expect(ignoredBy([...line(), "--identity", key])).toEqual(["--identity"]);
    expect(ignoredBy(line(), { ...process.env, GITBALE_IDENTITY: key })).toEqual([]);
  });

  it("is not named if any repository needs it", () => {
    for (const args of [
      ["drill", mixed.path],
      ["mend", repo.path, "--from", mixed.path, "--name", "secret"],
      ["restore", "--all", mixed.path, newPath()],
      ["restore", mixed.path, newPath(), "--name", "secret"],
    ])
      expect(ignoredBy([...args, "--identity", key])).toEqual([]);
  });

  it("is named by the library too", async () => {
    const { result } = await clear.restore({ identities });
    expect(result.findings).toContainEqual(expect.objectContaining({ kind: "option-ignored" }));
  });
});

it.each([
  [["--snapshot"], () => ["restore", "--all", "--snapshot", "latest", "--at", "0s", clear.path, newPath()]],
  [["--since"], () => ["dump", "-r", Repo.standard().path, "--since", bundle, "-o", newPath("a.bundle")]],
  [["--repository"], () => ["load", "-l", bundle, "-r", repo.path]],
  [["--text", "--ignore-space", "--context"], () => ["log", "-r", repo.path, "-aw", "-C0"]],
  [["--commit"], () => ["cat", "-r", repo.path, "-c", "main~1", "main"]],
  [["--all"], () => ["cleanup", "-r", repo.path, "-ap"]],
  [["--all"], () => ["cleanup", "-r", lending(), "-a"]],
  [["--cruft"], () => ["repack", "-r", Repo.standard().path, "--cruft"]],
  [["--loosen-unreachable"], () => ["repack", "-r", lending(), "-Ad"]],
  [["--max-pack-size"], () => ["repack", "-r", Repo.standard().path, "--max-pack-size", "1k"]],
  [["--grace"], () => ["optimize", lending(), "--grace", "1d"]],
])("names %j (%#)", (flags, line) => {
  expect(ignoredBy(line())).toEqual(flags);
});

it("names what only shapes listpack's lines", () => {
  const packed = Repo.standard();
  packed.git("gc", "-q");
  expect(ignoredBy(["listpack", "-hs", packed.packFiles()[0]])).toEqual(["--human-readable", "--stats"]);
});

it("names --metrics in a dry run of optimize", () => {
  const metrics = newPath("a.prom");
  for (const paths of [[repo.path], [repo.path, lending()]])
    expect(ignoredBy(["optimize", "-n", "--metrics", metrics, ...paths])).toEqual(["--metrics"]);
  expect(existsSync(metrics)).toBe(false);
});

it("says nothing of an option that has an effect, is met already or is an upper bound", () => {
  for (const args of [
    ["restore", clear.path, newPath(), "--committed", "-j", "4"],
    ["dump", "-r", repo.path, "--since", bundle, "-o", newPath("a.bundle")],
    ["load", "-r", newPath(), "-i", bundle, "--force", "--prune"],
    ["log", "-r", repo.path, "-pw"],
    ["cat", "-r", repo.path, "-c", "main~1", "story"],
    ["repack", "-r", Repo.standard().path, "-d", "--cruft", "--max-pack-size", "1m"],
    ["optimize", Repo.standard().path, lending(), "--grace", "1d"],
  ])
    expect(ignoredBy(args), args.join(" ")).toEqual([]);
});

it("names the options that a Got command passes over", () => {
  const got = (command, ...args) => resident(["got", command, "-r", repo.path, ...args]);
  for (const [flag, result] of [
    ["-t", got("log", "-t")],
    ["-v", got("tag", "-lv")],
    ["-c", got("cat", "-c", "main", "main")],
  ])
    expect(result).toMatchObject({ status: 0, err: expect.stringContaining(`warning: ${flag} `) });
  expect([got("log", "-bt").err, got("cat", "-c", "main", "story").err]).toEqual(["", ""]);
});

it("does not count a dry run's repositories as restored", () => {
  expect(resident(["restore", "--all", "-n", clear.path, newPath()]).out).toMatch(/^1 would be restored/m);
});

it("names what a dry run of backup does not use, but not an acceptance that changes its result", () => {
  const [root, store] = [newFolder(), newPath()];
  for (const name of ["a", "b"]) repo.git("clone", "-q", "--bare", repo.path, `${root}/${name}.git`);
  const line = ["backup", store, "--scan", root];
  resident(line);
  expect(ignoredBy([...line, "-n", "--full", "--accept-missing"])).toEqual(["--full", "--accept-missing"]);
  for (const name of ["a", "b"]) rmSync(`${root}/${name}.git`, { recursive: true });
  expect(resident([...line, "-n"]).status).toBe(3);
  expect(ignoredBy([...line, "-n", "--accept-missing"])).toEqual([]);
});
