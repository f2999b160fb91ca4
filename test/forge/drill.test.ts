import { expect, it } from "vitest";
import { drill } from "../../src/index.js";
import { subjectsOf } from "../support/findings.js";
import { Repo } from "../support/git.js";
import { backUp, fillGitHubWithFork, newForge, store, useStandIns } from "../support/stand-in-restores.js";

const SLOW = { tags: "slow" };

useStandIns();

it("finds in a drill what has changed on the forge since the backup", SLOW, async () => {
  const hub = await newForge("github");
  const { app, comment } = fillGitHubWithFork(hub);
  await backUp(hub);
  const run = (below = "") =>
    drill({ store: store.path, against: hub.url + below, forgeKind: "github", jobs: 1 });
  expect([(await run()).verdict, (await run("/team")).verdict]).toEqual(["good", "good"]);
  hub.edit(comment, { body: "Changed" });
  hub.addIssue(app);
  app.private = false;
  hub.addRepository("team/new");
  hub.repositories.delete("outsider/app");
  const result = await run();
  const differences = Object.fromEntries(
    result.repositories.map(({ name, differences }) => [name, differences.map((each) => each.name)]),
  );
  expect([result.verdict, subjectsOf(result, "not-backed-up")]).toEqual(["different", ["team/new"]]);
  expect(differences).toMatchObject({
    "outsider/app": ["path"],
    "team/app": expect.arrayContaining(["visibility", "issue 1, comment 1, text", "issue 7"]),
  });
});

it("finds what the forge has gained or switched off, and says that it lacks the issues", SLOW, async () => {
  const hub = await newForge("github");
  const app = hub.addRepository("team/app", Repo.standard());
  hub.addIssue(app);
  const run = () => drill({ store: store.path, against: hub.url, forgeKind: "github", jobs: 1 });
  const namesIn = ({ repositories }) =>
    repositories.flatMap(({ differences }) => differences ?? []).map(({ name }) => name);
  await backUp(hub, { metadata: false });
  hub.addWiki(app);
  const first = await run();
  expect([namesIn(first), subjectsOf(first, "left-out")]).toEqual([
    ["the wiki's newest commit"],
    ["issues and releases"],
  ]);
  await backUp(hub);
  app.has_issues = false;
  hub.protect(app, "main", {});
  expect(namesIn(await run())).toEqual(["has issues", "protection of the branch main"]);
});
