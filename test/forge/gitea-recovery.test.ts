// @module-tag slow
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { kindsOf } from "../support/findings.js";
import { startGitea } from "../support/gitea.js";
import { describeGitea } from "../support/gitea-description.js";
import { ALLOWS_IMPORTS, startFrontedGitea } from "../support/gitea-front.js";
import { fillGitea } from "../support/gitea-sample.js";
import { exits, newVault } from "../support/gitea-vault.js";
import { has } from "../support/programs.js";

const namesOf = ({ repositories }) => repositories.map(({ name }) => name).sort();

describe.runIf(has("gitea", "git-lfs"))("a Gitea that is lost", { timeout: 300_000 }, () => {
  let [lost, described, vault, twin, names, elsewhere, sameAddress] = [];
  beforeAll(async () => {
    [lost, vault, twin] = [
      await startGitea({ withSsh: false, pageSize: 50 }),
      await newVault(),
      await newVault(),
    ];
    await fillGitea(lost);
    described = await describeGitea(lost);
    names = namesOf(await exits(0, vault.backup(lost)));
    await exits(0, twin.backup(lost));
    await lost.destroy();
    elsewhere = await startFrontedGitea({ pageSize: 50 });
    sameAddress = await startGitea({ port: lost.port, ini: ALLOWS_IMPORTS, withSsh: false, pageSize: 50 });
    // The accounts get other ids than they had.
    for (const gitea of [elsewhere, sameAddress]) await gitea.addAccounts("bo", "ana");
  }, 300_000);
  afterAll(() => Promise.all([lost?.destroy(), elsewhere?.stop(), sameAddress?.destroy()]));

  it("comes back at a new address with one command, and its backups go on", async () => {
    expect(Object.keys(described.repositories["acme/shop"].issues)).toHaveLength(5);
    expect(kindsOf(await exits(0, vault.restore(elsewhere)))).toEqual(["forge-replaced"]);
    expect(await describeGitea(elsewhere)).toEqual(described);
    expect(await exits(0, vault.drill(elsewhere))).toMatchObject({ verdict: "good", findings: [] });

    elsewhere.front.changes.length = 0;
    await exits(0, vault.restore(elsewhere));
    expect(elsewhere.front.changes).toEqual([]);

    const next = await exits(0, vault.backup(elsewhere, "--moved-from", lost.url));
    expect({ names: namesOf(next), gone: next.gone }).toEqual({ names, gone: [] });
    await exits(0, vault.drill(elsewhere));
  });

  it("comes back at its old address, where its backups go on with no flag", async () => {
    expect(kindsOf(await exits(0, twin.restore(sameAddress)))).toEqual([]);
    expect(await describeGitea(sameAddress)).toEqual(described);
    await sameAddress.as("ana").post("repos/acme/shop/issues/2/comments", { body: "We are back." });
    const next = await exits(0, twin.backup(sameAddress));
    expect({ names: namesOf(next), gone: next.gone }).toEqual({ names, gone: [] });
    await exits(0, twin.drill(sameAddress));
  });
});
