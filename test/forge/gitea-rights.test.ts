// @module-tag slow
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startGitea } from "../support/gitea.js";
import { unitsAt } from "../support/gitea-sample.js";
import { exits, newVault } from "../support/gitea-vault.js";
import { has } from "../support/programs.js";

const SCOPES = ["read:repository", "read:issue", "read:organization", "read:user"];

describe.runIf(has("gitea"))("a backup of Gitea with a weak token", () => {
  let [gitea] = [];
  beforeAll(async () => {
    gitea = await startGitea({ withSsh: false, pageSize: 50 });
    const { admin } = gitea;
    await gitea.addAccounts("owner", "lead", "reader", "coder", "guest");
    await gitea.as("owner").post("orgs", { username: "acme", visibility: "private" });
    await gitea.add("acme/app", undefined, { auto_init: true, readme: "Default" });
    await admin.put("repos/acme/app/collaborators/guest", { permission: "admin" });
    await admin.post("repos/acme/app/issues", { title: "First" });
    await admin.upload("repos/acme/app/issues/1", "log.txt", "text");
    for (const [name, rights] of Object.entries({
      lead: { permission: "admin" },
      reader: { permission: "read", units_map: unitsAt("read") },
      coder: { permission: "read", units_map: unitsAt("read", ["code"]) },
    })) {
      const { id } = await admin.post("orgs/acme/teams", {
        name,
        includes_all_repositories: true,
        ...rights,
      });
      await admin.put(`teams/${id}/members/${name}`);
    }
  });
  afterAll(() => gitea?.destroy());

  const asAdministrator = {
    "the protection rules": "administrator",
    "the collaborators": "administrator",
    "the teams": "owner",
  };
  const ofTracker = (right) =>
    Object.fromEntries(
      ["labels", "milestones", "issues", "pull requests"].map((name) => [`the ${name}`, right]),
    );

  // Each case differs from the first by the right that its findings must name.
  it.each([
    ["owner", "no scope", {}],
    ["owner", "read:issue", ofTracker("read:issue")],
    ["owner", "read:organization", { "the teams": "read:organization" }],
    ["lead", "no scope", { "the teams": "owner" }],
    ["guest", "no scope", { "the teams": "owner" }],
    ["reader", "no scope", asAdministrator],
    [
      "coder",
      "no scope",
      {
        ...asAdministrator,
        "the issues": "may read",
        "the pull requests": "may read",
        "the releases": "may read",
      },
    ],
  ])("names the missing rights of the %s, whose token lacks %s", async (user, lacking, rights) => {
    const token = await gitea.tokenOf(
      user,
      SCOPES.filter((scope) => scope !== lacking),
    );
    const { findings } = await exits(
      Object.keys(rights).length > 0 ? 3 : 0,
      (await newVault()).backup({ ...gitea, token }),
    );
    const advice = findings
      .filter(({ kind }) => kind === "unreadable-metadata")
      // Gitea's own words come first, and may name the right too.
      .map(({ subject, message }) => [subject, message.split(". ").at(-1)]);
    const expected = Object.entries(rights).map(([subject, right]) => [
      subject,
      expect.stringContaining(right),
    ]);
    expect(Object.fromEntries(advice)).toEqual(Object.fromEntries(expected));
  });
});
