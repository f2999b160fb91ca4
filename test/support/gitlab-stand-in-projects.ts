/** The stand-in's routes for users, groups and projects. */
import { parentOf, refuse } from "./gitlab-stand-in-state.js";

const VISIBILITIES = ["private", "internal", "public"];

const SETTING =
  /_access_level$|^(description|topics|visibility|default_branch|merge_method|squash_option|only_allow_merge_if_\w+|remove_source_branch_after_merge)$/;

const settingsIn = (record) =>
  Object.fromEntries(Object.entries(record).filter(([name]) => SETTING.test(name)));

export function projectRoutes(gitlab) {
  const groupJson = ({ id, path, name, description, visibility }) => ({
    id,
    full_path: path,
    name,
    description,
    visibility,
  });

  /** `forked_from` is the record of a fork's parent. */
  const projectJson = ({ id, path, archived, created_at, shared_with_groups, forked_from, ...rest }) => ({
    ...{ id, path_with_namespace: path, archived, created_at, shared_with_groups, ...settingsIn(rest) },
    namespace: { kind: gitlab.group(parentOf(path)) ? "group" : "user", full_path: parentOf(path) },
    forked_from_project: forked_from && { id: forked_from.id, path_with_namespace: forked_from.path },
    runners_token: "secret-of-the-runners",
  });

  const projectsFor = (user, isWanted) =>
    gitlab.projects.filter((each) => gitlab.maySee(user, each) && isWanted(each.path)).map(projectJson);

  function checkVisibility(owner, visibility) {
    if (VISIBILITIES.indexOf(visibility) > VISIBILITIES.indexOf(gitlab.group(owner)?.visibility ?? "public"))
      refuse(400, `${visibility} is not allowed in a less visible group`);
  }

  function checkNew(user, owner, path, visibility) {
    if (gitlab.project(path) || gitlab.group(path) || gitlab.user(path))
      refuse(400, "path has already been taken");
    if (gitlab.group(owner) && gitlab.roleOf(user, gitlab.group(owner)) < 40) refuse(403, "Forbidden");
    checkVisibility(owner, visibility);
  }

  const pathOfGroup = (id) => (gitlab.group(id) ?? refuse(404, "Namespace Not Found")).path;

  function createProject(user, owner, json) {
    const path = `${owner}/${json.path}`;
    checkNew(user, owner, path, json.visibility);
    const { repository_object_format } = json;
    return projectJson(gitlab.addProject(path, { ...settingsIn(json), repository_object_format }));
  }

  return {
    "GET /user": ({ user }) =>
      user ? { ...gitlab.person(user.id), is_admin: user.is_admin } : refuse(401, "Unauthorized"),
    "GET /users": ({ query }) =>
      gitlab.users
        .filter(({ username }) => username.toLowerCase() === query.get("username")?.toLowerCase())
        .map(({ id }) => gitlab.person(id)),
    "GET /users/:name": ({ name }) =>
      gitlab.user(name) ? gitlab.person(name) : refuse(404, "User Not Found"),
    "GET /users/:name/projects": ({ name, user }) => {
      const { username } = gitlab.user(name) ?? refuse(404, "User Not Found");
      return projectsFor(user, (path) => parentOf(path) === username);
    },

    "GET /groups/:group": ({ group }) => groupJson(group),
    "GET /groups/:group/projects": ({ group, user, query }) =>
      projectsFor(user, (path) =>
        query.get("include_subgroups") === "true"
          ? path.startsWith(`${group.path}/`)
          : parentOf(path) === group.path,
      ),
    "GET /groups/:group/descendant_groups": ({ group, user }) =>
      gitlab.groups
        .filter((each) => each.path.startsWith(`${group.path}/`) && gitlab.maySee(user, each))
        .map(groupJson),
    "POST /groups": ({ user, json: { parent_id, path: name, ...fields } }) => {
      if (!parent_id && gitlab.isHosted) refuse(403, "Forbidden");
      const parent = parent_id ? pathOfGroup(parent_id) : "";
      const path = parent ? `${parent}/${name}` : name;
      checkNew(user, parent, path, fields.visibility);
      const group = gitlab.addGroup(path, fields);
      gitlab.addMember(group, user.id, 50);
      return groupJson(group);
    },

    "GET /projects": ({ user }) => projectsFor(user, () => true),
    "POST /projects": ({ user, json }) =>
      createProject(user, json.namespace_id ? pathOfGroup(json.namespace_id) : user.username, json),
    "POST /projects/user/:id": ({ user, id, json }) =>
      user.is_admin ? createProject(user, gitlab.user(id).username, json) : refuse(403, "Forbidden"),
    "GET /projects/:project": ({ project, user }) => {
      const level = gitlab.levelOf(user, project);
      const permissions = { project_access: level > 0 ? { access_level: level } : null, group_access: null };
      return { ...projectJson(project), permissions };
    },
    "PUT /projects/:project": ({ project, json }) => {
      if (project.archived && gitlab.freezesArchived) refuse(403, "Forbidden");
      checkVisibility(parentOf(project.path), json.visibility);
      if (json.default_branch) {
        const ref = `refs/heads/${json.default_branch}`;
        if (!project.repo.git("for-each-ref", ref))
          refuse(400, "Could not change HEAD: the branch does not exist");
        project.repo.git("symbolic-ref", "HEAD", ref);
      }
      return projectJson(Object.assign(project, settingsIn(json)));
    },
    "POST /projects/:project/unarchive": ({ project }) =>
      projectJson(Object.assign(project, { archived: false })),
    "POST /projects/:project/archive": ({ project }) =>
      projectJson(Object.assign(project, { archived: true })),
  };
}
