import type { CreateGroupOptions, CreateProjectOptions } from "@gitbeaker/core";
import * as v from "valibot";
import { GitbaleError } from "../../base/core/errors.js";
import type {
  Attachment,
  Collaborator,
  Label,
  Milestone,
  Protection,
  Release,
  Team,
} from "../../format/forge/metadata.js";
import { nameOfPath, type OwnerSettings, ownerOfPath, VISIBILITIES } from "../../format/forge/settings.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { gitlabProjectSchema } from "../../network/forges/gitlab.js";
import { fieldsOf, flagSchema } from "../../network/forges/kind.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import type { RequestBody } from "../../network/transport/connection.js";
import { hasStatus, unlessStatus } from "../shared/statuses.js";
import type {
  Account,
  FinalSettings,
  FoundOwner,
  Grantees,
  NewRepository,
  Writer,
} from "../shared/writer.js";
import { groupRoot, projectRoot } from "./api.js";
import { addGroupMember, addProjectMember } from "./members.js";
import { protect } from "./protect.js";
import { addReleaseFile, createRelease } from "./releases.js";

type SnakeCase<Name> = Name extends `${infer First}${infer Rest}`
  ? `${First extends Lowercase<First> ? First : `_${Lowercase<First>}`}${SnakeCase<Rest>}`
  : Name;

/** Gitbeaker's options under the names that GitLab's API gives them. */
type Json<Options> = { [Name in keyof Options as SnakeCase<Name>]: Options[Name] };

const userSchema = v.object({ id: v.number(), username: v.string(), is_admin: flagSchema });

const groupSchema = v.object({
  id: v.number(),
  full_path: v.string(),
  visibility: v.fallback(v.picklist(VISIBILITIES), "private"),
});

type Group = v.InferOutput<typeof groupSchema>;

/** The settings of a project while it is filled. GitLab makes the wiki's repository at once, so that takes a push. */
const FOR_A_RESTORE: Json<CreateProjectOptions> = {
  visibility: "private",
  builds_access_level: "disabled",
  wiki_access_level: "enabled",
  issues_access_level: "enabled",
  releases_access_level: "enabled",
  lfs_enabled: true,
  packages_enabled: true,
};

/** The names that GitLab allows for a group. */
const GROUP_NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_.() -]{0,254}$/u;

export class GitLabWriter implements Writer {
  readonly protectsByItself = true;
  readonly #client: ForgeClient;

  constructor(client: ForgeClient) {
    this.#client = client;
  }

  async currentUser(): Promise<Account & { isAdmin: boolean }> {
    const { id, username, is_admin: isAdmin } = await this.#client.get("/user", userSchema);
    return { id, name: username, isAdmin };
  }

  async findAccount(name: string): Promise<Account | undefined> {
    const users = await this.#client.get(`/users?username=${encodeURIComponent(name)}`, v.array(userSchema));
    const found = users.find(({ username }) => username.toLowerCase() === name.toLowerCase());
    return found && { id: found.id, name: found.username };
  }

  async findOwner(path: string): Promise<FoundOwner | undefined> {
    const group = await this.#findGroup(path);
    if (group) return { type: "organisation", visibility: group.visibility };
    return !path.includes("/") && (await this.findAccount(path))
      ? { type: "user", visibility: "public" }
      : undefined;
  }

