import { expect, it } from "vitest";
import { Repo } from "../support/git.js";
import { resident } from "../support/resident.js";

const repo = Repo.init();
repo.commit("one", { both: "1", gone: "1", "main..both": "1", "dir/file": "1" });
repo.git("rm", "-q", "gone");
repo.commit("two", { other: "2" });
repo.git("checkout", "-qb", "topic");
repo.commit("three", { topical: "3" });
repo.git("checkout", "-q", "main");
repo.commit("four", { other: "4" });
repo.git("checkout", "-q", "topic");
repo.git("merge", "-q", "--no-ff", "-m", "join", "main");
for (const name of ["both", "gone"]) repo.git("branch", name);
repo.git("checkout", "-q", "main");
repo.commit("five", { other: "5" });

const json = (args, cwd = repo.path) => JSON.parse(resident([...args, "--json"], { cwd }).out);
const log = (args, cwd) => json(["log", ...args], cwd).commits.map(({ id }) => id);
const gits = (...args) =>
  repo
    .git("rev-list", ...args)
    .split("\n")
    .filter(Boolean);

it.each([
  "topic",
  "topic~1",
  "HEAD",
  repo.id("topic").slice(0, 8),
  "main..topic",
  "topic..",
  "..topic",
  "main..main",
])("shows what Git does for a revision or a range (%#)", (word) => {
  expect(log([word])).toEqual(gits("--first-parent", word, "--"));
});

it("follows merges in a range", () => {
  expect(log(["-b", "topic^..topic"]).sort()).toEqual(gits("topic^..topic").sort());
});

it.each(["both", "gone", "main..both"])("reads %s as a path", (word) => {
  expect(log([word])).toEqual(gits("HEAD", "--", word));
});

it("reads dots in a path as before", () => {
  expect(log(["../other"], `${repo.path}/dir`)).toEqual(gits("HEAD", "--", "other"));
  expect(log([".."], `${repo.path}/dir`)).toEqual(gits("HEAD"));
});

it("lists the tree of a revision", () => {
  expect(json(["tree", "topic"])).toEqual(json(["tree", "-c", "topic"]));
  expect(json(["tree", "both"]).commit).toBe(repo.id());
});

it("needs no HEAD", () => {
  const unborn = Repo.standard();
  unborn.git("symbolic-ref", "HEAD", "refs/heads/unborn");
  expect(log(["main"], unborn.path)[0]).toBe(unborn.id("main"));
  expect(json(["tree", "main"], unborn.path).commit).toBe(unborn.id("main"));
});

it.each([
  [["log", "main...topic"], 2],
  [["log", "main..typo"], 1],
  [["log", "topic~99"], 1],
  [["log", "-c", "main", "topic"], 1],
  [["tree", "typo"], 1],
])("refuses %j", (args, status) => {
  expect(resident(args, { cwd: repo.path })).toMatchObject({ status, out: "" });
});
