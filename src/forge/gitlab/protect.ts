/** Makes a protection rule on GitLab. Whatever cannot be made as it was saved is made stricter. */
import * as v from "valibot";
import type { Protection } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { unlessStatus } from "../shared/statuses.js";
import { LEVELS } from "./members.js";
import { type Allowed, type ApprovalRule, listApprovalRules, type RuleFields } from "./protection.js";

/** The ids of the people that a rule may name. */
export interface People {
  /** Returns `undefined` for a user who has no access on this GitLab. */
  idOf(name: string): Promise<number | undefined>;
  ownId(): Promise<number>;
}

/** How GitLab refuses what its edition lacks, and a user whom a rule may not name. */
const REFUSALS = [400, 403, 404, 422];

const createdSchema = v.object({ id: v.optional(v.number()) });

/** The common fields do not say who may merge, so only maintainers may where developers may not push. */
function fieldsOfForeign({ target, allowsPush, requiredApprovals }: Protection): RuleFields {
  const push = [{ access_level: allowsPush ? LEVELS.developer : LEVELS["no access"] }];
  if (target === "tag") return { create: push };
  const approvals: ApprovalRule = {
    name: "All Members",
    rule_type: "any_approver",
    approvals_required: requiredApprovals,
    users: [],
    groups: [],
    scope: "chosen",
  };
  return {
    push,
    merge: [{ access_level: allowsPush ? LEVELS.developer : LEVELS.maintainer }],
    approval_rules: requiredApprovals > 0 ? [approvals] : [],
  };
}

async function idsOf(names: string[], people: People): Promise<number[]> {
  const ids: number[] = [];
  for (const name of names) {
    const id = await people.idOf(name);
    if (id !== undefined) ids.push(id);
  }
  return ids;
}

/**
 * The JSON fields that say who may do what. The role is always given, even if it is "no access", as GitLab would
 * otherwise let maintainers through.
 */
async function accessFields(fields: RuleFields, people: People): Promise<Record<string, unknown>> {
  const json: Record<string, unknown> = {};
  for (const action of ["create", "push", "merge", "unprotect"] as const) {
    const allowed: Allowed[] | undefined = fields[action];
    if (!allowed || (action === "unprotect" && allowed.length === 0)) continue;
    const levels = allowed.flatMap(({ access_level: level }) => level || []);
    const ids = await idsOf(
      allowed.flatMap(({ user }) => user ?? []),
      people,
    );
    if (levels.length > 0) json[`${action}_access_level`] = Math.min(...levels);
    else if (action !== "unprotect") json[`${action}_access_level`] = LEVELS["no access"];
    // GitLab wants somebody to be able to lift a rule.
    else if (ids.length === 0) ids.push(await people.ownId());
    if (ids.length > 0) json[`allowed_to_${action}`] = ids.map((id) => ({ user_id: id }));
  }
  return json;
}

/** `root` is the project's path in the API. */
export async function protect(
  client: ForgeClient,
  root: string,
  rule: Protection,
  people: People,
): Promise<void> {
  const fields = (rule.raw as RuleFields | undefined) ?? fieldsOfForeign(rule);
  const id = await replaceRule(client, root, rule, fields, people);
  let hasApprovals = true;
  for (const approvals of fields.approval_rules ?? []) {
    const isSet = await setApprovalRule(client, root, approvals, id, people);
    if (!isSet && approvals.approvals_required > 0) hasApprovals = false;
  }
  // Without its approvals, the rule would let through merges that the saved rule stopped. So nobody may merge.
  if (!hasApprovals) await replaceRule(client, root, rule, { ...fields, merge: [] }, people);
}

/**
 * Makes a rule in the place of any with the same pattern, such as the one that GitLab makes at the first push. The free
 * edition cannot change who a rule lets through. Returns the id of a branch's rule.
 */
async function replaceRule(
  client: ForgeClient,
  root: string,
  { target, pattern, allowsForcePush }: Protection,
  fields: RuleFields,
  people: People,
): Promise<number | undefined> {
  const list = `${root}/${target === "tag" ? "protected_tags" : "protected_branches"}`;
  const jsonFor = async (named: People): Promise<Record<string, unknown>> => ({
    name: pattern,
    ...(target === "branch" && { allow_force_push: allowsForcePush }),
    ...(fields.code_owner_approval_required && { code_owner_approval_required: true }),
    ...(await accessFields(fields, named)),
  });
  const json = await jsonFor(people);
  await unlessStatus(client.change("DELETE", `${list}/${encodeURIComponent(pattern)}`), 404);
  // If GitLab refuses the users, the rule is made for its roles alone.
  const made =
    (await unlessStatus(client.change("POST", list, { json }, createdSchema), ...REFUSALS)) ??
    (await client.change(
      "POST",
      list,
      { json: await jsonFor({ ...people, idOf: async () => undefined }) },
      createdSchema,
    ));
  return made.id;
}

/** Makes an approval rule, or extends it to one more protected branch. Returns false if that is not possible. */
async function setApprovalRule(
  client: ForgeClient,
  root: string,
  { name, rule_type, approvals_required, users, groups, scope }: ApprovalRule,
  branchId: number | undefined,
  people: People,
): Promise<boolean> {
  const isForAnyone = rule_type === "any_approver";
  const ids = await idsOf(users, people);
  const hasLostSome = ids.length < users.length || groups.length > 0;
  // GitLab lets anyone approve if a rule has no approvers, and waives a rule that has too few.
  if (!isForAnyone && (ids.length === 0 || (hasLostSome && ids.length < approvals_required))) return false;
  // A project has at most one rule for any approver, so its branches share the highest count.
  const live = (await listApprovalRules(client, root)).find((each) =>
    isForAnyone ? each.rule_type === rule_type : each.name === name,
  );
  const json = {
    name,
    rule_type,
    approvals_required: Math.max(approvals_required, live?.approvals_required ?? 0),
    user_ids: ids,
    applies_to_all_protected_branches: scope === "protected",
    protected_branch_ids:
      scope === "chosen" ? [...(live?.protected_branches.map(({ id }) => id) ?? []), branchId] : [],
  };
  const request = live
    ? client.change("PUT", `${root}/approval_rules/${live.id}`, { json }, createdSchema)
    : client.change("POST", `${root}/approval_rules`, { json }, createdSchema);
  return (await unlessStatus(request, ...REFUSALS)) !== undefined;
}
