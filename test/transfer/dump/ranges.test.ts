import { expect, it } from "vitest";
import { dump, listBundle } from "../../../src/index.js";
import { newPath } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { dumped, failure } from "../../support/gitbale.js";

function withMerge() {
  const repo = Repo.init();
  for (const name of ["one", "two"]) repo.commit(name);
  repo.git("tag", "-a", "-m", "old", "old");
  const side = repo.git("commit-tree", "-m", "side", "-p", "main~", "main^{tree}");
  repo.commit("three");
  repo.git(
    "reset",
    "-q",
    "--soft",
    repo.git("commit-tree", "-m", "merge", "-p", "main", "-p", side, "main^{tree}"),
  );
  repo.commit("four");
  return repo;
}

const outline = ({ refs, prerequisites }) => [refs, prerequisites.map(({ id }) => id).sort()];

it("reads ranges and revisions as git bundle does", async () => {
  const repo = withMerge();
  const short = repo.id().slice(0, 10);
  const lines = [
    "old..main",
    "old..",
    "^old main",
    "main~1..main",
    "main~^2..main",
    "old^..main",
    "old^{}..main",
    "@~2..main",
    "main^^0~..main",
    `${short}~2..main`,
  ];
  for (const refs of lines.map((line) => line.split(" "))) {
    const theirs = newPath();
    repo.git("bundle", "create", "-q", theirs, ...refs);
    expect(outline(await listBundle(await dumped(repo, { refs }))), String(refs)).toEqual(
      outline(await listBundle(theirs)),
    );
  }
  expect(await dumped(repo, { refs: ["old..@"] })).toEqual(await dumped(repo, { refs: ["old.."] }));
  expect(await dumped(repo, { refs: ["main"], exclude: ["main~3"] })).toEqual(
    await dumped(repo, { refs: ["main~3..main"] }),
  );
});

it.each([
  ["old...main", "USAGE"],
  ["main~99..main", "NOT_FOUND"],
  ["main^3..main", "NOT_FOUND"],
  ["absent~1..main", "NOT_FOUND"],
  ["old..main~1", "NOT_FOUND"],
])("refuses %s", async (word, code) => {
  await failure(dump({ repository: withMerge().path, refs: [word] }).toArray(), code);
});
