import { readdirSync, rmSync } from "node:fs";
import { beforeAll, expect, it } from "vitest";
import { flipByte, prose } from "../../support/files.js";
import { Repo, reftableGit } from "../../support/git.js";
import { resident } from "../../support/resident.js";

const COMMANDS = [
  ["log", "-b", "a/text"],
  ["log", "a"],
  ["log", "-b", "é"],
  ["blame", "a/text"],
];
const outputsOf = (repo) => COMMANDS.map((args) => resident([...args, "-r", repo.path]).out);

/** Has a merge of four, a rename, and commits that change no path of interest. `between` is called twice on the way. */
function project(between = () => {}) {
  const repo = Repo.init();
  repo.commit("start", { text: prose(30), é: "0" });
  repo.commit("other", { other: "0" });
  repo.git("rm", "-q", "text");
  repo.commit("renamed", { "a/text": prose(30) });
  between(repo);
  const changes = [{ "a/text": prose(31) }, { é: "1" }, { "a/more": "1" }];
  for (const [i, files] of changes.entries()) {
    repo.git("switch", "-q", "-c", `side${i}`, "main");
    repo.commit(`side${i}`, files);
  }
  repo.git("switch", "-q", "main");
  repo.commit("idle", { other: "1" });
  repo.git("merge", "-q", "side1", "side2", "side0");
  between(repo);
  repo.commit("last", { "a/text": prose(32) });
  return repo;
}

const writeGraph = (repo, ...flags) => repo.git("commit-graph", "write", "--reachable", ...flags);

let [repo, expected] = [];
beforeAll(() => {
  repo = project();
  expected = outputsOf(repo);
});

it.each([
  ["git", []],
  ["git", ["--changed-paths"]],
  ...(reftableGit ? [[reftableGit, ["--changed-paths"]]] : []),
])("gives the same with the graph of %s %s, and with a damaged one", (program, flags) => {
  const path = repo.file("objects/info/commit-graph");
  rmSync(path, { force: true });
  if (program !== "git") repo.git("config", "commitGraph.changedPathsVersion", "2");
  writeGraph(new Repo(repo.path, program), ...flags);
  expect([expected.includes(""), outputsOf(repo)]).toEqual([false, expected]);
  flipByte(path, 1400);
  expect(outputsOf(repo)).toEqual(expected);
});

it("reads a chain of graphs, and then no commit that it does not show", () => {
  const layered = project((each) => writeGraph(each, "--split=no-merge", "--changed-paths"));
  expect(readdirSync(layered.file("objects/info/commit-graphs")).length).toBe(3);
  layered.git("config", "core.commitGraph", "false");
  const without = outputsOf(layered);
  rmSync(layered.loosePath(layered.id("HEAD~2")));
  expect(resident(["blame", "a/text", "-r", layered.path]).status).toBe(4);
  layered.git("config", "core.commitGraph", "true");
  // No filter tells of a name that is not ASCII, but the graph has each commit's tree.
  expect(outputsOf(layered)).toEqual(without);
});
