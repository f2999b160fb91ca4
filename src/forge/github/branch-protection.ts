/** Reads and sets GitHub's classic branch protection. The REST API shows it branch by branch, and never as a pattern. */
import * as v from "valibot";
import type { Protection } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { encodePath, flagSchema, listSchema, textSchema } from "../../network/forges/kind.js";
import { rawFields } from "../shared/raw-fields.js";
import { hasStatus } from "../shared/statuses.js";
import type { Grantees } from "../shared/writer.js";
import { type BodyOf, PAGES, rootOf } from "./api.js";

type Request = BodyOf<"repos/update-branch-protection">;

/** The most approvals that a classic rule can ask for. */
const MOST_APPROVALS = 6;

const switchSchema = v.nullish(v.object({ enabled: flagSchema }), { enabled: false });

/** Only the names are kept, as the rest of a team or an app changes without an edit of the rule. */
const peopleSchema = v.nullish(
  v.object({
    users: listSchema(v.object({ login: v.string() })),
    teams: listSchema(v.object({ name: v.string(), slug: v.string() })),
    apps: listSchema(v.nullable(v.object({ slug: textSchema }))),
  }),
);

/** Fits GitHub's answer, and so also a record's `raw`. */
const ruleSchema = v.looseObject({
  required_status_checks: v.nullish(
    v.object({
      strict: flagSchema,
      contexts: listSchema(v.string()),
      checks: listSchema(v.object({ context: v.string(), app_id: v.nullish(v.number()) })),
    }),
  ),
  required_pull_request_reviews: v.nullish(
    v.object({
      dismiss_stale_reviews: flagSchema,
      require_code_owner_reviews: flagSchema,
      require_last_push_approval: flagSchema,
      required_approving_review_count: v.nullish(v.number(), 1),
      dismissal_restrictions: peopleSchema,
      bypass_pull_request_allowances: peopleSchema,
    }),
  ),
  restrictions: peopleSchema,
  enforce_admins: switchSchema,
  required_signatures: switchSchema,
  required_linear_history: switchSchema,
  required_conversation_resolution: switchSchema,
  allow_force_pushes: switchSchema,
  allow_deletions: switchSchema,
  allow_fork_syncing: switchSchema,
  block_creations: switchSchema,
  lock_branch: switchSchema,
});

const branchSchema = v.object({
  name: v.string(),
  protection: v.nullish(v.object({ enabled: v.optional(v.boolean()) })),
});

const ruleRootOf = (path: string, branch: string): string =>
  `${rootOf(path)}/branches/${encodePath(branch)}/protection`;

export async function readBranchProtection(client: ForgeClient, path: string): Promise<Protection[]> {
  const rules: Protection[] = [];
  // The list also has the branches that only a ruleset protects.
  for (const { name, protection } of await client.all(
    `${rootOf(path)}/branches?protected=true&${PAGES}`,
    branchSchema,
  )) {
    if (protection?.enabled === false) continue;
    const found = await client.get(ruleRootOf(path, name), ruleSchema).catch((error) => {
      if (!hasStatus(error, 404) || !/branch not (protected|found)/i.test(error.message)) throw error;
      return undefined;
    });
    if (!found) continue;
    const reviews = found.required_pull_request_reviews;
    rules.push({
      target: "branch",
      pattern: name,
      allowsPush: !reviews && !found.restrictions && !found.lock_branch.enabled,
      allowsForcePush: found.allow_force_pushes.enabled,
      requiredApprovals: reviews?.required_approving_review_count ?? 0,
      requiredChecks: found.required_status_checks?.contexts ?? [],
      requiresSignatures: found.required_signatures.enabled,
      raw: rawFields(found),
    });
  }
  return rules;
}

/** Whether a classic rule can say all that a rule from another kind of forge says. */
export function fitsClassicRule({ target, pattern, requiredApprovals }: Protection): boolean {
  return target === "branch" && !/[*?[{]/.test(pattern) && requiredApprovals <= MOST_APPROVALS;
}

/** The branch must exist. */
export async function protectBranch(
  client: ForgeClient,
  path: string,
  rule: Protection,
  grantees: Grantees,
): Promise<void> {
  const root = ruleRootOf(path, rule.pattern);
  const json = rule.raw ? requestFromRaw(v.parse(ruleSchema, rule.raw), grantees) : requestFromCommon(rule);
  await client.change("PUT", root, { json });
  if (rule.requiresSignatures) await client.change("POST", `${root}/required_signatures`);
}

/** GitHub cannot both ask for approvals and allow a direct push, so the approvals win. */
function requestFromCommon({
  allowsPush,
  allowsForcePush,
  requiredApprovals,
  requiredChecks,
}: Protection): Request {
  return {
    required_status_checks: requiredChecks.length > 0 ? { strict: false, contexts: requiredChecks } : null,
    required_pull_request_reviews:
      allowsPush && requiredApprovals === 0 ? null : { required_approving_review_count: requiredApprovals },
    enforce_admins: true,
    restrictions: null,
    allow_force_pushes: allowsForcePush,
  };
}

/** A list of people that comes out empty stays switched on. Apps are left out, as a restore installs none. */
function requestFromRaw(found: v.InferOutput<typeof ruleSchema>, grantees: Grantees): Request {
  const known = (
    people: v.InferOutput<typeof peopleSchema>,
  ): { users: string[]; teams: string[] } | undefined =>
    people
      ? {
          users: people.users.map(({ login }) => login).filter((login) => grantees.users.has(login)),
          teams: people.teams.filter(({ name }) => grantees.teams.has(name)).map(({ slug }) => slug),
        }
      : undefined;
  const { required_status_checks: status, required_pull_request_reviews: reviews } = found;
  // The app -1 means that any app may report the check.
  const checks = status?.checks.map(({ context, app_id }) => ({ context, app_id: app_id ?? -1 })) ?? [];
  return {
    // GitHub refuses a request that has both `checks` and `contexts`, although its description demands `contexts`.
    required_status_checks: status
      ? ({
          strict: status.strict,
          ...(checks.length > 0 ? { checks } : { contexts: status.contexts }),
        } as Request["required_status_checks"])
      : null,
    required_pull_request_reviews: reviews
      ? {
          ...reviews,
          dismissal_restrictions: known(reviews.dismissal_restrictions),
          bypass_pull_request_allowances: known(reviews.bypass_pull_request_allowances),
        }
      : null,
    restrictions: known(found.restrictions) ?? null,
    enforce_admins: found.enforce_admins.enabled,
    required_linear_history: found.required_linear_history.enabled,
    required_conversation_resolution: found.required_conversation_resolution.enabled,
    allow_force_pushes: found.allow_force_pushes.enabled,
    allow_deletions: found.allow_deletions.enabled,
    allow_fork_syncing: found.allow_fork_syncing.enabled,
    block_creations: found.block_creations.enabled,
    lock_branch: found.lock_branch.enabled,
  };
}
