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
import { type OwnerSettings, ownerOfPath } from "../../format/forge/settings.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { githubRepositorySchema } from "../../network/forges/github.js";
import { fieldsOf, flagSchema, textSchema } from "../../network/forges/kind.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { isPublicService } from "../../network/forges/services.js";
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
import { type BodyOf, organisationRootOf, rootOf } from "./api.js";
import { fitsClassicRule, protectBranch } from "./branch-protection.js";
import { listTeams, permissionFor, teamRootOf } from "./people.js";
import { uploadReleaseFile } from "./release-files.js";
import {
  clearForRestore,
  createRepository,
  cutToLine,
  editRepository,
  finishRepository,
} from "./repository-setup.js";
import { addRuleset, isRuleset } from "./rulesets.js";

const LONGEST_LABEL_DESCRIPTION = 100;
const LONGEST_OWNER_DESCRIPTION = 160;

const userSchema = v.object({ id: v.number(), login: v.string(), type: textSchema, site_admin: flagSchema });

export class GitHubWriter implements Writer {
  readonly #client: ForgeClient;

  constructor(client: ForgeClient) {
    this.#client = client;
  }

  async currentUser(): Promise<Account & { isAdmin: boolean }> {
    const { id, login, site_admin: isAdmin } = await this.#client.get("/user", userSchema);
    return { id, name: login, isAdmin };
  }

  async findAccount(name: string): Promise<Account | undefined> {
    const found = await this.#find(name);
    return found?.type === "User" ? { id: found.id, name: found.login } : undefined;
  }

  /** GitHub hides no owner from someone who may use the forge. */
  async findOwner(path: string): Promise<FoundOwner | undefined> {
    const found = await this.#find(path);
    if (found?.type !== "Organization") return found && { type: "user", visibility: "public" };
    const schema = v.object({ default_repository_permission: textSchema });
    const settings = await unlessStatus(this.#client.get(organisationRootOf(path), schema), 403);
    return {
      type: "organisation",
      visibility: "public",
      sharesAll: settings?.default_repository_permission !== "none",
    };
  }

  async #find(name: string): Promise<v.InferOutput<typeof userSchema> | undefined> {
    const found = await this.#client.find(`/users/${encodeURIComponent(name)}`, userSchema);
    return found?.login.toLowerCase() === name.toLowerCase() ? found : undefined;
  }

