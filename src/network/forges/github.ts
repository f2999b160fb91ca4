import * as v from "valibot";
import { ownerOfPath, VISIBILITIES } from "../../format/forge/settings.js";
import { HttpError } from "../transport/http-session.js";
import { type ForgeKind, fieldsOf, flagSchema, idSchema, listSchema, textSchema } from "./kind.js";
import type { ForgeRepository } from "./listing.js";

const PAGE_SIZE = 100;
/** Lists the oldest first, so that a repository created during the listing does not shift the others between pages. */
const PAGES = `per_page=${PAGE_SIZE}&sort=created&direction=asc`;

/** The further settings that a snapshot records. GitHub's listings lack the ways to merge. */
const DETAILS = ["has_projects", "is_template", "web_commit_signoff_required"];

/** The JSON fields of a repository that GitHub and Gitea have in common. */
export const REPOSITORY_FIELDS = {
  id: idSchema,
  full_name: v.string(),
  created_at: v.nullish(v.string()),
  private: v.nullish(v.boolean()),
  default_branch: textSchema,
  description: textSchema,
  topics: listSchema(v.string()),
  fork: flagSchema,
  parent: v.nullish(v.object({ id: idSchema, full_name: v.optional(v.string()) })),
  archived: flagSchema,
  has_issues: v.nullish(v.boolean(), true),
  has_pull_requests: v.nullish(v.boolean(), true),
  has_wiki: flagSchema,
  permissions: v.nullish(v.object({ push: flagSchema })),
};

export function commonSettingsOf(
  found: v.InferOutput<v.ObjectSchema<typeof REPOSITORY_FIELDS, undefined>>,
): Omit<ForgeRepository, "owner" | "details"> {
  return {
    id: found.id,
    path: found.full_name,
    created: found.created_at ?? undefined,
    visibility: found.private === false ? "public" : "private",
    defaultBranch: found.default_branch || undefined,
    description: found.description,
    topics: found.topics.toSorted(),
    isArchived: found.archived,
    isFork: found.fork,
    parent: found.parent?.full_name,
    parentId: found.parent?.id,
    hasCode: true,
    canPush: found.permissions?.push,
    hasIssues: found.has_issues,
    hasPulls: found.has_pull_requests,
    hasWiki: found.has_wiki,
  };
}

export const githubRepositorySchema = v.pipe(
  v.looseObject({
    ...REPOSITORY_FIELDS,
    visibility: v.fallback(v.optional(v.picklist(VISIBILITIES)), undefined),
    homepage: textSchema,
    owner: v.nullish(v.object({ type: textSchema })),
  }),
  v.transform(
    (found): ForgeRepository => ({
      ...commonSettingsOf(found),
      ...(found.visibility && { visibility: found.visibility }),
      website: found.homepage || undefined,
      owner: { type: found.owner?.type === "Organization" ? "organisation" : "user", visibility: "public" },
      details: fieldsOf(found, DETAILS),
    }),
  ),
);

const repositoriesSchema = v.array(githubRepositorySchema);
const accountSchema = v.object({ login: v.string() });
const INSTALLED = `/installation/repositories?per_page=${PAGE_SIZE}`;

/** Whether a request about the token's user has failed because the token is a GitHub App's, which has no user. */
function isAppToken(error: unknown): boolean {
  return error instanceof HttpError && error.status === 403 && /integration/i.test(error.message);
}

export const GITHUB: ForgeKind = {
  name: "github",
  username: "x-access-token",
  hasSubgroups: false,
  openPath: "/meta",
  apiOf({ host, href, protocol }) {
    if (/^(www\.)?github\.com$/.test(host)) return "https://api.github.com";
    return host.endsWith(".ghe.com") ? `${protocol}//api.${host}` : `${href}api/v3`;
  },
  headersFor: (token) => ({ authorization: `Bearer ${token}` }),

  async list(lister, owner) {
    const { client, listing } = lister;
    const {
      type,
      login,
      name: fullName,
    } = await client.get(
      `/users/${encodeURIComponent(owner)}`,
      v.object({ type: v.string(), login: v.string(), name: textSchema }),
    );
    const isOrganisation = type === "Organization";
    listing.owners.set(login.toLowerCase(), { type: isOrganisation ? "organisation" : "user", fullName });
    const name = encodeURIComponent(login);
    if (isOrganisation)
      return lister.listAll(`/orgs/${name}/repos?type=all&${PAGES}`, PAGE_SIZE, repositoriesSchema);
    await lister.listAll(`/users/${name}/repos?type=owner&${PAGES}`, PAGE_SIZE, repositoriesSchema);
    if (!client.hasToken) return;
    // `/users/NAME/repos` has only public repositories. The owner's private repositories are found among those that the
    // token's user can reach.
    const owned = v.pipe(
      repositoriesSchema,
      v.filterItems(({ path }) => path.toLowerCase().startsWith(`${login.toLowerCase()}/`)),
    );
    await lister
      .listAll(`/user/repos?affiliation=owner,collaborator&${PAGES}`, PAGE_SIZE, owned)
      .catch((error) => {
        if (!isAppToken(error)) throw error;
        const installed = v.pipe(
          v.object({ repositories: owned }),
          v.transform(({ repositories }) => repositories),
        );
        return lister.listAll(INSTALLED, PAGE_SIZE, installed);
      });
  },

  /** GitHub has no list of all private repositories. So every organisation counts, even one that has no repository. */
  async *listOwners(client) {
    for await (const { login } of client.items(`/organizations?per_page=${PAGE_SIZE}`, accountSchema))
      yield login;
    for await (const { path } of client.items("/repositories", githubRepositorySchema))
      yield ownerOfPath(path);
    if (!client.hasToken) return;
    try {
      for await (const { path } of client.items(`/user/repos?${PAGES}`, githubRepositorySchema))
        yield ownerOfPath(path);
    } catch (error) {
      if (!isAppToken(error)) throw error;
      for await (const { value } of client.pages(INSTALLED, v.object({ repositories: repositoriesSchema })))
        yield* value.repositories.map(({ path }) => ownerOfPath(path));
    }
  },

  async parentOf(client, path) {
    const schema = v.object({ parent: REPOSITORY_FIELDS.parent, source: v.object({ id: idSchema }) });
    const { parent, source } = await client.get(`/repos/${path}`, schema);
    return { path: parent?.full_name, rootId: source.id };
  },
};
