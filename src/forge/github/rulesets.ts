/** Reads and makes a repository's own rulesets. A ruleset gives one record for each of its patterns. */
import * as v from "valibot";
import type { Protection } from "../../format/forge/metadata.js";
import { ownerOfPath } from "../../format/forge/settings.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { idSchema, listSchema } from "../../network/forges/kind.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { byId, loginSchema } from "../shared/common-fields.js";
import { rawFields } from "../shared/raw-fields.js";
import { unlessStatus } from "../shared/statuses.js";
import type { Grantees } from "../shared/writer.js";
import { type BodyOf, PAGES, rootOf } from "./api.js";
import { listTeams } from "./people.js";

type Request = BodyOf<"repos/create-repo-ruleset">;
type Rule = NonNullable<Request["rules"]>[number];

/** The ids of GitHub's own roles end here. A higher id is that of a custom role, and differs from forge to forge. */
const LAST_BUILT_IN_ROLE = 5;
const MOST_APPROVALS = 10;

const actorSchema = v.looseObject({
  actor_type: v.string(),
  actor_id: v.nullish(v.number()),
  /** gitbale adds the name of a team or a user, because the id means somebody else on another forge. */
  actor_name: v.optional(v.string()),
});

type Actor = v.InferOutput<typeof actorSchema>;

const parametersSchema = v.looseObject({
  required_approving_review_count: v.optional(v.number()),
  required_status_checks: v.optional(v.array(v.looseObject({ context: v.string() }))),
  required_reviewers: v.optional(v.array(v.unknown())),
  dismissal_restriction: v.optional(v.looseObject({})),
});

/** Fits GitHub's answer, and so also a record's `raw`. */
const rulesetSchema = v.looseObject({
  name: v.string(),
  target: v.nullish(v.string(), "branch"),
  enforcement: v.string(),
  bypass_actors: listSchema(actorSchema),
  conditions: v.nullish(
    v.looseObject({ ref_name: v.nullish(v.looseObject({ include: listSchema(v.string()) })) }),
  ),
  rules: listSchema(v.looseObject({ type: v.string(), parameters: v.optional(parametersSchema) })),
});

type Ruleset = v.InferOutput<typeof rulesetSchema>;

/** An older Enterprise Server has no rulesets, and answers 404. */
async function listRulesets(client: ForgeClient, path: string): Promise<{ id: string; name: string }[]> {
  const schema = v.object({ id: idSchema, name: v.string() });
  const request = client.all(`${rootOf(path)}/rulesets?includes_parents=false&${PAGES}`, schema);
  return byId((await unlessStatus(request, 404)) ?? []);
}

export async function readRulesets(
  client: ForgeClient,
  { path, defaultBranch }: ForgeRepository,
): Promise<Protection[]> {
  const records: Protection[] = [];
  for (const { id } of await listRulesets(client, path)) {
    const found = await client.get(`${rootOf(path)}/rulesets/${id}`, rulesetSchema);
    await addNames(client, ownerOfPath(path), found.bypass_actors);
    const raw = rawFields(found, ["current_user_can_bypass", "source", "created_at", "updated_at"]);
    // A ruleset for pushes has no patterns, and holds for every branch.
    for (const include of found.conditions?.ref_name?.include ?? ["~ALL"]) {
      const pattern = include === "~DEFAULT_BRANCH" ? (defaultBranch ?? "main") : patternOf(include);
      records.push({ target: found.target === "tag" ? "tag" : "branch", pattern, ...demandsOf(found), raw });
    }
  }
  return records;
}

async function addNames(client: ForgeClient, owner: string, actors: Actor[]): Promise<void> {
  const hasTeams = actors.some(({ actor_type: type }) => type === "Team");
  const teams = hasTeams ? await unlessStatus(listTeams(client, owner), 403, 404) : [];
  for (const actor of actors) {
    if (actor.actor_type === "Team")
      actor.actor_name = teams?.find(({ id }) => Number(id) === actor.actor_id)?.name;
    if (actor.actor_type === "User")
      actor.actor_name = await client.find(`/user/${actor.actor_id}`, loginSchema);
  }
}