  async isMember(owner: string, { name }: Account): Promise<boolean> {
    const request = this.#client.get(
      `${organisationRootOf(owner)}/members/${encodeURIComponent(name)}`,
      v.any(),
    );
    return (
      (await unlessStatus(
        request.then(() => true),
        404,
      )) ?? false
    );
  }

  async createOwner(path: string, { fullName, description = "" }: OwnerSettings): Promise<void> {
    const client = this.#client;
    const refusal = new GitbaleError(
      "REFUSED",
      `only a site administrator of GitHub Enterprise Server can make an organisation through the API; make ${path} by hand, and run the restore again`,
    );
    const { name: admin, isAdmin } = await this.currentUser();
    if (!isAdmin || isPublicService(client.base)) throw refusal;
    const creation = { login: path, admin, profile_name: fullName || undefined };
    await client.change("POST", "/admin/organizations", { json: creation }).catch((error) => {
      throw hasStatus(error, 403, 404) ? refusal : error;
    });
    // By default, every member of an organisation may read all its repositories.
    const json: BodyOf<"orgs/update"> = {
      description: cutToLine(description, LONGEST_OWNER_DESCRIPTION),
      default_repository_permission: "none",
    };
    await client.change("PATCH", organisationRootOf(path), { json });
  }

  async findRepository(path: string): Promise<ForgeRepository | undefined> {
    const found = await this.#client.find(rootOf(path), githubRepositorySchema);
    return found?.path.toLowerCase() === path.toLowerCase() ? found : undefined;
  }

  createRepository(path: string, repository: NewRepository): Promise<void> {
    return createRepository(this.#client, path, repository);
  }

  async adopt(path: string, description: string): Promise<void> {
    await clearForRestore(this.#client, path, false);
    await editRepository(this.#client, path, { description, visibility: "private", has_wiki: true });
  }

  setDefaultBranch(path: string, branch: string): Promise<void> {
    return editRepository(this.#client, path, { default_branch: branch });
  }

  finish(path: string, settings: FinalSettings): Promise<void> {
    return finishRepository(this.#client, path, settings);
  }

  async createLabel(path: string, { name, color, description }: Label): Promise<void> {
    const json: BodyOf<"issues/create-label"> = {
      name,
      color: color || undefined,
      description: cutToLine(description, LONGEST_LABEL_DESCRIPTION),
    };
    await this.#client.change("POST", `${rootOf(path)}/labels`, { json });
  }

  async createMilestone(path: string, { title, description, state, due }: Milestone): Promise<void> {
    const json: BodyOf<"issues/create-milestone"> = { title, description, state, due_on: due };
    await this.#client.change("POST", `${rootOf(path)}/milestones`, { json });
  }

  async createRelease(path: string, release: Release): Promise<void> {
    const json: BodyOf<"repos/create-release"> = {
      tag_name: release.tag,
      target_commitish: release.isDraft ? release.target : undefined,
      name: release.title,
      body: release.body,
      draft: release.isDraft,
      prerelease: release.isPrerelease,
      // "legacy" picks the latest release by date and version, and not by the order in which they are restored.
      make_latest: release.isDraft || release.isPrerelease ? undefined : "legacy",
    };
    await this.#client.change("POST", `${rootOf(path)}/releases`, { json });
  }

  async addReleaseFile(
    path: string,
    release: Release,
    { name }: Attachment,
    body: RequestBody | undefined,
  ): Promise<void> {
    if (!body) throw new GitbaleError("UNSUPPORTED", "GitHub's releases cannot link to a file elsewhere");
    await uploadReleaseFile(this.#client, path, release, name, body);
  }

  async addCollaborator(path: string, { permission }: Collaborator, { name }: Account): Promise<void> {
    const mayPush = ["write", "maintain", "admin"].includes(permission);
    if (!mayPush && (await this.findOwner(ownerOfPath(path)))?.type === "user")
      throw new GitbaleError(
        "REFUSED",
        `every collaborator of a personal repository may push, which ${name} could not`,
      );
    const json: BodyOf<"repos/add-collaborator"> = { permission: permissionFor(permission) };
    await this.#client.change("PUT", `${rootOf(path)}/collaborators/${encodeURIComponent(name)}`, { json });
  }

  /** The team gets no parent team. A parent's record lists the members of its children, so they keep their access. */
  async createTeam(owner: string, { name, description, members, raw }: Team): Promise<void> {
    const client = this.#client;
    const own = fieldsOf((raw ?? {}) as Record<string, unknown>, ["privacy", "notification_setting"]);
    const json: BodyOf<"teams/create"> = { ...own, name, description };
    const { slug } = await client.change(
      "POST",
      `${organisationRootOf(owner)}/teams`,
      { json },
      v.object({ slug: v.string() }),
    );
    // GitHub makes whoever creates a team a member of it.
    const creator = (await this.currentUser()).name;
    if (members.some((member) => member.toLowerCase() === creator.toLowerCase())) return;
    await unlessStatus(
      client.change("DELETE", `${teamRootOf(owner, slug)}/memberships/${encodeURIComponent(creator)}`),
      404,
    );
  }

  async addTeamMember(owner: string, team: Team, { name }: Account): Promise<void> {
    const json: BodyOf<"teams/add-or-update-membership-for-user-in-org"> = { role: "member" };
    await this.#client.change(
      "PUT",
      `${await this.#teamRoot(owner, team)}/memberships/${encodeURIComponent(name)}`,
      { json },
    );
  }

  async addTeamRepository(owner: string, team: Team, path: string): Promise<void> {
    const json: BodyOf<"teams/add-or-update-repo-permissions-in-org"> = {
      permission: permissionFor(team.permission),
    };
    await this.#client.change("PUT", (await this.#teamRoot(owner, team)) + rootOf(path), { json });
  }

  async #teamRoot(owner: string, { name }: Team): Promise<string> {
    const found = (await listTeams(this.#client, owner)).find(
      (team) => team.name.toLowerCase() === name.toLowerCase(),
    );
    if (!found) throw new GitbaleError("NOT_FOUND", `${owner} has no team ${name}`);
    return teamRootOf(owner, found.slug);
  }

  /** A rule from another kind of forge becomes a ruleset if it is for tags, for a glob, or for a branch yet to be made. */
  async protect(path: string, rule: Protection, grantees: Grantees): Promise<void> {
    const client = this.#client;
    if (rule.raw ? isRuleset(rule) : !fitsClassicRule(rule)) return addRuleset(client, path, rule, grantees);
    await protectBranch(client, path, rule, grantees).catch((error) => {
      if (rule.raw || !hasStatus(error, 404)) throw error;
      return addRuleset(client, path, rule, grantees);
    });
  }
}
