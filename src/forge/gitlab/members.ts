/** Reads the members of GitLab's projects and groups, and adds them again. */
import * as v from "valibot";
import { GitbaleError } from "../../base/core/errors.js";
import type { Collaborator, Team } from "../../format/forge/metadata.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { flagSchema, listSchema, textSchema } from "../../network/forges/kind.js";
import type { OwnerTeam } from "../shared/reader.js";
import { unlessStatus } from "../shared/statuses.js";
import type { Account } from "../shared/writer.js";
import { groupRoot, PAGES, sortedBy } from "./api.js";

/** GitLab's access levels. */
export const LEVELS = {
  "no access": 0,
  "minimal access": 5,
  guest: 10,
  planner: 15,
  reporter: 20,
  developer: 30,
  maintainer: 40,
  owner: 50,
};

const roleOf = (level: number): string =>
  Object.entries(LEVELS).find(([, each]) => each === level)?.[0] ?? `level ${level}`;

const memberSchema = v.object({
  id: v.number(),
  username: v.string(),
  access_level: v.number(),
  expires_at: textSchema,
  membership_state: textSchema,
});

export type Member = v.InferOutput<typeof memberSchema>;

/** The direct members of the project or group at `root`. Someone who still awaits approval has no access. */
export async function readMembers(client: ForgeClient, root: string): Promise<Member[]> {
  const members = await client.all(`${root}/members?${PAGES}`, memberSchema);
  return sortedBy(
    members.filter(({ membership_state: state }) => state !== "awaiting"),
    ({ username }) => username,
  );
}

const accessSchema = v.nullish(v.object({ access_level: v.number() }));

/** What a project's own answer says about access. */
export const projectAccessSchema = v.object({
  permissions: v.nullish(v.object({ project_access: accessSchema, group_access: accessSchema })),
  shared_with_groups: listSchema(
    v.object({
      group_id: v.number(),
      group_full_path: textSchema,
      group_access_level: v.number(),
      expires_at: textSchema,
    }),
  ),
});

export type ProjectAccess = v.InferOutput<typeof projectAccessSchema>;

/** Whether the token's user sees the confidential issues and internal notes of the project at `root`. */
export async function seesConfidential(
  client: ForgeClient,
  root: string,
  { permissions }: ProjectAccess,
): Promise<boolean> {
  const isEnough = (access: v.InferOutput<typeof accessSchema>): boolean =>
    (access?.access_level ?? 0) >= LEVELS.planner;
  if (isEnough(permissions?.project_access) || isEnough(permissions?.group_access)) return true;
  if (!client.hasToken) return false;
  // `permissions` shows neither an administrator's rights nor a role that comes from an invited group.
  const schema = v.object({ id: v.number(), is_admin: flagSchema, is_auditor: flagSchema });
  const user = await unlessStatus(client.get("/user", schema), 403);
  if (!user) return false;
  if (user.is_admin || user.is_auditor) return true;
  return isEnough(await unlessStatus(client.get(`${root}/members/all/${user.id}`, accessSchema), 403, 404));
}

/** The `raw` field of a collaborator. */
interface Grant {
  access_level: number;
  /** The day on which the access ends. */
  expires_at?: string;
}

export function collaboratorsOf(
  members: Member[],
  { shared_with_groups: groups }: ProjectAccess,
): Collaborator[] {
  const collaborator = (name: string, level: number, end: string): Collaborator => ({
    name,
    permission: roleOf(level),
    raw: { access_level: level, expires_at: end || undefined } satisfies Grant,
  });
  const shares = groups.map((group) => ({
    ...collaborator(
      `group:${group.group_full_path || group.group_id}`,
      group.group_access_level,
      group.expires_at,
    ),
    isGroup: true,
  }));
  return [
    ...members.map((member) => collaborator(member.username, member.access_level, member.expires_at)),
    ...sortedBy(shares, ({ name }) => name),
  ];
}

/** The `raw` field of a team. */
interface TeamFields {
  /** How many parts the group's path has. */
  depth: number;
  access_level: number;
  /** The members whose access has an end. */
  expiries: { username: string; expires_at: string }[];
}

export async function readTeams(client: ForgeClient, owner: string): Promise<OwnerTeam[]> {
  const parts = owner.split("/");
  const teams: OwnerTeam[] = [];
  for (let depth = 1; depth <= parts.length; depth++) {
    const group = parts.slice(0, depth).join("/");
    const all = await readMembers(client, groupRoot(group));
    for (const level of [...new Set(all.map((member) => member.access_level))].sort((a, b) => b - a)) {
      const members = all.filter((member) => member.access_level === level);
      const permission = roleOf(level);
      const expiries = members.flatMap(({ username, expires_at }) =>
        expires_at ? [{ username, expires_at }] : [],
      );
      teams.push({
        team: {
          name: `${group}: ${permission}`,
          description: "",
          permission,
          includesAll: true,
          members: members.map(({ username }) => username),
          raw: { depth, access_level: level, expiries } satisfies TeamFields,
        },
        permissionOn: (path) =>
          path.toLowerCase().startsWith(`${group.toLowerCase()}/`) ? permission : undefined,
      });
    }
  }
  return teams;
}

/** Adds a member to the project or group at `root`, unless the access has ended since the backup. */
async function addMember(client: ForgeClient, root: string, grant: Grant, { id }: Account): Promise<void> {
  const { access_level, expires_at } = grant;
  if (expires_at && Date.parse(expires_at) <= (client.serverTime ?? Date.now())) return;
  // Whoever makes a group or a project is its member already, and keeps that role in order to finish the restore.
  const json = { user_id: id, access_level, expires_at };
  await unlessStatus(client.change("POST", `${root}/members`, { json }), 409);
}

export function addProjectMember(
  client: ForgeClient,
  root: string,
  { raw }: Collaborator,
  account: Account,
): Promise<void> {
  return addMember(client, root, raw as Grant, account);
}

/** `owner` is the repository's group. The team's group is the ancestor that lies as deep as the saved group did. */
export async function addGroupMember(
  client: ForgeClient,
  owner: string,
  team: Team,
  account: Account,
): Promise<void> {
  const { depth, access_level, expiries } = team.raw as TeamFields;
  const parts = owner.split("/");
  if (depth > parts.length)
    throw new GitbaleError("NOT_FOUND", `${owner} has no group for the team ${team.name}`);
  const expiry = expiries.find(({ username }) => username.toLowerCase() === account.name.toLowerCase());
  const root = groupRoot(parts.slice(0, depth).join("/"));
  await addMember(client, root, { access_level, expires_at: expiry?.expires_at }, account);
}
