import type {
  CreateLabelOption,
  CreateMilestoneOption,
  CreateOrgOption,
  CreateReleaseOption,
  CreateRepoOption,
  EditRepoOption,
} from "gitea-js";
import * as v from "valibot";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type {
  Attachment,
  Collaborator,
  Label,
  Milestone,
  Protection,
  Release,
  Team,
} from "../../format/forge/metadata.js";
import { nameOfPath, type OwnerSettings, ownerOfPath } from "../../format/forge/settings.js";
import type { ForgeClient } from "../../network/forges/client.js";
import { giteaRepositorySchema, giteaVisibilitySchema } from "../../network/forges/gitea.js";
import { encodePath, fieldsOf, flagSchema } from "../../network/forges/kind.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import type { RequestBody } from "../../network/transport/connection.js";
import { pause } from "../../network/transport/waiting.js";
import { asFormData } from "../shared/form-data.js";
import type {
  Account,
  FinalSettings,
  FoundOwner,
  Grantees,
  NewRepository,
  Writer,
} from "../shared/writer.js";
import { listTeams, permissionOf, protectionRequest, teamRequest } from "./access.js";

const userSchema = v.object({
  id: v.number(),
  login: v.string(),
  is_admin: flagSchema,
  visibility: giteaVisibilitySchema,
});

/** The features that a repository needs while it is filled. A fork starts without some of them. */
const FOR_A_RESTORE: EditRepoOption = {
  has_wiki: true,
  has_issues: true,
  has_pull_requests: true,
  has_releases: true,
  has_actions: false,
};

const LONGEST_PAUSE_MS = 20_000;

export const rootOf = (path: string): string => `/repos/${encodePath(path)}`;

export class GiteaWriter implements Writer {
  readonly #client: ForgeClient;

  constructor(client: ForgeClient) {
    this.#client = client;
  }

  async currentUser(): Promise<Account & { isAdmin: boolean }> {
    const { id, login, is_admin: isAdmin } = await this.#client.get("/user", userSchema);
    return { id, name: login, isAdmin };
  }

  async findAccount(name: string): Promise<Account | undefined> {
    const found = await this.#find(name);
    return found?.type === "user" ? { id: found.id, name: found.login } : undefined;
  }

  findOwner(path: string): Promise<FoundOwner | undefined> {
    return this.#find(path);
  }

