import * as v from "valibot";
import { ownerOfPath, type Visibility } from "../../format/forge/settings.js";
import { HttpError } from "../transport/http-session.js";
import { commonSettingsOf, REPOSITORY_FIELDS } from "./github.js";
import { type ForgeKind, fieldsOf, textSchema } from "./kind.js";
import type { ForgeRepository } from "./listing.js";

const PAGE_SIZE = 50;

/** The further settings that a snapshot records. A restore can set each of them under the same name. */
const DETAILS = [
  "template",
  "has_projects",
  "projects_mode",
  "has_releases",
  "has_packages",
  "has_actions",
  "internal_tracker",
  "external_tracker",
  "external_wiki",
  "ignore_whitespace_conflicts",
  "allow_merge_commits",
  "allow_rebase",
  "allow_rebase_explicit",
  "allow_squash_merge",
  "allow_fast_forward_only_merge",
  "allow_rebase_update",
  "allow_manual_merge",
  "autodetect_manual_merge",
  "default_delete_branch_after_merge",
  "default_merge_style",
  "default_allow_maintainer_edit",
];

/** The visibility of a user or an organisation. */
export const giteaVisibilitySchema = v.pipe(
  textSchema,
  v.transform(
    (word): Visibility => (word === "public" ? "public" : word === "limited" ? "internal" : "private"),
  ),
);

export const giteaRepositorySchema = v.pipe(
  v.looseObject({
    ...REPOSITORY_FIELDS,
    has_code: v.nullish(v.boolean(), true),
    website: textSchema,
    owner: v.nullish(
      v.object({ visibility: giteaVisibilitySchema, full_name: textSchema, description: textSchema }),
    ),
  }),
  v.transform(
    (found): ForgeRepository => ({
      ...commonSettingsOf(found),
      hasCode: found.has_code,
      // Gitea also sets `has_issues` and `has_wiki` for a mere link to a tracker or a wiki elsewhere.
      hasIssues: found.has_issues && !found.external_tracker,
      hasWiki: found.has_wiki && !found.external_wiki,
      website: found.website || undefined,
      owner: {
        visibility: found.owner?.visibility ?? "private",
        fullName: found.owner?.full_name,
        description: found.owner?.description,
      },
      details: fieldsOf(found, DETAILS),
    }),
  ),
);

/** How to use Gitea's API, which is also Forgejo's. */
export const GITEA: ForgeKind = {
  name: "gitea",
  username: "gitbale",
  hasSubgroups: false,
  openPath: "/version",
  apiOf: ({ href }) => `${href}api/v1`,
  headersFor: (token) => ({ authorization: `token ${token}` }),

  async list(lister, owner) {
    const name = encodeURIComponent(owner);
    const type = await lister.client.get(`/orgs/${name}`, v.object({ id: v.number() })).then(
      () => "organisation" as const,
      (error) => {
        // A token that may only read a user's repositories gets 403 when it asks about organisations.
        if (!(error instanceof HttpError && [403, 404].includes(error.status))) throw error;
        return error.status === 404 ? ("user" as const) : undefined;
      },
    );
    lister.listing.owners.set(owner.toLowerCase(), { type });
    const path = `/${type === "organisation" ? "orgs" : "users"}/${name}/repos?limit=${PAGE_SIZE}`;
    await lister.listAll(path, PAGE_SIZE, v.array(giteaRepositorySchema));
    // An outside collaborator gets 404 for a private organisation too, which must not pass for a user without teams.
    const [first] = lister.listing.repositories.values();
    if (
      type === "user" &&
      first?.owner.visibility === "private" &&
      !(await lister.client.find(`/users/${name}`, v.unknown()))
    )
      lister.listing.owners.set(owner.toLowerCase(), {});
  },

  async *listOwners(client) {
    const schema = v.object({ data: v.array(v.object({ full_name: v.string() })) });
    for await (const { value } of client.pages(`/repos/search?sort=id&order=asc&limit=${PAGE_SIZE}`, schema))
      yield* value.data.map(({ full_name: path }) => ownerOfPath(path));
  },

  /** Gitea's Git server answers with 500, not 404, for a wiki that has never had a page. So the API is asked. */
  async hasWiki(client, path) {
    return (await client.find(`/repos/${path}/wiki/pages?limit=1`, v.unknown())) !== undefined;
  },
};
