// @module-tag slow
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { gitSince, Repo } from "../support/git.js";
import { startGitea } from "../support/gitea.js";
import { describeGitea } from "../support/gitea-description.js";
import { startFrontedGitea } from "../support/gitea-front.js";
import { ACCOUNTS, fillWithHardContent } from "../support/gitea-hard-sample.js";
import { addBranch, addPage, eventually, pushAll } from "../support/gitea-sample.js";
import { exits, newVault } from "../support/gitea-vault.js";
import { has } from "../support/programs.js";

/** Gitea offers SHA-256 only with this Git or a later one. */
const git = gitSince(42);

describe.runIf(has("gitea"))("hard content on a Gitea with small pages", () => {
  let [before, after, vault, gitea, restored] = [];
  beforeAll(async () => {
    // The old server's wikis have the branch master, and the new server's have main.
    const lost = await startGitea({ withSsh: false, git, ini: "[repository]\nDEFAULT_BRANCH = master" });
    try {
      await fillWithHardContent(lost);
      if (git) await addSha256(lost);
      [before, vault] = [await describeGitea(lost), await newVault()];
      await exits(0, vault.backup(lost));
    } finally {
      await lost.destroy();
    }
    gitea = await startFrontedGitea({ git });
    await gitea.addAccounts(...ACCOUNTS.toReversed());
    restored = await vault.restore(gitea);
    after = await describeGitea(gitea);
  }, 600_000);
  afterAll(() => gitea?.stop());

  async function addSha256(lost) {
    const work = Repo.standard("--object-format=sha256");
    addBranch(work, "topic", "main");
    await lost.add("ana/long-ids", undefined, { object_format_name: "sha256" });
    await pushAll(lost, "ana/long-ids", work);
    await eventually(() =>
      lost.admin.post("repos/ana/long-ids/pulls", { head: "topic", base: "main", title: "Topic" }),
    );
    await addPage(lost, "ana/long-ids", "Home", "Long ids");
  }

  it("is restored with nothing missing", async () => {
    const { findings } = await exits(0, restored);
    expect(findings.filter(({ kind }) => kind === "not-restored")).toEqual([]);
  });

  it("is as it was, but for what Gitea cannot take back", () => {
    const expected = structuredClone(before);
    const { "works/mill": mill, "cy/mill": fork } = expected.repositories;
    // A fork that has issues loses its tie.
    Object.assign(fork, { parent: undefined, settings: { ...fork.settings, fork: false } });
    mill.settings.forks_count--;
    // An organisation's label becomes one of each repository that uses it.
    mill.labels.unshift({
      name: "everywhere",
      exclusive: false,
      is_archived: false,
      color: "001122",
      description: "",
    });
    // Gitea dismisses no review in a closed pull request.
    Object.assign(mill.issues[11].pull.reviews[0], { dismissed: false });
    expect(after).toEqual(expected);
  });

  it("passes a drill, and a second restore changes nothing", { timeout: 300_000 }, async () => {
    await exits(0, vault.drill(gitea));
    gitea.front.changes.length = 0;
    await exits(0, vault.restore(gitea));
    expect(gitea.front.changes).toEqual([]);
  });

  it("gives a new issue the next number", async () => {
    for (const [path, number] of [
      ["works/mill", 12],
      ["works/tracker", 2],
      ["cy/mill", 2],
    ])
      expect(await gitea.admin.post(`repos/${path}/issues`, { title: "New" })).toMatchObject({ number });
  });
});
