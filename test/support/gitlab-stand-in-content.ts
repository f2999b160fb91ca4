/** The stand-in's routes for issues, merge requests, labels, milestones, releases and files. */
import { refuse } from "./gitlab-stand-in-state.js";

const found = (record) => record ?? refuse(404, "Not found");

export function contentRoutes(gitlab) {
  /** A field that GitLab changes by itself gets another value in each answer. */
  let turn = 0;
  const changing = () => ++turn;

  const maySee = ({ user, project }, { confidential, internal }) =>
    !(confidential || internal) || gitlab.roleOf(user, project) >= 15;

  function listOf(asked) {
    const { project, list } = asked;
    if (!["issues", "merge_requests"].includes(list)) refuse(404, "Not found");
    if (project[`${list}_access_level`] === "disabled") refuse(403, "Forbidden");
    return project[list].filter((each) => maySee(asked, each));
  }

  const issueOf = (asked) => found(listOf(asked).find(({ iid }) => `${iid}` === asked.iid));
  const notesOf = (asked) => issueOf(asked).notes.filter((note) => maySee(asked, note));

  function issueJson({ notes, awards, approvers, reviewers, base_sha, ...issue }, hasDetails) {
    return {
      ...issue,
      author: gitlab.person(issue.author),
      assignees: issue.assignees.map((name) => gitlab.person(name)),
      labels: issue.labels.map(({ id, name, color, description }) =>
        hasDetails ? { id, name, color, description } : name,
      ),
      user_notes_count: notes.length,
      merge_requests_count: changing(),
      ...(reviewers && {
        reviewers: Object.keys(reviewers).map((name) => gitlab.person(name)),
        merge_user: issue.merge_user ? gitlab.person(issue.merge_user) : null,
        detailed_merge_status: `checking-${changing()}`,
      }),
    };
  }

  const noteJson = ({ awards, discussion, author, ...note }) => ({
    ...note,
    type: note.position ? "DiffNote" : null,
    author: gitlab.person(author),
  });

  const withAncestors = (project, kind, isWanted) =>
    [project, ...(isWanted ? gitlab.ancestorsOf(project) : [])].flatMap((holder) => holder[kind]);

  const releaseJson = ({ links, author, ...release }) => ({
    ...release,
    author: gitlab.person(author),
    assets: { count: links.length, sources: [], links: links.toReversed() },
    evidences: [{ sha: `${changing()}` }],
  });

  const releaseOf = ({ project, tag }) => project.releases.find(({ tag_name }) => tag_name === tag);

  return {
    "GET /projects/:project/labels": ({ project, query }) =>
      withAncestors(project, "labels", query.get("include_ancestor_groups") !== "false").map((label) => ({
        ...label,
        subscribed: changing() % 2 === 0,
      })),
    "POST /projects/:project/labels": ({ project, json }) =>
      withAncestors(project, "labels", true).some(({ name }) => name === json.name)
        ? refuse(409, "Label already exists")
        : gitlab.addLabel(project, json.name, json),

    "GET /projects/:project/milestones": ({ project, query }) =>
      withAncestors(project, "milestones", query.get("include_ancestors") === "true").map((milestone) => ({
        ...milestone,
        expired: changing() % 2 === 0,
      })),
    "POST /projects/:project/milestones": ({ project, json }) =>
      withAncestors(project, "milestones", true).some(({ title }) => title === json.title)
        ? refuse(400, "title already being used for another group or project milestone")
        : gitlab.addMilestone(project, json.title, json),
    "PUT /projects/:project/milestones/:id": ({ project, id, json }) =>
      Object.assign(found(project.milestones.find((each) => `${each.id}` === id)), {
        state: json.state_event === "close" ? "closed" : "active",
      }),

    "GET /projects/:project/releases": ({ project }) => project.releases.toReversed().map(releaseJson),
    "POST /projects/:project/releases": ({ project, json }) => {
      if (releaseOf({ project, tag: json.tag_name })) refuse(409, "Release already exists");
      if (!project.repo.git("tag", "--list", json.tag_name)) refuse(422, "Ref is not specified");
      return releaseJson(gitlab.addRelease(project, json.tag_name, json));
    },
    "POST /projects/:project/releases/:tag/assets/links": (asked) => {
      const { links } = found(releaseOf(asked));
      const link = { id: gitlab.nextId(), link_type: "other", ...asked.json };
      if (links.some(({ name, url }) => name === link.name || url === link.url))
        refuse(400, "has already been taken");
      links.push(link);
      return link;
    },

    "GET /projects/:project/uploads/:secret/:name": ({ project, secret, name }) =>
      found(project.files.get(`uploads/${secret}/${name}`)),
    "POST /projects/:project/uploads": ({ project, body }) => {
      const start = body.indexOf("\r\n\r\n") + 4;
      const [, name] =
        /name="file"; filename="(.*)"/.exec(body.subarray(0, start)) ?? refuse(400, "file is missing");
      const content = body.subarray(start, body.lastIndexOf("\r\n--"));
      const url = gitlab.addUpload(project, name.replace(/[^\p{L}\p{N}_.+-]/gu, "_"), content);
      return { url, full_path: `/-/project/${project.id}${url}` };
    },
    "GET /projects/:project/packages/generic/*path": ({ project, path }) =>
      found(project.files.get(`packages/generic/${path}`)),
    "PUT /projects/:project/packages/generic/*path": ({ project, path, body }) => {
      gitlab.addPackageFile(project, path, body);
      return { message: "201 Created" };
    },

    "GET /projects/:project/(?<list>issues|merge_requests)": (asked) => {
      const { query } = asked;
      const iids = query.getAll("iids[]");
      const since = Date.parse(query.get("updated_after")) || 0;
      const issues = listOf(asked)
        .filter(
          ({ iid, updated_at }) =>
            (iids.length === 0 || iids.includes(`${iid}`)) && Date.parse(updated_at) >= since,
        )
        .map((issue) => issueJson(issue, query.get("with_labels_details") === "true"));
      return query.get("sort") === "asc" ? issues : issues.reverse();
    },
    "GET /projects/:project/(?<list>issues|merge_requests)/:iid": (asked) => {
      const issue = issueOf(asked);
      const diff_refs = issue.base_sha ? { base_sha: issue.base_sha, head_sha: issue.sha } : null;
      return { ...issueJson(issue, false), subscribed: true, diff_refs, head_pipeline: { id: changing() } };
    },
    "GET /projects/:project/:list/:iid/discussions": (asked) => {
      if (!asked.user) refuse(401, "Unauthorized");
      const notes = notesOf(asked);
      return [...new Set(notes.map((note) => note.discussion))].map((id) => ({
        id,
        notes: notes.filter((note) => note.discussion === id).map(noteJson),
      }));
    },
    "GET /projects/:project/:list/:iid/award_emoji": (asked) => issueOf(asked).awards,
    "GET /projects/:project/:list/:iid/notes/:id/award_emoji": (asked) =>
      found(notesOf(asked).find(({ id }) => `${id}` === asked.id)).awards,
    "GET /projects/:project/(?<list>merge_requests)/:iid/approvals": (asked) => ({
      approved_by: issueOf(asked).approvers.map((name) => ({ user: gitlab.person(name) })),
    }),
    "GET /projects/:project/(?<list>merge_requests)/:iid/reviewers": (asked) => {
      const { reviewers, created_at } = issueOf(asked);
      return Object.entries(reviewers).map(([name, state]) => ({
        user: gitlab.person(name),
        state,
        created_at,
      }));
    },
  };
}