/** In GitHub's patterns, two stars reach into folders only if a slash and a third star follow. */
function patternOf(include: string): string {
  return include === "~ALL" ? "**" : include.replace(/^refs\/(heads|tags)\//, "").replace(/\*\*\/\*$/, "**");
}

function includeOf({ target, pattern }: Protection): string {
  return pattern === "**"
    ? "~ALL"
    : `refs/${target === "tag" ? "tags" : "heads"}/${pattern.replace(/\*\*$/, "**/*")}`;
}

/** A ruleset that is not enforced demands nothing. */
function demandsOf({ enforcement, rules }: Ruleset): Omit<Protection, "target" | "pattern"> {
  const active = new Map(
    enforcement === "active" ? rules.map(({ type, parameters }) => [type, parameters]) : [],
  );
  const allowsPush = !active.has("pull_request") && !active.has("update");
  return {
    allowsPush,
    allowsForcePush: allowsPush && !active.has("non_fast_forward"),
    requiredApprovals: active.get("pull_request")?.required_approving_review_count ?? 0,
    requiredChecks:
      active.get("required_status_checks")?.required_status_checks?.map(({ context }) => context) ?? [],
    requiresSignatures: active.has("required_signatures"),
  };
}

export function isRuleset({ raw }: Protection): boolean {
  return v.is(rulesetSchema, raw);
}

/** Does nothing if the ruleset exists, since the records of all its patterns lead here. */
export async function addRuleset(
  client: ForgeClient,
  path: string,
  rule: Protection,
  grantees: Grantees,
): Promise<void> {
  const json = rule.raw
    ? await requestFromRaw(client, ownerOfPath(path), v.parse(rulesetSchema, rule.raw), grantees)
    : requestFromCommon(rule);
  if ((await listRulesets(client, path)).some(({ name }) => name === json.name)) return;
  await client.change("POST", `${rootOf(path)}/rulesets`, { json });
}

function requestFromCommon(rule: Protection): Request {
  const { target, pattern, allowsPush, requiredApprovals, requiredChecks } = rule;
  const rules: Rule[] = [{ type: "deletion" }];
  if (!rule.allowsForcePush) rules.push({ type: "non_fast_forward" });
  if (rule.requiresSignatures) rules.push({ type: "required_signatures" });
  if (target === "tag" && !allowsPush) rules.push({ type: "creation" }, { type: "update" });
  if (target === "branch" && (!allowsPush || requiredApprovals > 0))
    rules.push({
      type: "pull_request",
      parameters: {
        required_approving_review_count: Math.min(requiredApprovals, MOST_APPROVALS),
        dismiss_stale_reviews_on_push: false,
        require_code_owner_review: false,
        require_last_push_approval: false,
        required_review_thread_resolution: false,
      },
    });
  if (requiredChecks.length > 0)
    rules.push({
      type: "required_status_checks",
      parameters: {
        required_status_checks: requiredChecks.map((context) => ({ context })),
        strict_required_status_checks_policy: false,
      },
    });
  const conditions = { ref_name: { include: [includeOf(rule)], exclude: [] } };
  return { name: `Protect ${target} ${pattern}`, target, enforcement: "active", conditions, rules };
}

async function requestFromRaw(
  client: ForgeClient,
  owner: string,
  found: Ruleset,
  grantees: Grantees,
): Promise<Request> {
  const actors: Actor[] = [];
  for (const actor of found.bypass_actors) {
    const { actor_name, ...fields } = actor;
    const id = await newIdOf(client, owner, actor, grantees);
    if (id !== undefined) actors.push({ ...fields, actor_id: id });
  }
  const { name, target, enforcement, conditions } = found;
  const rules = withoutReviewerIds(found.rules);
  return {
    name,
    target,
    enforcement,
    conditions: conditions ?? undefined,
    bypass_actors: actors,
    rules,
  } as Request;
}

/** The id that an actor has on the new forge, or `undefined` if the actor may no longer bypass the rules. */
async function newIdOf(
  client: ForgeClient,
  owner: string,
  { actor_type: type, actor_id: id = null, actor_name: name = "" }: Actor,
  { users, teams }: Grantees,
): Promise<number | null | undefined> {
  if (type === "OrganizationAdmin" || (type === "RepositoryRole" && Number(id) <= LAST_BUILT_IN_ROLE))
    return id;
  if (type === "User" && users.has(name))
    return (await client.find(`/users/${encodeURIComponent(name)}`, v.object({ id: v.number() })))?.id;
  if (type !== "Team" || !teams.has(name)) return undefined;
  const team = (await listTeams(client, owner)).find((each) => each.name === name);
  return team && Number(team.id);
}

/**
 * The rule for pull requests names reviewers by ids, which mean others on a new forge. Nobody is then named as allowed
 * to dismiss a review. If certain teams had to approve, the branch is closed to updates, so that nothing passes unseen.
 */
function withoutReviewerIds(rules: Ruleset["rules"]): Ruleset["rules"] {
  const needsTeams = rules.some(({ parameters }) => parameters?.required_reviewers?.length);
  const kept = rules.map(({ type, parameters }) => {
    const restriction = parameters?.dismissal_restriction;
    const dismissal_restriction = restriction && { ...restriction, allowed_actors: [] };
    return {
      type,
      parameters: parameters && { ...parameters, required_reviewers: undefined, dismissal_restriction },
    };
  });
  return needsTeams && !rules.some(({ type }) => type === "update") ? [...kept, { type: "update" }] : kept;
}