  /** GitLab also answers for a path that a group used to have, and takes a path of digits for an id. */
  async #findGroup(path: string): Promise<Group | undefined> {
    const found = await this.#client.find(`${groupRoot(path)}?with_projects=false`, groupSchema);
    return found?.full_path.toLowerCase() === path.toLowerCase() ? found : undefined;
  }

  async #group(path: string): Promise<Group> {
    const found = await this.#findGroup(path);
    if (!found)
      throw new GitbaleError("NOT_FOUND", `GitLab has no group ${path}, or this token may not see it`);
    return found;
  }

  async isMember(owner: string, { id }: Account): Promise<boolean> {
    return (await this.#client.find(`${groupRoot(owner)}/members/all/${id}`, v.object({}))) !== undefined;
  }

  async createOwner(path: string, { visibility, fullName = "", description }: OwnerSettings): Promise<void> {
    const parent = ownerOfPath(path) ? await this.#group(ownerOfPath(path)) : undefined;
    const json: Json<CreateGroupOptions> & { name: string; path: string } = {
      path: nameOfPath(path),
      name: GROUP_NAME.test(fullName) ? fullName : nameOfPath(path),
      description: description?.slice(0, 255),
      parent_id: parent?.id,
      // A subgroup cannot be more visible than its parent.
      visibility: VISIBILITIES.find((each) => each === visibility || each === parent?.visibility),
    };
    await this.#client.change("POST", "/groups", { json }).catch((error) => {
      if (parent || !hasStatus(error, 403)) throw error;
      throw new GitbaleError(
        "REFUSED",
        `this token may not make the top-level group ${path}, and on gitlab.com no token may; make the group in the browser, and run the restore again`,
      );
    });
  }

  async findRepository(path: string): Promise<ForgeRepository | undefined> {
    const found = await this.#client.find(projectRoot(path), gitlabProjectSchema);
    return found?.path.toLowerCase() === path.toLowerCase() ? found : undefined;
  }

  /** GitLab takes a default branch only once the branch exists. */
  async createRepository(path: string, { owner, description, hash }: NewRepository): Promise<void> {
    const json = {
      ...FOR_A_RESTORE,
      path: nameOfPath(path),
      name: nameOfPath(path),
      description,
      namespace_id: owner === "organisation" ? (await this.#group(ownerOfPath(path))).id : undefined,
      repository_object_format: hash === "sha1" ? undefined : hash,
    };
    const target = owner === "user" ? await this.#projectsOfUser(ownerOfPath(path)) : "/projects";
    await this.#client.change("POST", target, { json });
  }

  async #projectsOfUser(name: string): Promise<string> {
    if (!(await this.currentUser()).isAdmin)
      throw new GitbaleError(
        "REFUSED",
        `only an administrator's token can make a project for the user ${name}`,
      );
    const account = await this.findAccount(name);
    if (!account) throw new GitbaleError("NOT_FOUND", `GitLab has no user ${name}`);
    return `/projects/user/${account.id}`;
  }

  async #edit(path: string, json: Json<CreateProjectOptions> & Record<string, unknown>): Promise<void> {
    await this.#client.change("PUT", projectRoot(path), { json });
  }

  adopt(path: string, description: string): Promise<void> {
    return this.#edit(path, { ...FOR_A_RESTORE, description });
  }

  setDefaultBranch(path: string, branch: string): Promise<void> {
    return this.#edit(path, { default_branch: branch });
  }

  /** Some versions of GitLab refuse to change an archived project, and an earlier run may have archived this one. */
  async finish(path: string, settings: FinalSettings): Promise<void> {
    const { details, topics, description, isPublic, isArchived } = settings;
    if ((await this.findRepository(path))?.isArchived) await this.#setArchived(path, false);
    const isGuarded = [details.releases_access_level, details.repository_access_level].some(
      (level) => level === "private" || level === "disabled",
    );
    await this.#edit(path, {
      issues_access_level: settings.hasIssues ? "enabled" : "disabled",
      merge_requests_access_level: settings.hasPulls ? "enabled" : "disabled",
      wiki_access_level: settings.hasWiki ? "enabled" : "disabled",
      // Large release files lie in the package registry, which must not show them to more people than the releases do.
      ...(isGuarded && { package_registry_access_level: "private" }),
      // Without the old forge's own word on CI, it stays off: another forge's project may not be meant to run here.
      ...details,
      topics,
    });
    if (isArchived) await this.#setArchived(path, true);
    const last = {
      description: description.slice(0, 2000),
      visibility: isPublic ? ("public" as const) : undefined,
    };
    await this.#edit(path, last).catch(async (error) => {
      if (!isArchived || !hasStatus(error, 400, 403)) throw error;
      // On such a version, only archiving can come last.
      await this.#setArchived(path, false);
      await this.#edit(path, last);
      await this.#setArchived(path, true);
    });
  }

  async #setArchived(path: string, isArchived: boolean): Promise<void> {
    await this.#client.change("POST", `${projectRoot(path)}/${isArchived ? "archive" : "unarchive"}`);
  }

  /** A project and its group may each have had a label of this name, and the project can hold only the first. */
  async createLabel(path: string, { name, color, description, raw }: Label): Promise<void> {
    const own = fieldsOf((raw ?? {}) as Record<string, unknown>, ["priority", "archived"]);
    const json = { ...own, name, color: `#${color}`, description };
    await unlessStatus(this.#client.change("POST", `${projectRoot(path)}/labels`, { json }), 409);
  }

  async createMilestone(path: string, { title, description, state, due, raw }: Milestone): Promise<void> {
    const list = `${projectRoot(path)}/milestones`;
    const own = fieldsOf((raw ?? {}) as Record<string, unknown>, ["start_date"]);
    const json = { ...own, title, description, due_date: due?.slice(0, 10) };
    const { id } = await this.#client.change("POST", list, { json }, v.object({ id: v.number() }));
    if (state === "closed")
      await this.#client.change("PUT", `${list}/${id}`, { json: { state_event: "close" } });
  }

  createRelease(path: string, release: Release): Promise<void> {
    return createRelease(this.#client, path, release);
  }

  addReleaseFile(
    path: string,
    release: Release,
    file: Attachment,
    body: RequestBody | undefined,
  ): Promise<void> {
    return addReleaseFile(this.#client, path, release, file, body);
  }

  addCollaborator(path: string, collaborator: Collaborator, account: Account): Promise<void> {
    return addProjectMember(this.#client, projectRoot(path), collaborator, account);
  }

  /** A team is a role in a group, so it exists as soon as the group does. */
  async createTeam(): Promise<void> {}

  addTeamMember(owner: string, team: Team, account: Account): Promise<void> {
    return addGroupMember(this.#client, owner, team, account);
  }

  /** A group's members have access to all its projects. */
  async addTeamRepository(): Promise<void> {}

  protect(path: string, rule: Protection, { users }: Grantees): Promise<void> {
    return protect(this.#client, projectRoot(path), rule, {
      idOf: async (name) => (users.has(name) ? (await this.findAccount(name))?.id : undefined),
      ownId: async () => (await this.currentUser()).id,
    });
  }
}
