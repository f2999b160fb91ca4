import { demand, done, find, hasRef, list, roleFor } from "./github-stand-in-routes.js";

export function settingsRoutes(hub, json) {
  const rootOf = (repository) => (repository.parent ? rootOf(repository.parent) : repository);
  const whole = (repository) => ({
    ...json.repository(repository),
    ...(repository.parent && {
      parent: json.repository(repository.parent),
      source: json.repository(rootOf(repository)),
    }),
  });
  const paid =
    (handler) =>
    (request, ...parts) => {
      const advice = "Upgrade to GitHub Pro or make this repository public to enable this feature.";
      demand(!hub.hasFreePlan || !request.repository.private, advice, 403);
      return handler(request, ...parts);
    };
  const rule = ({ protections }, branch) => {
    demand(protections.has(branch), "Branch not protected", 404);
    return protections.get(branch);
  };
  return [
    ["GET R", "", ({ repository }) => whole(repository)],
    [
      "PATCH R",
      "",
      ({ repository, body }) => {
        demand(!/\p{Cc}/u.test(body.description ?? "") && [...(body.description ?? "")].length <= 350);
        if (body.default_branch) {
          demand(hasRef(repository, `refs/heads/${body.default_branch}`));
          repository.git.git("symbolic-ref", "HEAD", `refs/heads/${body.default_branch}`);
        }
        if (body.visibility) repository.private = body.visibility !== "public";
        return whole(Object.assign(repository, body));
      },
    ],
    [
      "PUT R/topics",
      "",
      ({ repository, body }) => {
        demand(body.names.every((name) => /^[a-z0-9][a-z0-9-]{0,49}$/.test(name)));
        repository.topics = body.names;
        return body;
      },
    ],
    ["GET R/actions/permissions", "", ({ repository }) => ({ enabled: repository.hasActions })],
    [
      "PUT R/actions/permissions",
      "",
      ({ repository, body }) => done(Object.assign(repository, { hasActions: body.enabled })),
    ],
    [
      "GET R/collaborators",
      "collaborators",
      ({ repository }) =>
        list([...repository.collaborators], ([login, role]) => ({
          ...json.user(login),
          ...json.access(role),
        })),
    ],
    [
      "PUT R/collaborators/:",
      "collaborators",
      ({ repository, body }, login) => {
        demand(hub.owner(login), "Not Found", 404);
        demand(roleFor(body.permission));
        return done(hub.addCollaborator(repository, login, roleFor(body.permission)));
      },
    ],
    // Only the protected branches are listed, as nothing asks for the others.
    [
      "GET R/branches",
      "",
      ({ repository }) =>
        list([...repository.protections.keys()].sort(), (name) => ({
          name,
          protected: true,
          protection: { enabled: true },
        })),
    ],
    [
      "GET R/branches/*/protection",
      "protection",
      paid(({ repository }, branch) => json.protection(rule(repository, branch), repository)),
    ],
    [
      "PUT R/branches/*/protection",
      "protection",
      paid(({ repository, body }, branch) => {
        demand(hasRef(repository, `refs/heads/${branch}`), "Branch not found", 404);
        demand(
          ["required_status_checks", "enforce_admins", "required_pull_request_reviews", "restrictions"].every(
            (name) => name in body,
          ),
        );
        const status = body.required_status_checks;
        demand(!status || "checks" in status !== "contexts" in status);
        hub.protect(repository, branch, body);
        return json.protection(body, repository);
      }),
    ],
    [
      "POST R/branches/*/protection/required_signatures",
      "protection",
      ({ repository }, branch) => {
        rule(repository, branch).required_signatures = true;
        return { enabled: true };
      },
    ],
    [
      "GET R/rulesets",
      "",
      paid(({ repository }) =>
        list(repository.rulesets, ({ id, name, target, enforcement }) => ({ id, name, target, enforcement })),
      ),
    ],
    ["GET R/rulesets/:", "protection", paid(({ repository }, id) => repository.rulesets.get(Number(id)))],
    [
      "POST R/rulesets",
      "protection",
      paid(({ repository, body }) => {
        demand(body.name && body.enforcement && !find(repository.rulesets, ({ name }) => name === body.name));
        return hub.addRuleset(repository, body);
      }),
    ],
  ];
}
