/**
 * Describes a whole Gitea by its own API and by Git, with none of gitbale's code. Ids, addresses and what a restore
 * cannot keep are left out, so that a restored Gitea must have the description of the lost one.
 */
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { promisify } from "node:util";

const pick = (record, keys) => Object.fromEntries(keys.split(" ").map((key) => [key, record[key]]));
const without = (record, pattern) =>
  Object.fromEntries(Object.entries(record).filter(([key]) => !pattern.test(key)));
const sorted = (items) => items.toSorted((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1));
const each = (items, describe) => Promise.all((items ?? []).map(describe));
const logins = (users) => (users ?? []).map(({ login }) => login).sort();

/** A list of a feature that is switched off counts as empty. */
const ifOn = (list) =>
  list.catch((error) => {
    if (error.status !== 404) throw error;
    return [];
  });

const NOT_A_SETTING =
  /^(id|owner|parent|size|language|licenses|permissions|link|url|watchers_count)$|_url$|_at$|^mirror_/;

export async function describeGitea(gitea) {
  const { all } = gitea.admin;
  const description = { organisations: {}, repositories: {} };
  for (const found of await all("admin/orgs"))
    description.organisations[found.username] = {
      ...pick(found, "full_name description visibility"),
      teams: sorted(
        await each(await all(`orgs/${found.username}/teams`), (team) => describeTeam(gitea, team)),
      ),
    };
  await each(await all("repos/search?sort=id"), async (found) => {
    description.repositories[found.full_name] = await describeRepository(gitea, found);
  });
  return description;
}

async function describeTeam({ admin: { all } }, team) {
  return {
    ...pick(team, "name description permission includes_all_repositories can_create_org_repo"),
    units: Object.entries(team.units_map ?? {})
      .filter(([, level]) => level !== "none")
      .sort(),
    members: logins(await all(`teams/${team.id}/members`)),
    repositories: (await all(`teams/${team.id}/repos`)).map(({ name }) => name).sort(),
  };
}

async function describeRepository(gitea, found) {
  const { all, get } = gitea.admin;
  const root = `repos/${found.full_name}`;
  const rules = async (kind) =>
    sorted(
      (await get(`${root}/${kind}_protections`)).map((rule) => ({
        ...without(rule, /^id$|_at$/),
        status_check_contexts: rule.status_check_contexts ?? [],
      })),
    );
  return {
    settings: { ...without(found, NOT_A_SETTING), topics: found.topics?.toSorted() ?? [] },
    parent: found.parent?.full_name,
    ...(await describeGit(gitea, found)),
    labels: sorted((await ifOn(all(`${root}/labels`))).map((label) => without(label, /^(id|url)$/))),
    milestones: sorted(
      (await ifOn(all(`${root}/milestones?state=all`))).map((milestone) =>
        without(milestone, /^(id|updated_at)$/),
      ),
    ),
    issues: Object.fromEntries(
      await each(await ifOn(all(`${root}/issues?state=all`)), async (issue) => [
        issue.number,
        await describeIssue(gitea, root, issue),
      ]),
    ),
    releases: sorted(
      await each(await ifOn(all(`${root}/releases`)), async (release) => ({
        ...pick(release, "tag_name name target_commitish draft prerelease"),
        // Gitea dates a draft by its last edit.
        ...(!release.draft && pick(release, "created_at published_at")),
        author: release.author.login,
        ...(await describeContent(gitea, release.body, release.assets)),
      })),
    ),
    protection: { branches: await rules("branch"), tags: await rules("tag") },
    collaborators: await each(logins(await all(`${root}/collaborators`)), async (name) => [
      name,
      (await get(`${root}/collaborators/${name}/permission`)).permission,
    ]),
  };
}

async function describeGit(gitea, { full_name: path, empty }) {
  const git = async (name, ...args) =>
    (await promisify(execFile)("git", args, { cwd: gitea.onDisk(name).path })).stdout
      .split("\n")
      .filter(Boolean);
  const hasWiki = existsSync(gitea.onDisk(`${path}.wiki`).path);
  const files = empty ? [] : await git(path, "ls-tree", "-r", "--name-only", "HEAD");
  return {
    refs: await git(path, "for-each-ref", "--format=%(refname) %(objectname)"),
    // Gitea's pages show the branches in its database, which may differ from those in Git.
    branches: empty ? [] : (await gitea.admin.all(`repos/${path}/branches`)).map(({ name }) => name).sort(),
    lfs: await each(
      files.filter((name) => name.endsWith(".bin")),
      async (name) => [name, await download(gitea, `api/v1/repos/${path}/media/${name}`)],
    ),
    wiki: hasWiki && {
      commits: await git(`${path}.wiki`, "rev-list", "--all"),
      pages: (await ifOn(gitea.admin.all(`repos/${path}/wiki/pages`))).map(({ title }) => title),
    },
  };
}

