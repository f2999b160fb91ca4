import { demand, done, find, list, roleFor } from "./github-stand-in-routes.js";

export function ownerRoutes(hub, json) {
  const repositories = (matches) => list([...hub.repositories.values()].filter(matches), json.repository);
  const isOf = (login) => (repository) => repository.path.toLowerCase().startsWith(`${login.toLowerCase()}/`);
  const organisation = (login) => {
    demand(hub.owner(login)?.teams, "Not Found", 404);
    return hub.owner(login);
  };
  const team = (login, slug) => {
    const found = organisation(login).teams.find((each) => each.slug === slug);
    demand(found, "Not Found", 404);
    return found;
  };
  function create(owner, { name, ...fields }) {
    demand(!hub.repository(`${owner}/${name}`), "name already exists on this account");
    const repository = hub.addRepository(`${owner}/${name}`, undefined, { private: false, ...fields });
    for (const label of ["bug", "good first issue"]) hub.addLabel(repository, label, { default: true });
    return json.repository(repository);
  }
  const owners = (type) => [...hub.owners.values()].filter((owner) => owner.type === type);
  return [
    ["GET /meta", "", () => ({ installed_version: "3.17.0" })],
    ["GET /user", "user", () => json.user(hub.login)],
    [
      "GET /user/repos",
      "user",
      () =>
        repositories(
          (each) =>
            isOf(hub.login)(each) ||
            each.collaborators.has(hub.login) ||
            hub.owner(each.path.split("/")[0]).members?.has(hub.login),
        ),
    ],
    [
      "GET /user/:",
      "",
      (_, id) => json.user(find(hub.owners, (each) => each.id === Number(id))?.login) ?? undefined,
    ],
    ["GET /users/:", "", (_, login) => hub.owner(login) && json.owner(hub.owner(login))],
    ["GET /users/:/repos", "", (_, login) => repositories((each) => isOf(login)(each) && !each.private)],
    ["GET /organizations", "", () => list(owners("Organization"), json.owner)],
    ["GET /repositories", "", () => repositories((each) => !each.private)],
    ["GET /orgs/:", "", (_, login) => json.owner(organisation(login))],
    ["PATCH /orgs/:", "", ({ body }, login) => json.owner(Object.assign(organisation(login), body))],
    [
      "GET /orgs/:/repos",
      "",
      ({ hasToken }, login) =>
        organisation(login) && repositories((each) => isOf(login)(each) && (hasToken || !each.private)),
    ],
    [
      "GET /orgs/:/members/:",
      "teams",
      (_, login, user) => (organisation(login).members.has(user) ? null : undefined),
    ],
    ["POST /orgs/:/repos", "", ({ body }, login) => create(organisation(login).login, body)],
    ["POST /user/repos", "", ({ body }) => create(hub.login, body)],
    [
      "POST /admin/organizations",
      "",
      ({ body }) => {
        demand(hub.owner(hub.login).site_admin, "Not Found", 404);
        demand(!hub.owner(body.login) && hub.owner(body.admin));
        return json.owner(
          hub.addOrganisation(body.login, { name: body.profile_name, members: [body.admin] }),
        );
      },
    ],
    ["GET /orgs/:/teams", "teams", (_, login) => list(organisation(login).teams, json.team)],
    [
      "POST /orgs/:/teams",
      "teams",
      ({ body: { name, ...fields } }, login) => {
        demand(!organisation(login).teams.some((each) => each.name === name));
        return json.team(hub.addTeam(login, name, { ...fields, members: [hub.login] }));
      },
    ],
    ["GET /orgs/:/teams/:/members", "teams", (_, login, slug) => list(team(login, slug).members, json.user)],
    [
      "GET /orgs/:/teams/:/repos",
      "teams",
      (_, login, slug) =>
        list(Object.entries(team(login, slug).repositories), ([path, role]) => ({
          ...json.repository(hub.repository(path)),
          ...json.access(role),
        })),
    ],
    [
      "PUT /orgs/:/teams/:/memberships/:",
      "teams",
      (_, login, slug, user) => {
        demand(hub.owner(user), "Not Found", 404);
        team(login, slug).members.add(user);
        organisation(login).members.add(user);
        return { role: "member", state: "active" };
      },
    ],
    [
      "DELETE /orgs/:/teams/:/memberships/:",
      "teams",
      (_, login, slug, user) => done(team(login, slug).members.delete(user)),
    ],
    [
      "PUT /orgs/:/teams/:/repos/*",
      "teams",
      ({ body }, login, slug, path) => {
        demand(hub.repository(path) && roleFor(body.permission));
        team(login, slug).repositories[path] = roleFor(body.permission);
        return null;
      },
    ],
  ];
}
