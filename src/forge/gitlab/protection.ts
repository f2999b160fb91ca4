/**
 * Reads GitLab's protected branches and tags. A rule's `raw` field names people and groups, and has none of GitLab's
 * ids, as those mean someone else on another GitLab.
 */
import * as v from "valibot";
import type { Protection } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { flagSchema, listSchema, textSchema } from "../../network/forges/kind.js";
import { unlessStatus } from "../shared/statuses.js";
import { PAGES, sortedBy, usernameSchema } from "./api.js";
import { LEVELS, type Member } from "./members.js";

/** Who a protection rule lets through: everyone with a role or a higher one, a user, or else a group or a deploy key. */
export interface Allowed {
  access_level?: number;
  user?: string;
  other?: string;
}

export interface ApprovalRule {
  name: string;
  /** "any_approver" if every developer's approval counts. */
  rule_type: string;
  approvals_required: number;
  users: string[];
  groups: string[];
  /** Whether the rule is for chosen branches, for all protected branches, or for all branches. */
  scope: "chosen" | "protected" | "all";
}

/** The `raw` field of a rule. A tag's rule has only `create`. */
export interface RuleFields {
  create?: Allowed[];
  push?: Allowed[];
  merge?: Allowed[];
  unprotect?: Allowed[];
  code_owner_approval_required?: boolean;
  approval_rules?: ApprovalRule[];
}

const optionalNumber = v.nullish(v.number());

const levelsSchema = listSchema(
  v.object({
    access_level: optionalNumber,
    access_level_description: textSchema,
    user_id: optionalNumber,
    group_id: optionalNumber,
    deploy_key_id: optionalNumber,
    member_role_id: optionalNumber,
  }),
);

const branchSchema = v.object({
  name: v.string(),
  push_access_levels: levelsSchema,
  merge_access_levels: levelsSchema,
  unprotect_access_levels: levelsSchema,
  allow_force_push: flagSchema,
  code_owner_approval_required: flagSchema,
  inherited: flagSchema,
});

const tagSchema = v.object({ name: v.string(), create_access_levels: levelsSchema });

const approvalRuleSchema = v.object({
  id: v.number(),
  name: v.string(),
  rule_type: textSchema,
  approvals_required: v.nullish(v.number(), 0),
  users: listSchema(usernameSchema),
  groups: listSchema(v.object({ full_path: textSchema })),
  protected_branches: listSchema(v.object({ id: v.number(), name: v.string() })),
  applies_to_all_protected_branches: flagSchema,
});

type FoundApprovalRule = v.InferOutput<typeof approvalRuleSchema>;

/** Only the paid editions have approval rules. The others answer 404, or 403 if only the licence is missing. */
export async function listApprovalRules(client: ForgeClient, root: string): Promise<FoundApprovalRule[]> {
  return (
    (await unlessStatus(client.all(`${root}/approval_rules?${PAGES}`, approvalRuleSchema), 403, 404)) ?? []
  );
}

/** The approval rules that hold for a protected branch. Rules that a security scan triggers are left out. */
function approvalRulesFor(branch: string, all: FoundApprovalRule[]): ApprovalRule[] {
  return sortedBy(all, ({ name }) => name).flatMap((found): ApprovalRule[] => {
    const { name, rule_type, approvals_required, protected_branches: chosen } = found;
    const scope = found.applies_to_all_protected_branches
      ? "protected"
      : chosen.length > 0
        ? "chosen"
        : "all";
    if (
      rule_type === "report_approver" ||
      (scope === "chosen" && !chosen.some((each) => each.name === branch))
    )
      return [];
    const groups = found.groups.map((group) => group.full_path).sort();
    return [{ name, rule_type, approvals_required, users: found.users.toSorted(), groups, scope }];
  });
}

const letsDevelopers = (allowed: Allowed[]): boolean =>
  allowed.some(({ access_level: level }) => level === LEVELS.developer);

/** `root` is the project's path in the API. Its `members` spare a request for each user whom a rule names. */
export async function readProtection(
  client: ForgeClient,
  root: string,
  members: () => Promise<Member[]>,
): Promise<Protection[]> {
  const names = new Map<number, string | undefined>();
  async function nameOf(id: number): Promise<string | undefined> {
    if (!names.has(id)) {
      const member = (await members()).find((each) => each.id === id);
      names.set(id, member?.username ?? (await client.find(`/users/${id}`, usernameSchema)));
    }
    return names.get(id);
  }
  async function allowedBy(levels: v.InferOutput<typeof levelsSchema>): Promise<Allowed[]> {
    const allowed: Allowed[] = [];
    for (const level of levels) {
      // An entry for a user, a group or a key may have an access level too, which then means nothing.
      const isRole = !(level.user_id || level.group_id || level.deploy_key_id || level.member_role_id);
      const user = level.user_id ? await nameOf(level.user_id) : undefined;
      if (isRole) allowed.push({ access_level: level.access_level ?? LEVELS["no access"] });
      else allowed.push(user ? { user } : { other: level.access_level_description });
    }
    return sortedBy(allowed, (each) => JSON.stringify(each));
  }

  const branches = await client.all(`${root}/protected_branches?${PAGES}`, branchSchema);
  const tags = await client.all(`${root}/protected_tags?${PAGES}`, tagSchema);
  const approvalRules = branches.length > 0 ? await listApprovalRules(client, root) : [];
  const rules: Protection[] = [];
  const unused = { requiredChecks: [], requiresSignatures: false };
  for (const found of sortedBy(branches, ({ name }) => name)) {
    // A group's rule for the same pattern is listed too, and the project can hold only one rule for a pattern.
    if (found.inherited && branches.some(({ name, inherited }) => name === found.name && !inherited))
      continue;
    const raw = {
      push: await allowedBy(found.push_access_levels),
      merge: await allowedBy(found.merge_access_levels),
      unprotect: await allowedBy(found.unprotect_access_levels),
      code_owner_approval_required: found.code_owner_approval_required,
      approval_rules: approvalRulesFor(found.name, approvalRules),
    } satisfies RuleFields;
    rules.push({
      target: "branch",
      pattern: found.name,
      allowsPush: letsDevelopers(raw.push),
      allowsForcePush: found.allow_force_push,
      requiredApprovals: Math.max(0, ...raw.approval_rules.map((rule) => rule.approvals_required)),
      ...unused,
      raw,
    });
  }
  for (const found of sortedBy(tags, ({ name }) => name)) {
    const create = await allowedBy(found.create_access_levels);
    rules.push({
      target: "tag",
      pattern: found.name,
      allowsPush: letsDevelopers(create),
      allowsForcePush: false,
      requiredApprovals: 0,
      ...unused,
      raw: { create } satisfies RuleFields,
    });
  }
  return rules;
}