async function download({ url, token }, path) {
  const response = await fetch(`${url}/${path}`, {
    headers: { authorization: `token ${token}`, connection: "close" },
  });
  const bytes = Buffer.from(await response.arrayBuffer());
  return response.ok ? createHash("sha1").update(bytes).digest("hex") : `status ${response.status}`;
}

/** A link to an attachment is replaced by the hash of what it leads to, so a broken link makes a difference. */
async function describeContent(gitea, body, assets) {
  let text = body;
  for (const [link, origin, uuid] of body.matchAll(/(http:\/\/[^/]+)?[\w/]*attachments\/([\w-]{36})/g)) {
    const isHere = !origin || origin === (gitea.front?.url ?? gitea.url);
    text = text.replace(link, isHere ? await download(gitea, `attachments/${uuid}`) : "another server");
  }
  const files = await each(assets, async ({ name, uuid }) => [
    name,
    await download(gitea, `attachments/${uuid}`),
  ]);
  return { text, files: sorted(files) };
}

/** `place` is the post's path in the API. */
async function describePost(gitea, place, post) {
  const { get, all } = gitea.admin;
  const reactions = await (place.includes("/comments/") ? get : all)(`${place}/reactions`);
  return {
    created: post.created_at ?? post.submitted_at,
    author: post.original_author || post.user?.login,
    ...(await describeContent(gitea, post.body, post.assets ?? (await get(`${place}/assets`)))),
    reactions: (reactions ?? []).map(({ user, content }) => `${user.login} ${content}`).sort(),
  };
}

async function describeIssue(gitea, root, issue) {
  const place = `${root}/issues/${issue.number}`;
  return {
    ...pick(issue, "title state closed_at due_date is_locked pin_order"),
    ...(await describePost(gitea, place, issue)),
    labels: issue.labels.map(({ name, color, exclusive }) => `${name} ${color} ${exclusive}`).sort(),
    milestone: issue.milestone?.title,
    assignees: logins(issue.assignees),
    comments: await each(await gitea.admin.get(`${place}/comments`), (comment) =>
      describePost(gitea, `${root}/issues/comments/${comment.id}`, comment),
    ),
    pull: issue.pull_request && (await describePull(gitea, root, issue.number)),
  };
}

async function describePull(gitea, root, number) {
  const { get, all } = gitea.admin;
  const place = `${root}/pulls/${number}`;
  const pull = await get(place);
  const [reviews, lines] = [[], []];
  for (const review of await all(`${place}/reviews`)) {
    const [, id] = /issuecomment-(\d+)/.exec(review.html_url) ?? [];
    const isPost = id && review.state !== "REQUEST_REVIEW";
    // A review that only holds comments on lines shows as nothing but those.
    if (review.state !== "COMMENT" || review.body)
      reviews.push({
        ...pick(review, "state dismissed"),
        counts: review.official && !review.dismissed,
        // Gitea's importer takes no request to a team, so that is made anew.
        submitted: review.user && review.submitted_at,
        reviewer: review.user?.login ?? review.team?.name,
        ...(isPost && (await describePost(gitea, `${root}/issues/comments/${id}`, review))),
      });
    for (const comment of review.comments_count > 0
      ? await get(`${place}/reviews/${review.id}/comments`)
      : [])
      lines.push({
        ...pick(comment, "path position original_position"),
        ...(await describePost(gitea, `${root}/issues/comments/${comment.id}`, comment)),
      });
  }
  const isFromFork = pull.head.repo_id !== pull.base.repo_id;
  return {
    ...pick(pull, "merged merged_at merge_commit_sha merge_base draft"),
    // A restore gives the branch of a fork its owner's name, and keeps no tie to the fork.
    head: (isFromFork ? `${pull.head.repo?.owner.login}/` : "") + pull.head.label,
    base: pull.base.label,
    diff: await download(gitea, `api/v1/${place}.diff`),
    reviews: sorted(reviews),
    lines: sorted(lines),
  };
}
