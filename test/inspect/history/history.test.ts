import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { complete } from "../../../src/base/core/work.js";
import { Job } from "../../../src/base/jobs/job.js";
import { Blame } from "../../../src/inspect/history/blame.js";
import { walkLog } from "../../../src/inspect/history/log.js";
import { Revisions } from "../../../src/inspect/history/revisions.js";
import { Reader } from "../../../src/inspect/read/reader.js";
import { repositorySource } from "../../../src/repository/gitdir/read-source.js";
import { Repository } from "../../../src/repository/gitdir/repository.js";
import { prose } from "../../support/files.js";
import { Repo } from "../../support/git.js";
import { build, history, seeded } from "../../support/history.js";
import { idsOf, json, shown } from "../../support/looking.js";
import { resident } from "../../support/resident.js";

function reading(repo, use) {
  const job = new Job({});
  return job.finish(async () => use(await Reader.open(repositorySource(Repository.open(job, repo.path)))));
}

const gitsBlame = (repo, ...args) =>
  repo.git("blame", "--porcelain", ...args).match(/^\w{40,}(?= \d+ \d+)/gm) ?? [];

it("walks and blames random histories as Git does", async () => {
  const property = fc.asyncProperty(history, (plan) => {
    const { repo } = build({ ...plan, storage: "several packs" });
    return reading(repo, (reader) => {
      const start = reader.commit(repo.id("main"));
      for (const path of ["", "src", "src/lib/c"]) {
        for (const withMerged of [false, true]) {
          const ids = [...walkLog(reader, start, { path, withMerged })].flatMap((commit) => commit?.id ?? []);
          expect(ids.join("\n")).toBe(
            repo.git(
              "rev-list",
              ...(withMerged ? [] : ["--first-parent"]),
              "main",
              "--",
              ...(path ? [path] : []),
            ),
          );
        }
      }
      if (!reader.find(start.tree, "a")) return;
      const blame = new Blame(reader, start, "a");
      complete(blame.run({ done: 0 }));
      expect(blame.origins.map(({ commit }) => commit.id)).toEqual(gitsBlame(repo, "main", "--", "a"));
    });
  });
  await fc.assert(property, seeded(15));
});

describe("a history with a merge and a rename", () => {
  let repo: Repo;
  beforeAll(() => {
    repo = Repo.init();
    repo.commit("begin", { old: prose(20) });
    repo.git("checkout", "-qb", "side");
    repo.commit("on the side", { old: `from the side\n${prose(20)}` });
    repo.git("checkout", "-q", "main");
    repo.git("mv", "old", "new");
    repo.commit("rename\n\ncommit 1234\n", { new: `${prose(20)}needle\n` });
    repo.git("merge", "-q", "--no-edit", "side");
    repo.commit("last", {});
    repo.git("tag", "-am", "tag", "v1", "HEAD~2");
  });
  const log = (...args) => idsOf(shown(["log", "-r", repo.path, ...args]));

  it("names commits as Git and Got do", () =>
    reading(repo, (reader) => {
      const named = (text) => complete(new Revisions(reader, () => {}).commit(text)).id;
      for (const text of [
        "HEAD",
        "main~",
        "main~2",
        "HEAD^^2",
        "HEAD~1^2~1",
        "v1",
        "v1^0",
        "refs/tags/v1^",
        repo.id().slice(0, 7).toUpperCase(),
      ])
        expect(named(text), text).toBe(repo.id(`${text}^{commit}`));
      const gots = {
        ":head": "HEAD",
        ":head:-2": "HEAD~2",
        ":-": "HEAD^",
        "main:-3": "HEAD~3",
        "v1:+": "HEAD^",
        "v1:+2": "HEAD",
      };
      for (const [text, gits] of Object.entries(gots)) expect(named(text), text).toBe(repo.id(gits));
      for (const text of [
        "",
        "^",
        "nothing",
        "main~9",
        "main^2",
        "v1:+3",
        "side:+1",
        "main:new",
        "main~x",
        "abc",
      ])
        expect(() => named(text), text).toThrow(expect.objectContaining({ code: "NOT_FOUND" }));
    }));

  it("limits and searches the log", () => {
    expect(log("-l", "3")).toEqual(["HEAD", "HEAD~1", "HEAD~2"].map((name) => repo.id(name)));
    expect(log("-b", "-S", "^on the [[:lower:]]+$")).toEqual([repo.id("side")]);
    expect([log("-S", "^.needle"), log("-p", "-S", "^\\+needle")]).toEqual([[], [repo.id("HEAD~2")]]);
    expect(resident(["log", "-r", repo.path, "-S", "("]).status).toBe(2);
    expect(resident(["log", "-r", repo.path, "typo"])).toMatchObject({ status: 1, out: "" });
  });

  it("gives a commit's facts as JSON", () => {
    const person = {
      name: "Test",
      email: "test@example.com",
      time: Number(repo.git("log", "-1", "--format=%ct", "HEAD^")),
      zone: "+0000",
    };
    expect(json(["log", "-r", repo.path, "-c", ":-1", "-l", "1"]).commits).toEqual([
      {
        id: repo.id("HEAD^"),
        tree: repo.id("HEAD^^{tree}"),
        parents: [repo.id("HEAD~2"), repo.id("side")],
        author: person,
        committer: person,
        message: "Merge branch 'side'\n",
      },
    ]);
  });

  it("blames across both", () => {
    const expected = gitsBlame(repo, "new");
    expect(new Set(expected).size).toBe(3);
    const { lines } = json(["blame", "-r", repo.path, "new"]);
    expect(lines.map(({ commit }) => commit)).toEqual(expected);
    expect(lines[1]).toMatchObject({ path: "old", line: 1 });
    expect(shown(["blame", "-r", repo.path, "new"])).toMatch(
      new RegExp(
        `^01\\) ${repo.git("log", "-1", "--abbrev=10", "--format=%h %as", expected[0])} Test +from the side\n`,
      ),
    );
  });

  it("ends where a shallow clone does", () => {
    const shallow = Repo.clone(`file://${repo.path}`, "--depth=2");
    expect(idsOf(shown(["log", "-r", shallow.path, "-b", "-p"]))).toEqual([repo.id(), repo.id("HEAD^")]);
  });
});

it("names a commit that has a file which came and went on a merged branch", () => {
  const repo = Repo.standard();
  repo.git("checkout", "-qb", "side");
  const id = repo.commit("came", { brief: "x" });
  repo.git("revert", "--no-edit", "HEAD");
  repo.git("checkout", "-q", "main");
  repo.git("merge", "-q", "--no-ff", "--no-edit", "side");
  expect(resident(["log", "-r", repo.path, "brief"])).toMatchObject({
    status: 1,
    err: expect.stringContaining(`commit ${id}`),
  });
});

it("shows commits in other encodings, and with broken headers", () => {
  const repo = Repo.standard();
  const tree = `tree ${repo.id("HEAD^{tree}")}\n`;
  const broken = repo.write("commit", `${tree}author nobody\ncommitter <> 99999999999999999999 x\n`);
  const line = "Z\xe9 <z@example.com> 86400 -0130";
  const id = repo.write(
    "commit",
    Buffer.from(
      `${tree}parent ${broken}\nauthor ${line}\ncommitter ${line}\nencoding ISO-8859-1\n\ncaf\xe9\n`,
      "latin1",
    ),
  );
  const { out, status } = resident(["log", "-r", repo.path, "-c", id]);
  expect([status, idsOf(out)]).toEqual([0, [id, broken]]);
  expect(out).toContain("from: Zé <z@example.com>\ndate: 1970-01-01 22:30:00 -0130\n\n    café\n");
});
