/** Reads Gitea's teams and protection rules, and turns them into requests that make them again. */
import type { CreateBranchProtectionOption, CreateTagProtectionOption, CreateTeamOption } from "gitea-js";
import * as v from "valibot";
import type { Protection, Team } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { flagSchema, listSchema, textSchema } from "../../network/forges/kind.js";
import { loginSchema } from "../shared/common-fields.js";
import { rawFields } from "../shared/raw-fields.js";
import type { OwnerTeam } from "../shared/reader.js";
import type { Grantees } from "../shared/writer.js";

/** Gitea silently gives smaller pages if its administrator has set a lower limit. */
export const PAGES = "limit=50";

const teamSchema = v.object({
  id: v.number(),
  name: v.string(),
  description: textSchema,
  permission: textSchema,
  includes_all_repositories: flagSchema,
  can_create_org_repo: flagSchema,
  units_map: v.nullish(v.record(v.string(), v.string()), {}),
});

type TeamFields = Pick<v.InferOutput<typeof teamSchema>, "permission" | "can_create_org_repo" | "units_map">;

export function listTeams(client: ForgeClient, owner: string): Promise<v.InferOutput<typeof teamSchema>[]> {
  return client.all(`/orgs/${encodeURIComponent(owner)}/teams?${PAGES}`, teamSchema);
}

function unitsOf({ units_map }: TeamFields): [string, string][] {
  return Object.entries(units_map)
    .filter(([, level]) => level !== "none")
    .sort();
}

/** A team's rights as one text, such as `code:write issues:read`. */
export function permissionOf(team: TeamFields): string {
  if (["owner", "admin"].includes(team.permission)) return team.permission;
  return unitsOf(team)
    .map(([unit, level]) => `${unit.replace("repo.", "")}:${level}`)
    .join(" ");
}

export async function readTeams(client: ForgeClient, owner: string): Promise<OwnerTeam[]> {
  const teams: OwnerTeam[] = [];
  for (const found of await listTeams(client, owner)) {
    const { id, name, description, includes_all_repositories: includesAll, can_create_org_repo } = found;
    const permission = permissionOf(found);
    const members = (await client.all(`/teams/${id}/members?${PAGES}`, loginSchema)).sort();
    const repositories = includesAll
      ? []
      : await client.all(`/teams/${id}/repos?${PAGES}`, v.object({ full_name: v.string() }));
    const paths = new Set(repositories.map(({ full_name: path }) => path.toLowerCase()));
    const raw: TeamFields = {
      permission: found.permission,
      can_create_org_repo,
      units_map: Object.fromEntries(unitsOf(found)),
    };
    teams.push({
      team: { name, description, permission, includesAll, members, raw },
      permissionOn: (path) => (includesAll || paths.has(path.toLowerCase()) ? permission : undefined),
    });
  }
  return teams;
}

export function teamRequest({ name, description, includesAll, raw }: Team): CreateTeamOption {
  const { permission, can_create_org_repo, units_map } = raw as TeamFields;
  return {
    name,
    description,
    includes_all_repositories: includesAll,
    can_create_org_repo,
    // Below "admin", the rights are those in `units_map`, and Gitea works the team's own level out from them.
    permission: permission === "admin" ? "admin" : "read",
    units_map,
  };
}

const OF_THE_RECORD = ["id", "created_at", "updated_at"];

const branchRuleSchema = v.pipe(
  v.looseObject({
    rule_name: textSchema,
    branch_name: textSchema,
    enable_push: flagSchema,
    enable_push_whitelist: flagSchema,
    enable_force_push: flagSchema,
    enable_force_push_allowlist: flagSchema,
    required_approvals: v.nullish(v.number(), 0),
    enable_status_check: flagSchema,
    status_check_contexts: listSchema(v.string()),
    require_signed_commits: flagSchema,
  }),
  v.transform(
    (found): Protection => ({
      target: "branch",
      pattern: found.rule_name || found.branch_name,
      allowsPush: found.enable_push && !found.enable_push_whitelist,
      allowsForcePush: found.enable_force_push && !found.enable_force_push_allowlist,
      requiredApprovals: found.required_approvals,
      requiredChecks: found.enable_status_check ? found.status_check_contexts : [],
      requiresSignatures: found.require_signed_commits,
      raw: rawFields(found, [...OF_THE_RECORD, "branch_name"]),
    }),
  ),
);

const tagRuleSchema = v.pipe(
  v.looseObject({ name_pattern: v.string() }),
  v.transform(
    (found): Protection => ({
      target: "tag",
      pattern: found.name_pattern,
      allowsPush: false,
      allowsForcePush: false,
      requiredApprovals: 0,
      requiredChecks: [],
      requiresSignatures: false,
      raw: rawFields(found, OF_THE_RECORD),
    }),
  ),
);

/** `root` is the repository's path in the API. */
export async function readProtection(client: ForgeClient, root: string): Promise<Protection[]> {
  const branches = await client.all(`${root}/branch_protections`, branchRuleSchema);
  // Gitea before 1.23 has no API for protected tags.
  const tags = await client.find(`${root}/tag_protections`, listSchema(tagRuleSchema));
  return [...branches, ...(tags ?? [])];
}

/** A list of users or teams that comes out empty stays switched on, so it then lets nobody through. */
export function protectionRequest(
  rule: Protection,
  { users, teams }: Grantees,
): CreateBranchProtectionOption & CreateTagProtectionOption {
  const own = Object.entries((rule.raw ?? {}) as Record<string, unknown>).map(([field, value]) => {
    const known = /_usernames?$/.test(field) ? users : field.endsWith("_teams") ? teams : undefined;
    return [field, known && Array.isArray(value) ? value.filter((name) => known.has(name)) : value];
  });
  if (rule.target === "tag") return { ...Object.fromEntries(own), name_pattern: rule.pattern };
  return {
    rule_name: rule.pattern,
    enable_push: rule.allowsPush,
    enable_force_push: rule.allowsForcePush,
    required_approvals: rule.requiredApprovals,
    enable_status_check: rule.requiredChecks.length > 0,
    status_check_contexts: rule.requiredChecks,
    require_signed_commits: rule.requiresSignatures,
    ...Object.fromEntries(own),
  };
}
