/** Fills a Gitea with a small organisation that has one of everything. */
import { expect, vi } from "vitest";
import { noise } from "./files.js";
import { Repo } from "./git.js";

/** Waits for something that Gitea does in the background, such as noticing a push. */
export const eventually = (action) => vi.waitFor(action, { timeout: 30_000, interval: 100 });

export const unitsAt = (level, units = ["code", "issues", "pulls", "releases", "wiki"]) =>
  Object.fromEntries(units.map((unit) => [`repo.${unit}`, level]));

/** Makes a branch of one commit, which starts from `base`. */
export function addBranch(work, name, base, files = { [`${name}.txt`]: `${name}\n` }) {
  work.git("checkout", "-q", "-b", name, base);
  work.commit(`Add ${name}`, files);
  work.git("checkout", "-q", base);
}

/** Pushes every ref. The current branch goes first, as Gitea makes the first branch the default. */
export async function pushAll(gitea, path, work) {
  work.git("push", "-q", gitea.urlOf(path), "HEAD");
  await eventually(async () => expect((await gitea.admin.get(`repos/${path}`)).empty).toBe(false));
  work.git("push", "-q", gitea.urlOf(path), "refs/*");
}

export function addPage(gitea, path, title, text) {
  return gitea.admin.post(`repos/${path}/wiki/new`, {
    title,
    content_base64: Buffer.from(text).toString("base64"),
  });
}

/**
 * Makes the users ana and bo, their team dev, the archived acme/legacy, acme/empty, and acme/shop with its fork bo/shop.
 * The shop has the issues 1 and 2, and the pull requests 3 (merged), 4 (open) and 5 (closed, and its branch deleted).
 */
export async function fillGitea(gitea) {
  const [{ admin }, ana, bo] = [gitea, gitea.as("ana"), gitea.as("bo")];
  const shop = "repos/acme/shop";
  await gitea.addAccounts("ana", "bo");
  await admin.post("orgs", { username: "acme", visibility: "private" });
  const dev = {
    name: "dev",
    permission: "write",
    includes_all_repositories: true,
    units_map: unitsAt("write"),
  };
  const team = await admin.post("orgs/acme/teams", dev);
  for (const name of ["ana", "bo"]) await admin.put(`teams/${team.id}/members/${name}`);

  const work = Repo.init();
  work.git("checkout", "-q", "-b", "trunk");
  work.git("lfs", "install", "--local");
  work.git("config", "lfs.locksverify", "false");
  work.git("lfs", "track", "*.bin");
  work.commit("Start", { "README.md": "A shop.\n", "picture.bin": noise(200_000) });
  work.git("tag", "-am", "The first version", "v1.0");
  const branches = ["cart", "payment", "abandoned"];
  for (const name of branches) addBranch(work, name, "trunk");
  await gitea.add("acme/shop", undefined, { description: "Sells things" });
  await pushAll(gitea, "acme/shop", work);
  await admin.put(`${shop}/topics`, { topics: ["sales", "web"] });

  const bug = await admin.post(`${shop}/labels`, { name: "bug", color: "#cc1100", description: "A fault" });
  await admin.post(`${shop}/labels`, { name: "idea", color: "#2277dd" });
  const past = await admin.post(`${shop}/milestones`, { title: "1.0", state: "closed" });
  const next = await admin.post(`${shop}/milestones`, {
    title: "2.0",
    description: "Carts",
    due_on: "2041-03-04T00:00:00Z",
  });
  await ana.post(`${shop}/issues`, {
    title: "The cart loses items",
    body: "Reload the page.",
    labels: [bug.id],
    milestone: next.id,
    assignees: ["bo"],
  });
  await bo.post(`${shop}/issues/1/comments`, { body: "Here as well." });
  await ana.post(`${shop}/issues/1/comments`, { body: "See the log." });
  await bo.post(`${shop}/issues/1/reactions`, { content: "+1" });
  await ana.upload(`${shop}/issues/1`, "log.txt", "no cookie\n");
  await bo.post(`${shop}/issues`, { title: "Find a name", milestone: past.id });
  await ana.patch(`${shop}/issues/2`, { state: "closed" });

  for (const head of branches)
    await ana.post(`${shop}/pulls`, { head, base: "trunk", title: `Add ${head}`, body: "For #1." });
  await bo.post(`${shop}/pulls/3/reviews`, { event: "APPROVED", body: "Fine." });
  await eventually(() => ana.post(`${shop}/pulls/3/merge`, { Do: "merge" }));
  const comments = [{ path: "payment.txt", new_position: 1, body: "Which kind?" }];
  await bo.post(`${shop}/pulls/4/reviews`, { event: "REQUEST_CHANGES", body: "One question.", comments });
  await ana.patch(`${shop}/pulls/5`, { state: "closed" });
  await admin.remove(`${shop}/branches/abandoned`);

  const release = await admin.post(`${shop}/releases`, {
    tag_name: "v1.0",
    name: "Version 1",
    body: "It opens.",
  });
  await admin.upload(`${shop}/releases/${release.id}`, "shop.gz", noise(10_000, "release"));
  await addPage(gitea, "acme/shop", "Home", "Hello.");
  await addPage(gitea, "acme/shop", "Operations", "Restart it.");
  await admin.post(`${shop}/branch_protections`, {
    rule_name: "trunk",
    required_approvals: 1,
    enable_push: false,
  });

  await bo.post(`${shop}/forks`, {});
  await gitea.add("acme/legacy", undefined, { auto_init: true, readme: "Default", default_branch: "master" });
  await admin.patch("repos/acme/legacy", { archived: true });
  await gitea.add("acme/empty");
}
