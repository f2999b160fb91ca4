import { demand, find, list, refusal } from "./github-stand-in-routes.js";

export function issueRoutes(hub, json) {
  const changed = (map, query) => {
    const since = query.get("since") ?? "";
    return [...map.values()].filter(({ updated_at }) => updated_at >= since);
  };
  const inState = (records, query) => {
    const state = query.get("state") ?? "open";
    const some = records.filter((each) => state === "all" || each.state === state);
    return query.get("direction") === "asc" ? some : some.reverse();
  };
  const issue = ({ repository, url }, number) => {
    const [found, moved] = [repository.issues.get(Number(number)), repository.moved?.[number]];
    if (moved) {
      const rest = url.pathname.split(`/issues/${number}`)[1] ?? "";
      const location = `${hub.url}/api/v3/repos/${moved.repository.path}/issues/${moved.number}${rest}`;
      throw refusal(301, "Moved Permanently", { location });
    }
    demand(found || Number(number) <= repository.lastNumber, "Not Found", 404);
    demand(found, "This issue was deleted", 410);
    return found;
  };
  const pull = (request, number) => {
    demand(request.repository.issues.get(Number(number))?.pull, "Not Found", 404);
    return issue(request, number);
  };
  const reactions = (record) => list(record?.reactions, json.reaction);
  const PULLS = "pull requests";
  return [
    [
      "GET R/issues",
      "issues",
      ({ repository, query }) =>
        list(
          inState(changed(repository.issues, query), query).filter((each) =>
            each.pull ? !hub.denied[PULLS] : repository.has_issues,
          ),
          json.issue,
        ),
    ],
    [
      "GET R/issues/comments",
      "issues",
      ({ repository, query }) =>
        list(changed(repository.comments, query), json.comment, hub.mostCommentPages),
    ],
    [
      "GET R/issues/comments/:/reactions",
      "issues",
      ({ repository }, id) => reactions(repository.comments.get(Number(id))),
    ],
    ["GET R/issues/:", "issues", (request, number) => json.issue(issue(request, number))],
    [
      "GET R/issues/:/comments",
      "issues",
      (request, number) => list(issue(request, number).comments, json.comment),
    ],
    ["GET R/issues/:/events", "issues", (request, number) => list(issue(request, number).events)],
    ["GET R/issues/:/reactions", "issues", (request, number) => reactions(issue(request, number))],
    [
      "GET R/pulls",
      PULLS,
      ({ repository, query }) =>
        list(
          inState(
            [...repository.issues.values()].filter((each) => each.pull),
            query,
          ),
          json.listedPull,
        ),
    ],
    [
      "GET R/pulls/comments",
      PULLS,
      ({ repository, query }) =>
        list(changed(repository.lineComments, query), json.lineComment, hub.mostCommentPages),
    ],
    [
      "GET R/pulls/comments/:/reactions",
      PULLS,
      ({ repository }, id) => reactions(repository.lineComments.get(Number(id))),
    ],
    ["GET R/pulls/:", PULLS, (request, number) => json.pull(pull(request, number))],
    [
      "GET R/pulls/:/reviews",
      PULLS,
      (request, number) => list(pull(request, number).pull.reviews, json.review),
    ],
    [
      "GET R/pulls/:/comments",
      PULLS,
      (request, number) => list(pull(request, number).pull.lineComments, json.lineComment),
    ],
    ["GET R/labels", "labels", ({ repository }) => list(repository.labels)],
    [
      "POST R/labels",
      "labels",
      ({ repository, body: { name, ...fields } }) => {
        demand(!find(repository.labels, (each) => each.name.toLowerCase() === name.toLowerCase()));
        demand(
          /^[0-9a-f]{6}$/i.test(fields.color ?? "ededed") && [...(fields.description ?? "")].length <= 100,
        );
        return hub.addLabel(repository, name, fields);
      },
    ],
    [
      "DELETE R/labels/:",
      "labels",
      ({ repository: { labels } }, name) =>
        labels.delete(find(labels, (each) => each.name === name)?.id) ? null : undefined,
    ],
    [
      "GET R/milestones",
      "milestones",
      ({ repository, query }) => list(inState([...repository.milestones.values()], query), json.milestone),
    ],
    [
      "POST R/milestones",
      "milestones",
      ({ repository, body: { title, ...fields } }) => {
        demand(!find(repository.milestones, (each) => each.title === title));
        return json.milestone(hub.addMilestone(repository, title, fields));
      },
    ],
  ];
}
