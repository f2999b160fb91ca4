/** The stand-in's records as GitHub's API gives them, with the counts and links that change without an edit. */

export const PERMISSIONS = {
  read: "pull",
  triage: "triage",
  write: "push",
  maintain: "maintain",
  admin: "admin",
};

const pick = (record, names) => Object.fromEntries(names.split(" ").map((name) => [name, record[name]]));
const POST = "id body created_at updated_at";

export function newViews(hub) {
  const api = (path) => `${hub.url}/api/v3${path}`;
  const apiOf = ({ path }, rest = "") => api(`/repos/${path}${rest}`);
  const pageOf = ({ repository, pull, number }) =>
    `${hub.url}/${repository.path}/${pull ? "pull" : "issues"}/${number}`;
  const post = (record) => ({
    ...pick(record, POST),
    node_id: `N_${record.id}`,
    user: json.user(record.user),
    author_association: record.author_association ?? "MEMBER",
    reactions: { total_count: record.reactions.length },
  });
  const people = (owner, named) =>
    named && {
      users: (named.users ?? []).map(json.user),
      teams: owner.teams?.filter(({ slug }) => named.teams?.includes(slug)).map(json.team) ?? [],
      apps: (named.apps ?? []).map((slug) => ({ id: 1, slug, updated_at: hub.now() })),
    };

  const json = {
    /** A deleted account is `null`. */
    user(login) {
      const found = login && hub.owner(login);
      return found
        ? { ...pick(found, "id login type site_admin"), avatar_url: `${hub.url}/avatars/${hub.time}` }
        : null;
    },
    owner: (owner) => ({
      ...json.user(owner.login),
      ...pick(owner, "name description default_repository_permission"),
    }),
    access(role) {
      const rank = Object.keys(PERMISSIONS).indexOf(role);
      const granted = Object.values(PERMISSIONS).map((name, index) => [name, index <= rank]);
      return { role_name: role, permissions: Object.fromEntries(granted) };
    },
    team: (team) => ({ ...pick(team, "id name slug description privacy permission"), parent: null }),
    repository: (repository) => ({
      ...pick(
        repository,
        "id private archived description homepage topics default_branch created_at is_template",
      ),
      ...pick(repository, "has_issues has_wiki has_projects has_pull_requests web_commit_signoff_required"),
      name: repository.path.split("/")[1],
      full_name: repository.path,
      owner: json.user(repository.path.split("/")[0]),
      visibility: repository.private ? (repository.visibility ?? "private") : "public",
      fork: Boolean(repository.parent),
      pushed_at: hub.now(),
      open_issues_count: repository.issues.size,
      permissions: json.access(hub.canPush ? "admin" : "read").permissions,
    }),
    milestone: (milestone) => ({ ...milestone, creator: json.user("keeper"), open_issues: hub.time % 97 }),
    issue: (issue) => ({
      ...post(issue),
      ...pick(issue, "number title state locked closed_at labels"),
      body: issue.body || null,
      url: apiOf(issue.repository, `/issues/${issue.number}`),
      repository_url: apiOf(issue.repository),
      html_url: pageOf(issue),
      state_reason: issue.state_reason ?? null,
      milestone: issue.milestone ? json.milestone(issue.milestone) : null,
      assignee: json.user(issue.assignees[0]),
      assignees: issue.assignees.map(json.user),
      closed_by: json.user(issue.closed_by),
      comments: issue.comments.size,
      ...(issue.pull && { draft: issue.pull.draft, pull_request: pick(issue.pull, "merged_at") }),
    }),
    comment: (comment) => ({
      ...post(comment),
      html_url: `${pageOf(comment.issue)}#issuecomment-${comment.id}`,
      issue_url: apiOf(comment.issue.repository, `/issues/${comment.issue.number}`),
    }),
    listedPull({ pull, repository, ...issue }) {
      const branch = (home, ref, sha) => ({
        ...{ ref, sha, label: `${home.path.split("/")[0]}:${ref}` },
        repo: hub.repository(home.path) ? json.repository(home) : null,
      });
      return {
        ...pick(issue, `${POST} number title state closed_at`),
        ...pick(pull, "id draft merged_at"),
        user: json.user(issue.user),
        head: branch(pull.fork, pull.head, pull.sha),
        base: branch(repository, pull.base, pull.baseSha),
        merge_commit_sha: pull.commit ?? hub.time.toString(16).padStart(40, "0"),
        requested_reviewers: pull.reviewers.map(json.user),
        requested_teams: [],
        auto_merge: null,
      };
    },
    pull: (issue) => ({
      ...json.listedPull(issue),
      merged: Boolean(issue.pull.merged_at),
      merged_by: json.user(issue.pull.merged_by),
      mergeable: hub.log.length % 2 ? null : true,
      review_comments: issue.pull.lineComments.size,
    }),
    review: (review) => ({
      ...pick(review, "id body state commit_id"),
      user: json.user(review.user),
      html_url: `${pageOf(review.issue)}#pullrequestreview-${review.id}`,
      submitted_at: review.state === "PENDING" ? undefined : review.created_at,
    }),
    lineComment: (comment) => ({
      ...post(comment),
      ...pick(comment, "pull_request_review_id original_commit_id original_line path side subject_type"),
      ...pick(comment, "diff_hunk in_reply_to_id"),
      commit_id: comment.issue.pull.sha,
      line: comment.isOutdated ? null : comment.original_line,
      position: comment.isOutdated ? null : 1,
      html_url: `${pageOf(comment.issue)}#discussion_r${comment.id}`,
      pull_request_url: apiOf(comment.issue.repository, `/pulls/${comment.issue.number}`),
    }),
    reaction: (reaction) => ({ ...reaction, user: json.user(reaction.user) }),
    asset: ({ file, ...asset }, { path }, { tag_name }) => ({
      ...asset,
      content_type: "application/octet-stream",
      browser_download_url: `${hub.url}/${path}/releases/download/${tag_name}/${asset.name}`,
    }),
    release: (release, repository) => ({
      ...pick(release, `${POST} tag_name name target_commitish draft prerelease published_at`),
      author: json.user(release.user),
      upload_url: `${hub.uploadOrigin}/api/uploads/repos/${repository.path}/releases/${release.id}/assets{?name,label}`,
      assets: Array.from(release.assets.values(), (asset) => json.asset(asset, repository, release)),
      ...(release.reactions.length > 0 && { reactions: { total_count: release.reactions.length } }),
    }),
    protection(
      { required_status_checks: status, required_pull_request_reviews: reviews, ...rule },
      { path },
    ) {
      const owner = hub.owner(path.split("/")[0]);
      const switches = `enforce_admins required_signatures required_linear_history allow_force_pushes allow_deletions block_creations required_conversation_resolution lock_branch allow_fork_syncing`;
      const checks = (status?.checks ?? status?.contexts.map((context) => ({ context })))?.map(
        ({ context, app_id }) => ({ context, app_id: app_id > 0 ? app_id : null }),
      );
      return {
        ...Object.fromEntries(switches.split(" ").map((name) => [name, { enabled: Boolean(rule[name]) }])),
        restrictions: people(owner, rule.restrictions) ?? undefined,
        ...(status && {
          required_status_checks: {
            strict: status.strict,
            checks,
            contexts: checks.map(({ context }) => context),
          },
        }),
        ...(reviews && {
          required_pull_request_reviews: {
            ...reviews,
            dismissal_restrictions: people(owner, reviews.dismissal_restrictions),
            bypass_pull_request_allowances: people(owner, reviews.bypass_pull_request_allowances),
          },
        }),
      };
    },
  };
  return json;
}
