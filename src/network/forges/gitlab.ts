import * as v from "valibot";
import { GitbaleError } from "../../base/core/errors.js";
import { VISIBILITIES } from "../../format/forge/settings.js";
import { type ForgeKind, fieldsOf, flagSchema, idSchema, listSchema, textSchema } from "./kind.js";
import type { ForgeRepository } from "./listing.js";

const PAGE_SIZE = 100;
const PAGES = `per_page=${PAGE_SIZE}&order_by=id&sort=asc`;

/**
 * The further settings that a snapshot records. A restore can set each of them under the same name. The access levels
 * matter most, as a public project may keep its code or its issues to its members.
 */
const DETAILS = [
  "repository_access_level",
  "issues_access_level",
  "merge_requests_access_level",
  "wiki_access_level",
  "releases_access_level",
  "forking_access_level",
  "snippets_access_level",
  "builds_access_level",
  "merge_method",
  "squash_option",
  "only_allow_merge_if_pipeline_succeeds",
  "only_allow_merge_if_all_discussions_are_resolved",
  "remove_source_branch_after_merge",
];

const visibilitySchema = v.fallback(v.picklist(VISIBILITIES), "private");

/** A project as GitLab lists it. GitLab leaves out some of these JSON fields for an anonymous request. */
export const gitlabProjectSchema = v.pipe(
  v.looseObject({
    id: idSchema,
    path_with_namespace: v.string(),
    created_at: v.nullish(v.string()),
    visibility: visibilitySchema,
    default_branch: textSchema,
    description: textSchema,
    topics: listSchema(v.string()),
    archived: flagSchema,
    forked_from_project: v.nullish(v.object({ id: idSchema, path_with_namespace: v.optional(v.string()) })),
    namespace: v.nullish(v.object({ kind: textSchema })),
  }),
  v.transform(
    (found): ForgeRepository => ({
      id: found.id,
      path: found.path_with_namespace,
      created: found.created_at ?? undefined,
      visibility: found.visibility,
      defaultBranch: found.default_branch || undefined,
      description: found.description,
      topics: found.topics.toSorted(),
      isArchived: found.archived,
      isFork: Boolean(found.forked_from_project),
      parent: found.forked_from_project?.path_with_namespace,
      parentId: found.forked_from_project?.id,
      hasCode: found.repository_access_level !== "disabled",
      hasIssues: found.issues_access_level !== "disabled",
      hasPulls: found.merge_requests_access_level !== "disabled",
      hasWiki: found.wiki_access_level !== "disabled",
      // A group is at least as visible as its projects, and a user's namespace hides nothing.
      owner:
        found.namespace?.kind === "user"
          ? { type: "user", visibility: "public" }
          : { type: "organisation", visibility: found.visibility },
      details: fieldsOf(found, DETAILS),
    }),
  ),
);

/** A group as GitLab lists it. Only the paid editions have group wikis, so a missing access level means no wiki. */
const groupSchema = v.pipe(
  v.object({
    id: idSchema,
    full_path: v.string(),
    name: textSchema,
    description: textSchema,
    visibility: visibilitySchema,
    wiki_access_level: v.nullish(v.string(), "disabled"),
  }),
  v.transform(
    ({ id, full_path: path, name: fullName, description, visibility, ...found }): ForgeRepository => ({
      id: `group-${id}`,
      path,
      visibility,
      description,
      topics: [],
      isFork: false,
      isArchived: false,
      hasCode: false,
      isGroup: true,
      hasIssues: false,
      hasPulls: false,
      hasWiki: found.wiki_access_level !== "disabled",
      owner: { type: "organisation", visibility, fullName, description },
      details: {},
    }),
  ),
);

export const GITLAB: ForgeKind = {
  name: "gitlab",
  username: "oauth2",
  hasSubgroups: true,
  apiOf: ({ href }) => `${href}api/v4`,
  headersFor: (token) => ({ authorization: `Bearer ${token}` }),

  async list(lister, owner) {
    if (/^\d+$/.test(owner))
      throw new GitbaleError("UNSUPPORTED", "GitLab takes a name of only digits for somebody's number");
    const { client, listing } = lister;
    const name = encodeURIComponent(owner);
    const projects = v.array(gitlabProjectSchema);
    const group = await client.find(`/groups/${name}?with_projects=false`, groupSchema);
    if (!group) return lister.listAll(`/users/${name}/projects?${PAGES}`, PAGE_SIZE, projects);
    await lister.listAll(
      `/groups/${name}/projects?include_subgroups=true&with_shared=false&${PAGES}`,
      PAGE_SIZE,
      projects,
    );
    listing.repositories.set(group.id, group);
    await lister.listAll(
      `/groups/${name}/descendant_groups?all_available=true&${PAGES}`,
      PAGE_SIZE,
      v.array(groupSchema),
    );
    for (const each of listing.repositories.values())
      if (each.isGroup) listing.owners.set(each.path.toLowerCase(), each.owner);
  },

  /** Only top-level groups are named, as the listing of a group includes its subgroups. */
  async *listOwners(client) {
    const schema = v.object({ path_with_namespace: v.string() });
    for await (const project of client.items(`/projects?simple=true&pagination=keyset&${PAGES}`, schema))
      yield project.path_with_namespace.split("/")[0];
  },
};
