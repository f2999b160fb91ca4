/** Reads who has access to a repository on GitHub: its collaborators, and the teams of its organisation. */
import * as v from "valibot";
import type { Collaborator } from "../../format/forge/metadata.js";
import { ownerOfPath } from "../../format/forge/settings.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { idSchema, textSchema } from "../../network/forges/kind.js";
import { byId, loginSchema } from "../shared/common-fields.js";
import { rawFields } from "../shared/raw-fields.js";
import type { OwnerTeam } from "../shared/reader.js";
import { organisationRootOf, PAGES, rootOf } from "./api.js";

/** GitHub's roles from the highest down, each with the older word for it that requests take. */
const ROLES = [
  { role: "admin", permission: "admin" },
  { role: "maintain", permission: "maintain" },
  { role: "write", permission: "push" },
  { role: "triage", permission: "triage" },
  { role: "read", permission: "pull" },
];

/** The word that a request takes for a role. A custom role goes by its own name. */
export function permissionFor(name: string): string {
  return ROLES.find(({ role }) => role === name)?.permission ?? name;
}

const ACCESS_FIELDS = {
  role_name: textSchema,
  permissions: v.nullish(v.record(v.string(), v.unknown()), {}),
};

function roleOf({
  role_name,
  permissions,
}: v.InferOutput<v.ObjectSchema<typeof ACCESS_FIELDS, undefined>>): string {
  return role_name || (ROLES.find(({ permission }) => permissions[permission])?.role ?? "read");
}

/** GitHub lists the owner of a personal repository too, who is left out here. */
export async function readCollaborators(client: ForgeClient, path: string): Promise<Collaborator[]> {
  const schema = v.object({ login: v.string(), ...ACCESS_FIELDS });
  return (await client.all(`${rootOf(path)}/collaborators?affiliation=direct&${PAGES}`, schema))
    .filter(({ login }) => login.toLowerCase() !== ownerOfPath(path).toLowerCase())
    .map((found) => ({ name: found.login, permission: roleOf(found) }))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

const teamSchema = v.looseObject({
  id: idSchema,
  name: v.string(),
  slug: v.string(),
  description: textSchema,
  permission: textSchema,
  parent: v.nullish(v.object({ name: v.string() })),
});

export type ListedTeam = v.InferOutput<typeof teamSchema>;

export async function listTeams(client: ForgeClient, owner: string): Promise<ListedTeam[]> {
  return byId(await client.all(`${organisationRootOf(owner)}/teams?${PAGES}`, teamSchema));
}

export function teamRootOf(owner: string, slug: string): string {
  return `${organisationRootOf(owner)}/teams/${encodeURIComponent(slug)}`;
}

/** A team's members include those of its child teams, as they have the team's access too. */
export async function readTeams(client: ForgeClient, owner: string): Promise<OwnerTeam[]> {
  const teams: OwnerTeam[] = [];
  for (const { name, description, permission: word, ...rest } of await listTeams(client, owner)) {
    const root = teamRootOf(owner, rest.slug);
    const members = (await client.all(`${root}/members?${PAGES}`, loginSchema)).sort();
    const roles = new Map<string, string>();
    const schema = v.object({ full_name: v.string(), ...ACCESS_FIELDS });
    for await (const found of client.items(`${root}/repos?${PAGES}`, schema))
      roles.set(found.full_name.toLowerCase(), roleOf(found));
    const permission = roleOf({ role_name: "", permissions: { [word]: true } });
    teams.push({
      team: { name, description, permission, includesAll: false, members, raw: rawFields(rest) },
      permissionOn: (path) => roles.get(path.toLowerCase()),
    });
  }
  return teams;
}
