// @module-tag slow
/** Projects of the stand-ins for GitHub and GitLab, restored to a real Gitea and read through its own API. */
import { hash } from "node:crypto";
import { extname } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import { backupMany, restoreAll } from "../../src/index.js";
import { noise } from "../support/files.js";
import { lossesOf, subjectsOf } from "../support/findings.js";
import { TOKEN } from "../support/forge-server.js";
import { startGitea } from "../support/gitea.js";
import { describeGitea } from "../support/gitea-description.js";
import { ALLOWS_IMPORTS } from "../support/gitea-front.js";
import { startGitHub } from "../support/github-stand-in.js";
import { fillSample as fillGitHub } from "../support/github-stand-in-sample.js";
import { fillSample as fillGitLab, startGitLab } from "../support/gitlab-stand-in.js";
import { has } from "../support/programs.js";
import { TestStore } from "../support/stores.js";
import { isThorough } from "../support/thorough.js";

const sha1 = (content) => hash("sha1", content);

describe.runIf(has("gitea"))("a real Gitea", () => {
  let gitea: Awaited<ReturnType<typeof startGitea>>;
  beforeAll(async () => {
    gitea = await startGitea({ ini: ALLOWS_IMPORTS, withSsh: false, pageSize: 50 });
    // These accounts have the names of people on the old forges, but are strangers.
    await gitea.addAccounts("developer", "outsider", "alice", "carol");
  });
  afterEach(async () => {
    vi.unstubAllEnvs();
    await gitea.clear();
  });
  afterAll(() => gitea?.stop());

  /** Backs up the owner `team`, stops the old forge, and restores twice. The second run must change nothing. */
  async function move(old, forgeKind, omit?) {
    const store = new TestStore().path;
    vi.stubEnv("GITBALE_FORGE_TOKEN", TOKEN);
    const saved = await backupMany({
      store,
      forge: [`${old.url}/team`],
      forgeKind,
      metadata: true,
      omit,
      jobs: 1,
    });
    old.stop();
    expect(saved.failures).toEqual([]);
    vi.stubEnv("GITBALE_FORGE_TOKEN", gitea.token);
    const run = async () => {
      const result = await restoreAll({ store, destination: gitea.url, forgeKind: "gitea" });
      expect([result.failures, lossesOf(result)]).toEqual([[], []]);
      return { result, described: await describeGitea(gitea) };
    };
    const first = await run();
    expect((await run()).described).toEqual(first.described);
    return first;
  }

  /** Gitea's API hides the authors of imported posts, so they are read from the page, as a visitor sees it. */
  async function authorsOn(path, page) {
    await gitea.admin.patch("orgs/team", { visibility: "public" });
    await gitea.admin.patch(`repos/${path}`, { private: false });
    const html = await (await fetch(`${gitea.url}/${path}/${page}`)).text();
    const shown = html.matchAll(
      /<\/svg>\s*([\w-]+)\s*<\/span>\s*<span class="(?:text grey|comment-text-line)/g,
    );
    return Array.from(shown, ([, name]) => name);
  }

  it.runIf(isThorough)("takes pull requests whose refs the backup has omitted", async () => {
    const hub = await startGitHub();
    const { merged } = fillGitHub(hub);
    const { result, described } = await move(hub, "github", ["refs/pull"]);
    const { issues } = described.repositories["team/app"];
    expect([Object.keys(issues), issues[4].title]).toEqual([
      expect.arrayContaining(["4", "5", "6"]),
      merged.title,
    ]);
    expect(result.findings.map(({ subject }) => subject)).toContain("pull requests");
  });

  it("takes a project of GitHub, with its issues and pull requests", async () => {
    const hub = await startGitHub();
    const { app, open, closed, merged, source } = fillGitHub(hub);
    app.private = false;
    const picture = Buffer.concat([Buffer.from("\x89PNG\r\n", "latin1"), noise(100)]);
    hub.addComment(closed, { body: `![](${hub.attach(picture)}) [run](${hub.attach("exit 0", "run.sh")})` });
    const { result, described } = await move(hub, "github");
    const restored = described.repositories["team/app"];
    expect(restored).toMatchObject({
      settings: { private: true, description: "The app", topics: ["backup", "git"] },
      lfs: [["large.bin", sha1(noise(3000, "large"))]],
      wiki: { commits: expect.arrayContaining([app.wiki.id()]) },
      labels: [{ name: "bug", color: "d73a4a" }, { name: "help wanted" }],
      milestones: [{ state: "closed" }, { title: "1.1" }],
      releases: [{ tag_name: "v1.0", files: [["app.tar.gz", sha1(noise(2000, "app"))]] }, { draft: true }],
      protection: { branches: [{ rule_name: "main", required_approvals: 2, require_signed_commits: true }] },
      collaborators: [],
    });
    expect(restored.issues).toMatchObject({
      1: {
        title: "It crashes",
        created: open.created_at,
        text: `See ![screen](${sha1(noise(500, "image"))})`,
        milestone: "1.1",
        assignees: [],
        comments: [{ text: `[log](${sha1("a log\n")})` }, { text: "Thanks" }],
      },
      2: {
        state: "closed",
        is_locked: true,
        comments: [{ text: `![](${sha1(picture)}) [run](${sha1("exit 0")})` }],
      },
      4: { created: merged.created_at, pull: { merged: true, lines: { length: 3 } } },
      5: { state: "open", pull: { head: "outsider/idea" } },
      6: { state: "closed", pull: { merged: false } },
    });
    expect(Object.keys(restored.issues)).toEqual(["1", "2", "4", "5", "6"]);
    expect(restored.issues[2].comments[0].files.map(([name]) => extname(name))).toEqual([".png", ".txt"]);
    expect(restored.issues[4].pull.reviews.map(({ state }) => state)).toContain("APPROVED");
    expect(restored.refs).toContain(`refs/pull/6/head ${source.id("abandoned")}`);
    expect(subjectsOf(result, "access-withheld").sort()).toEqual(["collaborators and teams", "visibility"]);
    expect(subjectsOf(result, "restored-differently")).toContain("attachments");
    expect(described.organisations.team.teams).toMatchObject([{ name: "Owners", members: [gitea.user] }]);
    expect(await authorsOn("team/app", "issues/1")).toEqual(["reporter", "developer", "reporter"]);
  });

  it("takes a project of GitLab, and numbers its merge requests after its issues", async () => {
    const gitlab = await startGitLab();
    const project = fillGitLab(gitlab);
    const { result, described } = await move(gitlab, "gitlab");
    const restored = described.repositories["team/sub-tools"];
    expect(restored).toMatchObject({
      settings: { private: true, description: project.description },
      lfs: [["big.bin", sha1("a large file")]],
      wiki: { pages: ["home"] },
      labels: [{ name: "bug" }, { name: "team-wide" }],
      milestones: [{ title: "1.0", closed_at: expect.not.stringMatching(/^1970/) }, { title: "This year" }],
      releases: [
        {
          files: [
            ["Tools for Linux", sha1("a program")],
            ["tools.tar.gz", sha1("an archive")],
          ],
        },
      ],
      collaborators: [],
    });
    expect(restored.issues).toMatchObject({
      1: { text: `See ![screen](${sha1("a picture")})`, comments: { length: 3 } },
      2: { title: "A secret hole" },
      4: { state: "closed" },
      5: { pull: { merged: true, reviews: [{ state: "APPROVED" }], lines: { length: 3 } } },
      6: { state: "open", pull: { head: "dave/idea" } },
      7: { state: "closed", pull: { merged: false } },
    });
    expect(restored.refs.filter((ref) => ref.startsWith("refs/pull/"))).toHaveLength(3);
    expect(subjectsOf(result, "needs-attention")).toEqual(["confidential issues"]);
    expect(await authorsOn("team/sub-tools", "issues/1")).toEqual(["alice", "bob", "alice", "carol"]);
  });
});
