// @module-tag slow
/** Runs the commands of "Purge a secret" in docs/guides/recovery.md, on a stand-in for GitHub. */
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { copy, drill } from "../src/index.js";
import { projectRoot } from "./support/files.js";
import { Repo } from "./support/git.js";
import { programsFolder } from "./support/gitbale.js";
import { backupsOf, hubForTest } from "./support/github-stand-in-backups.js";
import { everythingIn } from "./support/store-contents.js";
import { copyOfStore, TestStore } from "./support/stores.js";
import { isThorough } from "./support/thorough.js";

const SECRET = "password=hunter2";
const [, section] = readFileSync(join(projectRoot, "docs/guides/recovery.md"), "utf8").split(
  "## Purge a secret",
);

it("the recipe leaves a secret in no file of either store", async () => {
  const source = Repo.standard();
  source.git("checkout", "-q", "-b", "leak", "main");
  source.commit("configure", { "settings.env": `${SECRET}\n` });
  const { hub, app } = await hubForTest((each) => {
    each.addOrganisation("team");
    return { app: each.addRepository("team/app", source, { has_wiki: false }) };
  });
  const fork = hub.addRepository("team/app-fork", source, { parent: app, has_wiki: false });
  const review = hub.addReview(hub.addPull(app, { head: "leak" }), { state: "COMMENTED" });
  hub.addLineComment(review, { path: "settings.env", line: 1, diff_hunk: `@@ -0,0 +1 @@\n+${SECRET}` });
  hub.addPull(app, { head: "main" });
  const [{ store, night }, second] = [await backupsOf(hub), new TestStore()];
  const { saved } = await night();
  await copy({ from: store.path, to: second.path });
  const [unpurged, trial] = [copyOfStore(store), copyOfStore(store)];
  const traces = [source.id("leak:settings.env"), SECRET, `+${SECRET}`];
  const tracesIn = (each) => {
    const all = everythingIn(each);
    return traces.filter((trace) => all.includes(trace));
  };
  expect(tracesIn(second)).toEqual(traces);

  const older = copyOfStore(store);
  older.editManifest(saved, { metadata: { ...store.manifest(saved).metadata, quotedPulls: undefined } });
  // No review quotes the second pull request, so omitting it leaves every history of metadata alone.
  const restarted = async (omit, { path } = trial) =>
    (await night({ omit, store: path })).findings
      .filter(({ subject }) => subject === "the earlier history")
      .map(({ kind, repository }) => [kind, repository]);
  expect(await restarted(["refs/pull/2"])).toEqual([]);
  expect(await restarted(["refs/pull/1"])).toEqual([["newly-omitted", "team/app+metadata"]]);
  // An earlier release has not listed the quoted pull requests, so each may be quoted.
  expect(await restarted(["refs/pull/2"], older)).toEqual([["newly-omitted", "team/app+metadata"]]);

  for (const { git } of [app, fork]) git.git("update-ref", "-d", "refs/heads/leak");
  hub.tick();
  const PATH = [programsFolder(), dirname(process.execPath), process.env.PATH].join(delimiter);
  const run = async (block) => {
    const script = block
      .replaceAll("/mnt/backups", store.path)
      .replaceAll("/mnt/offsite", second.path)
      .replace("https://git.example.com/team", `${hub.url}/team --forge-kind github`);
    return (await promisify(execFile)("bash", ["-ec", script], { env: { ...process.env, PATH } })).stdout;
  };
  const blocks = Array.from(section.matchAll(/```sh\n(.*?)```/gs), ([, block]) => block);
  const check = blocks.pop();
  const checkOf = (each, names) =>
    check.replace(/(?<=store in )[^;]*/, each.path).replace(/(?<=name in )[^;]*/, names);
  expect(await run(checkOf(store, "team/app"))).toContain("team/app 000001");
  await run(blocks.join("\n"));
  expect(await run(isThorough ? check : checkOf(second, "team/app team/app+metadata"))).toBe("");
  expect([store, second].map(tracesIn)).toEqual([[], []]);

  // Neither the next night nor a repair brings it back, not even from a store that was never purged.
  await night({ omit: ["refs/pull"] });
  for (const [from, to] of [
    [store, second],
    [second, store],
    [unpurged, store],
    [unpurged, second],
  ])
    expect((await copy({ from: from.path, to: to.path, repair: true })).failures).toEqual([]);
  expect([store, second].map(tracesIn)).toEqual([[], []]);
  const against = { against: `${hub.url}/team`, forgeKind: "github", jobs: 1 };
  expect((await drill({ store: second.path, ...against })).verdict).toBe("good");
});