  /** Gitea answers for an organisation under `/users` too, and redirects from a name that somebody used to have. */
  async #find(name: string): Promise<(FoundOwner & v.InferOutput<typeof userSchema>) | undefined> {
    const user = await this.#client.find(`/users/${encodeURIComponent(name)}`, userSchema);
    if (user?.login.toLowerCase() !== name.toLowerCase()) return undefined;
    const organisation = await this.#client.find(`/orgs/${encodeURIComponent(name)}`, v.object({}));
    return { ...user, type: organisation ? "organisation" : "user" };
  }

  isMember(owner: string, { name }: Account): Promise<boolean> {
    return this.#client
      .get(`/orgs/${encodeURIComponent(owner)}/members/${encodeURIComponent(name)}`, v.any())
      .then(
        () => true,
        (error) => {
          if (!hasCode(error, "NOT_FOUND")) throw error;
          return false;
        },
      );
  }

  async createOwner(path: string, { visibility, fullName, description }: OwnerSettings): Promise<void> {
    const json: CreateOrgOption = {
      username: path,
      full_name: fullName?.slice(0, 100),
      description: description?.slice(0, 255),
      visibility: visibility === "internal" ? "limited" : visibility,
    };
    await this.#client.change("POST", "/orgs", { json });
  }

  async findRepository(path: string): Promise<ForgeRepository | undefined> {
    const found = await this.#client.find(rootOf(path), giteaRepositorySchema);
    return found?.path.toLowerCase() === path.toLowerCase() ? found : undefined;
  }

  async createRepository(
    path: string,
    { owner, description, hash, defaultBranch }: NewRepository,
  ): Promise<void> {
    const name = encodeURIComponent(ownerOfPath(path));
    const place = { organisation: `/orgs/${name}`, self: "/user", user: `/admin/users/${name}` }[owner];
    const json: CreateRepoOption = {
      name: nameOfPath(path),
      description,
      private: true,
      default_branch: defaultBranch,
      object_format_name: hash,
    };
    await this.#client.change("POST", `${place}/repos`, { json });
    await this.adopt(path, description);
  }

  adopt(path: string, description: string): Promise<void> {
    return this.edit(path, { ...FOR_A_RESTORE, description, private: true });
  }

  async edit(path: string, json: EditRepoOption): Promise<void> {
    await this.#client.change("PATCH", rootOf(path), { json });
  }

  /**
   * Gitea notices a first push in the background. Until then the repository counts as empty, and a fork of it would
   * stay so. Noticing the push also sets the default branch, so this waits for it.
   */
  async setDefaultBranch(path: string, branch: string): Promise<void> {
    for (let wait = 50; wait < LONGEST_PAUSE_MS; wait *= 1.5) {
      if (!(await this.#client.get(rootOf(path), v.object({ empty: flagSchema }))).empty) break;
      await pause(this.#client.job, wait);
    }
    await this.edit(path, { default_branch: branch });
  }

  async startWiki(path: string, title: string): Promise<void> {
    await this.#client.change("POST", `${rootOf(path)}/wiki/new`, {
      json: { title, content_base64: btoa(title) },
    });
  }

  async finish(path: string, settings: FinalSettings): Promise<void> {
    const { details, description, isPublic, isArchived } = settings;
    // One topic that Gitea does not allow would make it refuse them all.
    const topics = settings.topics
      .map((topic) => topic.toLowerCase())
      .filter((topic) => /^[a-z0-9][-.a-z0-9]{0,34}$/.test(topic))
      .slice(0, 25);
    if (topics.length > 0) await this.#client.change("PUT", `${rootOf(path)}/topics`, { json: { topics } });
    await this.edit(path, {
      // Without the old forge's own word on CI, it stays off: another forge's workflows may not be meant to run here.
      ...details,
      has_issues: settings.hasIssues || details.external_tracker !== undefined,
      has_wiki: settings.hasWiki || details.external_wiki !== undefined,
      has_pull_requests: settings.hasPulls,
      website: settings.website && URL.canParse(settings.website) ? settings.website : undefined,
    });
    if (isArchived) await this.edit(path, { archived: true });
    await this.edit(path, { description, ...(isPublic && { private: false }) });
  }

  async createLabel(path: string, { name, color, description, raw }: Label): Promise<void> {
    const json: CreateLabelOption = { ...ownFieldsOfLabel(raw), name, color: `#${color}`, description };
    await this.#client.change("POST", `${rootOf(path)}/labels`, { json });
  }

  async createMilestone(path: string, { title, description, state, due }: Milestone): Promise<void> {
    const json: CreateMilestoneOption = { title, description, state, due_on: due };
    await this.#client.change("POST", `${rootOf(path)}/milestones`, { json });
  }

  async createRelease(path: string, release: Release): Promise<void> {
    const json: CreateReleaseOption = {
      tag_name: release.tag,
      target_commitish: release.isDraft ? release.target : undefined,
      name: release.title,
      body: release.body,
      draft: release.isDraft,
      prerelease: release.isPrerelease,
    };
    await this.#client.change("POST", `${rootOf(path)}/releases`, { json });
  }

  async addReleaseFile(
    path: string,
    { id }: Release,
    { name }: Attachment,
    body: RequestBody | undefined,
  ): Promise<void> {
    if (!body) throw new GitbaleError("UNSUPPORTED", "Gitea's releases cannot link to a file elsewhere");
    const target = `${rootOf(path)}/releases/${id}/assets?name=${encodeURIComponent(name)}`;
    await this.#client.change("POST", target, asFormData("attachment", name, body));
  }

  async addCollaborator(path: string, { permission }: Collaborator, { name }: Account): Promise<void> {
    const json = { permission: permission === "owner" ? "admin" : permission };
    await this.#client.change("PUT", `${rootOf(path)}/collaborators/${encodeURIComponent(name)}`, { json });
  }

  async createTeam(owner: string, team: Team): Promise<void> {
    await this.#client.change("POST", `/orgs/${encodeURIComponent(owner)}/teams`, {
      json: teamRequest(team),
    });
  }

  async addTeamMember(owner: string, team: Team, { name }: Account): Promise<void> {
    await this.#client.change(
      "PUT",
      `${await this.#teamRoot(owner, team)}/members/${encodeURIComponent(name)}`,
    );
  }

  async addTeamRepository(owner: string, team: Team, path: string): Promise<void> {
    const target = (await this.#teamRoot(owner, team)) + rootOf(path);
    if (!(await this.#client.find(target, v.object({})))) await this.#client.change("PUT", target);
  }

  /** A team's rights are the same on all its repositories, so a team with other rights than the saved one is refused. */
  async #teamRoot(owner: string, { name, permission }: Team): Promise<string> {
    const found = (await listTeams(this.#client, owner)).find(
      (team) => team.name.toLowerCase() === name.toLowerCase(),
    );
    if (!found) throw new GitbaleError("NOT_FOUND", `${owner} has no team ${name}`);
    if (permissionOf(found) !== permission)
      throw new GitbaleError("REFUSED", `the team ${name} has other rights here`);
    return `/teams/${found.id}`;
  }

  async protect(path: string, rule: Protection, grantees: Grantees): Promise<void> {
    const json = protectionRequest(rule, grantees);
    // Gitea refuses a rule for tags that lets nobody through.
    if (rule.target === "tag" && !json.whitelist_usernames?.length && !json.whitelist_teams?.length)
      json.whitelist_usernames = [(await this.currentUser()).name];
    await this.#client.change("POST", `${rootOf(path)}/${rule.target}_protections`, { json });
  }
}

/** The settings of a label that only Gitea has. */
export function ownFieldsOfLabel(raw: unknown): Pick<CreateLabelOption, "exclusive" | "is_archived"> {
  return fieldsOf((raw ?? {}) as Record<string, unknown>, ["exclusive", "is_archived"]);
}
