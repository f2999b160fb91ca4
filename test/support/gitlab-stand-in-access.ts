/** The stand-in's routes for members, protected branches and tags, and approval rules. */
import { refuse } from "./gitlab-stand-in-state.js";

export function accessRoutes(gitlab) {
  function addMember(holder, { user_id, access_level, expires_at }) {
    if (!gitlab.user(user_id)) refuse(404, "User Not Found");
    if (holder.members.some(({ id }) => id === user_id)) refuse(409, "Member already exists");
    if (Date.parse(expires_at) < gitlab.now()) refuse(400, "expires_at cannot be a date in the past");
    return gitlab.addMember(holder, user_id, access_level, expires_at);
  }

  function inheritedMember(holder, id) {
    const access_level = gitlab.levelOf(gitlab.user(id), holder) || refuse(404, "Not found");
    return { ...gitlab.person(id), access_level };
  }

  /** Who may do `action` by a request's JSON. The free edition ignores users, and maintainers are the default. */
  function allowedBy(project, json, action) {
    const users = gitlab.isPaid
      ? (json[`allowed_to_${action}`] ?? []).map((each) => gitlab.user(each.user_id))
      : [];
    if (users.some((user) => gitlab.roleOf(user, project) === 0))
      refuse(422, "user is not a member of the project");
    const level = json[`${action}_access_level`] ?? (users.length > 0 ? [] : 40);
    return [level, users.map(({ username }) => username)].flat();
  }

  function rulesOf({ project, user, list }) {
    if (gitlab.roleOf(user, project) < 40) refuse(403, "Forbidden");
    return project[list];
  }

  const approvalRulesOf = (project) => (gitlab.isPaid ? project.approval_rules : refuse(404, "Not Found"));

  const approvalFields = (project, json) => ({
    users: (json.user_ids ?? []).map((id) => gitlab.user(id).username),
    branches: project.protected_branches.filter(({ id }) => json.protected_branch_ids?.includes(id)),
    applies_to_all_protected_branches: json.applies_to_all_protected_branches,
  });

  const approvalJson = (project, { users, branches, ...rule }) => ({
    ...rule,
    users: users.map((name) => gitlab.person(name)),
    groups: [],
    protected_branches: branches.filter((branch) => project.protected_branches.includes(branch)),
  });

  const RULES = "/projects/:project/(?<list>protected_branches|protected_tags)";

  return {
    "GET /projects/:project/members": ({ project }) => project.members,
    "GET /groups/:group/members": ({ group }) => group.members,
    "GET /projects/:project/members/all/:id": ({ project, id }) => inheritedMember(project, id),
    "GET /groups/:group/members/all/:id": ({ group, id }) => inheritedMember(group, id),
    "POST /projects/:project/members": ({ project, json }) => addMember(project, json),
    "POST /groups/:group/members": ({ group, json }) => addMember(group, json),

    [`GET ${RULES}`]: rulesOf,
    [`POST ${RULES}`]: (asked) => {
      const { project, list, json } = asked;
      if (rulesOf(asked).some(({ name }) => name === json.name)) refuse(409, "The rule already exists");
      const allowed = (action) => allowedBy(project, json, action);
      if (list === "protected_tags")
        return gitlab.protectTag(project, json.name, { create: allowed("create") });
      const namesUnprotect = gitlab.isPaid && (json.unprotect_access_level || json.allowed_to_unprotect);
      return gitlab.protectBranch(project, json.name, {
        push: allowed("push"),
        merge: allowed("merge"),
        unprotect: namesUnprotect ? allowed("unprotect") : [],
        allow_force_push: json.allow_force_push ?? false,
        code_owner_approval_required: gitlab.isPaid ? json.code_owner_approval_required : undefined,
      });
    },
    [`DELETE ${RULES}/:name`]: (asked) => {
      const at = rulesOf(asked).findIndex(({ name }) => name === asked.name);
      if (at < 0) refuse(404, "Not found");
      rulesOf(asked).splice(at, 1);
    },

    "GET /projects/:project/approval_rules": ({ project }) =>
      approvalRulesOf(project).map((rule) => approvalJson(project, rule)),
    "POST /projects/:project/approval_rules": ({ project, json }) => {
      if (approvalRulesOf(project).some(({ name }) => name === json.name))
        refuse(400, "name has already been taken");
      const fields = approvalFields(project, json);
      return approvalJson(
        project,
        gitlab.addApprovalRule(project, json.name, json.approvals_required, fields),
      );
    },
    "PUT /projects/:project/approval_rules/:id": ({ project, id, json }) => {
      const rule = approvalRulesOf(project).find((each) => `${each.id}` === id) ?? refuse(404, "Not found");
      Object.assign(rule, approvalFields(project, json), { approvals_required: json.approvals_required });
      return approvalJson(project, rule);
    },
  };
}
