import * as v from "valibot";
import { GitbaleError } from "../../base/core/errors.js";
import { type ForgeKind, type ForgeRepository, flagSchema, idSchema } from "./listing.js";

const PAGE_SIZE = 100;
const PAGES = `per_page=${PAGE_SIZE}&order_by=id&sort=asc`;

/** A project as GitLab lists it. GitLab leaves out some of these JSON fields for an anonymous request. */
const projectSchema = v.pipe(
  v.object({
    id: idSchema,
    path_with_namespace: v.string(),
    archived: flagSchema,
    forked_from_project: v.nullish(v.object({ id: idSchema })),
    repository_access_level: v.nullish(v.string()),
    wiki_access_level: v.nullish(v.string()),
  }),
  v.transform(
    (found): ForgeRepository => ({
      id: found.id,
      path: found.path_with_namespace,
      isFork: Boolean(found.forked_from_project),
      parent: found.forked_from_project?.id,
      isArchived: found.archived,
      hasCode: found.repository_access_level !== "disabled",
      hasWiki: found.wiki_access_level !== "disabled",
    }),
  ),
);

/** A group as GitLab lists it. Only the paid editions have group wikis, so a missing access level means no wiki. */
const groupSchema = v.pipe(
  v.object({ id: idSchema, full_path: v.string(), wiki_access_level: v.nullish(v.string(), "disabled") }),
  v.transform(
    (found): ForgeRepository => ({
      id: `group-${found.id}`,
      path: found.full_path,
      isFork: false,
      isArchived: false,
      hasCode: false,
      isGroup: true,
      hasWiki: found.wiki_access_level !== "disabled",
    }),
  ),
);

export const GITLAB: ForgeKind = {
  username: "oauth2",
  hasSubgroups: true,
  apiOf: ({ href }) => `${href}api/v4`,
  headersFor: (token) => ({ authorization: `Bearer ${token}` }),

  async list(api, owner) {
    if (/^\d+$/.test(owner))
      throw new GitbaleError("UNSUPPORTED", "GitLab takes a name of only digits for somebody's number");
    const name = encodeURIComponent(owner);
    const projects = v.array(projectSchema);
    const group = await api.find(`/groups/${name}?with_projects=false`, groupSchema);
    if (!group) return api.listAll(`/users/${name}/projects?${PAGES}`, PAGE_SIZE, projects);
    await api.listAll(
      `/groups/${name}/projects?include_subgroups=true&with_shared=false&${PAGES}`,
      PAGE_SIZE,
      projects,
    );
    api.listing.repositories.set(group.id, group);
    await api.listAll(
      `/groups/${name}/descendant_groups?all_available=true&${PAGES}`,
      PAGE_SIZE,
      v.array(groupSchema),
    );
  },
};
