// @module-tag slow
import { afterAll, beforeAll, beforeEach, describe, expect, it } from "vitest";
import { kindsOf, subjectsOf } from "../support/findings.js";
import { Repo } from "../support/git.js";
import { startGitea } from "../support/gitea.js";
import { describeGitea } from "../support/gitea-description.js";
import { ALLOWS_IMPORTS, startFrontedGitea } from "../support/gitea-front.js";
import { pushAll, unitsAt } from "../support/gitea-sample.js";
import { exits, newVault } from "../support/gitea-vault.js";
import { has } from "../support/programs.js";
import { freePort } from "../support/servers.js";

const APP = "repos/acme/app";
const STARTED = { auto_init: true, readme: "Default" };
const pathsOn = async ({ admin }) =>
  (await admin.all("repos/search")).map(({ full_name: path }) => path).sort();

describe.runIf(has("gitea"))("a restore to Gitea", { timeout: 300_000 }, () => {
  let [original, described, firstSnapshot, vault, gitea] = [];
  beforeAll(async () => {
    [original, gitea, vault] = [
      await startFrontedGitea({ pageSize: 50 }),
      await startFrontedGitea({ pageSize: 50 }),
      await newVault(),
    ];
    const { admin } = original;
    await original.addAccounts("ana", "bo");
    await gitea.addAccounts("bo", "ana");
    await admin.post("orgs", { username: "acme", visibility: "private" });
    const team = await admin.post("orgs/acme/teams", {
      name: "dev",
      permission: "write",
      units_map: unitsAt("write"),
    });
    await admin.put(`teams/${team.id}/members/ana`);
    for (const name of ["app", "old"]) {
      await original.add(`acme/${name}`, undefined, STARTED);
      await admin.put(`teams/${team.id}/repos/acme/${name}`);
      await admin.put(`repos/acme/${name}/collaborators/bo`, { permission: "write" });
    }
    await admin.patch("repos/acme/old", { archived: true });
    await admin.post(`${APP}/issues`, { title: "First", assignees: ["ana"] });
    await admin.post(`${APP}/issues/1/comments`, { body: "A remark" });
    await admin.post(`${APP}/branch_protections`, {
      rule_name: "main",
      enable_push: true,
      enable_push_whitelist: true,
      push_whitelist_usernames: ["ana", original.user],
    });
    await admin.post(`${APP}/tag_protections`, { name_pattern: "v*", whitelist_usernames: ["bo"] });
    firstSnapshot = (await exits(0, vault.backup(original))).repositories.find(
      ({ name }) => name === "acme/app",
    ).id;
    await admin.post(`${APP}/issues`, { title: "Second" });
    await admin.post(`${APP}/branches`, { new_branch_name: "later" });
    await exits(0, vault.backup(original));
    described = await describeGitea(original);
  }, 300_000);
  afterAll(() => Promise.all([original?.stop(), gitea?.stop()]));
  beforeEach(async () => {
    await gitea.clear();
    Object.assign(gitea.front, { changes: [], before: undefined });
  });

  async function withAnother(ini, test) {
    const other = await startGitea({ ini, withSsh: false, pageSize: 50 });
    await test(other).finally(other.destroy);
  }

  it.each([
    ["ALLOW_LOCALNETWORKS", ""],
    ["DISABLE_MIGRATIONS", `${ALLOWS_IMPORTS}\n[repository]\nDISABLE_MIGRATIONS = true`],
  ])("names %s if that stops the importer, and leaves no repository", (setting, ini) =>
    withAnother(ini, async (other) => {
      const { status, failures } = await vault.restore(other);
      expect(status).not.toBe(0);
      expect(failures).toMatchObject([
        { name: "acme/app", code: "REFUSED", message: expect.stringContaining(setting) },
      ]);
      expect(await pathsOn(other)).toEqual(["acme/old"]);
    }),
  );

  it("serves the importer at --listen, and only under the token of a running import", async () => {
    const address = `127.0.0.1:${await freePort()}`;
    const statuses = [];
    const ask = async (token) => {
      const headers = { authorization: `token ${token}` };
      for (const [path, options] of [["api/v1/version", { headers }], [`files/${token}/empty.patch`]])
        statuses.push((await fetch(`http://${address}/${path}`, options)).status);
    };
    let token: string | undefined;
    gitea.front.before = async (line, body) => {
      if (line.endsWith("/migrate")) {
        token = JSON.parse(body).auth_token;
        for (const each of [token, "wrong"]) await ask(each);
      } else if (token && line.endsWith("/tag_protections")) await ask(token);
    };
    await exits(0, vault.restore(gitea, "--listen", address));
    expect(statuses).toEqual([200, 200, 401, 401, 401, 401]);
  });

  it("names --listen if the importer cannot reach gitbale, and leaves no repository", async () => {
    const closed = await freePort();
    gitea.front.rewrite = (body) => body.replace(/("clone_addr":"http:\/\/127\.0\.0\.1:)\d+/, `$1${closed}`);
    const { failures } = await vault.restore(gitea).finally(() => delete gitea.front.rewrite);
    expect(failures).toMatchObject([{ code: "REFUSED", message: expect.stringContaining("--listen") }]);
    expect(await pathsOn(gitea)).toEqual(["acme/old"]);
  });

  it("refuses a --listen that is malformed or taken", async () => {
    for (const address of ["8700", "127.0.0.1:70000"])
      await exits(2, vault.restore(gitea, "--listen", address));
    expect(gitea.front.changes).toEqual([]);
    const { failures } = await vault.restore(gitea, "--listen", `127.0.0.1:${gitea.port}`);
    expect(failures).toMatchObject([{ code: "IO", message: expect.stringContaining("--listen") }]);
  });

  it("leaves a repository with other content as it is", async () => {
    await gitea.admin.post("orgs", { username: "acme" });
    for (const name of ["app", "old"]) await gitea.add(`acme/${name}`);
    await pushAll(gitea, "acme/app", Repo.standard());
    await gitea.admin.post("repos/acme/old/issues", { title: "Somebody's" });
    const before = await describeGitea(gitea);
    expect((await vault.restore(gitea)).failures).toMatchObject([{ code: "REFUSED" }, { code: "REFUSED" }]);
    expect(await describeGitea(gitea)).toEqual(before);
  });

  it("takes over an empty repository, but deletes none to import issues", async () => {
    await gitea.admin.post("orgs", { username: "acme", visibility: "private" });
    for (const name of ["app", "old"]) await gitea.add(`acme/${name}`, undefined, { private: false });
    const before = await gitea.admin.get(APP);
    expect((await vault.restore(gitea)).failures).toMatchObject([{ name: "acme/app", code: "REFUSED" }]);
    expect(await gitea.admin.get(APP)).toEqual(before);
    await gitea.admin.remove(APP);
    await exits(0, vault.restore(gitea));
    expect(await describeGitea(gitea)).toEqual(described);
    gitea.front.changes.length = 0;
    await exits(0, vault.restore(gitea));
    expect(gitea.front.changes).toEqual([]);
  });

  it("names missing accounts, makes none, and gives them their access once they exist", async () => {
    for (const name of ["ana", "bo"]) await gitea.admin.remove(`admin/users/${name}`);
    const first = await vault.restore(gitea);
    const accounts = await gitea.admin.all("admin/users");
    await gitea.addAccounts("bo", "ana");
    expect(subjectsOf(await exits(3, first), "missing-account")).toEqual(["ana", "bo"]);
    expect(accounts).toMatchObject([{ login: gitea.user }]);
    await exits(0, vault.restore(gitea));
    expect(await describeGitea(gitea)).toEqual(described);
  });

  it("finishes without an assignee who gets no access", async () => {
    await gitea.admin.post("orgs", { username: "busy", visibility: "private" });
    await gitea.add("busy/other");
    const result = await exits(0, vault.restoreTo(gitea, "/busy/app", "--create", "--name", "acme/app"));
    expect(subjectsOf(result, "not-restored")).toEqual(["the assignment of issue 1"]);
    expect(await gitea.admin.get("repos/busy/app/branch_protections")).toHaveLength(1);
  });

  it("names the access that a later run gives back", async () => {
    await exits(0, vault.restore(gitea));
    const { id } = (await gitea.admin.all("orgs/acme/teams")).find(({ name }) => name === "dev");
    for (const path of [`${APP}/collaborators/bo`, `teams/${id}/members/ana`, `teams/${id}/repos/acme/app`])
      await gitea.admin.remove(path);
    expect(subjectsOf(await exits(0, vault.restore(gitea)), "needs-attention").sort()).toEqual([
      "ana in the team dev of acme",
      "the collaborator bo",
      "the team dev",
    ]);
  });

  it("warns that the token is no administrator's", async () => {
    const token = await gitea.tokenOf("bo", ["all"]);
    const result = await vault.restore({ ...gitea, token }, "-n");
    expect(subjectsOf(result, "needs-attention")).toEqual(["the token"]);
  });

  it("changes nothing with -n", async () => {
    expect((await exits(0, vault.restore(gitea, "-n"))).repositories).toHaveLength(2);
    expect(gitea.front.changes).toEqual([]);
  });

  it("makes one repository with --create, as it is now or as it was", async () => {
    await exits(0, vault.restoreTo(gitea, "/acme/app", "--create", "--name", "acme/app"));
    await exits(
      0,
      vault.restoreTo(gitea, "/past/app.git", "--create", "--name", "acme/app", "--snapshot", firstSnapshot),
    );
    const { "acme/app": now, "past/app": past, ...others } = (await describeGitea(gitea)).repositories;
    expect([now, others]).toEqual([described.repositories["acme/app"], {}]);
    expect([past.branches, past.issues]).toEqual([["main"], { 1: now.issues[1] }]);
  });

  it("puts everything below the owner that the URL names", async () => {
    await exits(0, vault.restoreTo(gitea, "/rescue", "--all"));
    const renamed = JSON.parse(JSON.stringify(described).replaceAll('"acme', '"rescue'));
    expect(await describeGitea(gitea)).toEqual(renamed);
  });

  it("only compares the forge that was backed up", async () => {
    original.front.changes.length = 0;
    await exits(0, vault.restore(original));
    await original.admin.remove(`${APP}/collaborators/bo`);
    expect(kindsOf(await exits(3, vault.restore(original)))).toEqual(["forge-differs"]);
    expect(original.front.changes).toEqual([]);
  });

  it("is followed by drills that find an edited comment, a new repository and a changed visibility", async () => {
    await exits(0, vault.restore(gitea));
    const [{ id }] = await gitea.admin.get(`${APP}/issues/1/comments`);
    await gitea.admin.patch(`${APP}/issues/comments/${id}`, { body: "Another remark" });
    await gitea.admin.patch("repos/acme/old", { private: false });
    await gitea.add("acme/new");
    const drilled = await exits(3, vault.drill(gitea));
    expect(subjectsOf(drilled, "not-backed-up")).toEqual(["acme/new"]);
    expect(drilled.repositories.flatMap(({ differences }) => differences ?? [])).toMatchObject([
      { snapshot: "A remark", live: "Another remark" },
      { snapshot: "private", live: "public" },
    ]);
  });
});
