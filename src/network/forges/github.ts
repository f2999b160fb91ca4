import * as v from "valibot";
import { HttpError } from "../transport/http-session.js";
import { type ForgeKind, type ForgeRepository, flagSchema, idSchema } from "./listing.js";

const PAGE_SIZE = 100;
/** Lists the oldest first, so that a repository created during the listing does not shift the others between pages. */
const PAGES = `per_page=${PAGE_SIZE}&sort=created&direction=asc`;

/** A repository as GitHub and Gitea list it. Only Gitea has `has_code`. */
export const repositorySchema = v.pipe(
  v.object({
    id: idSchema,
    full_name: v.string(),
    fork: flagSchema,
    parent: v.nullish(v.object({ id: idSchema })),
    archived: flagSchema,
    has_wiki: flagSchema,
    has_code: v.nullish(v.boolean(), true),
  }),
  v.transform(
    (found): ForgeRepository => ({
      id: found.id,
      path: found.full_name,
      isFork: found.fork,
      parent: found.parent?.id,
      isArchived: found.archived,
      hasCode: found.has_code,
      hasWiki: found.has_wiki,
    }),
  ),
);

export const GITHUB: ForgeKind = {
  username: "x-access-token",
  hasSubgroups: false,
  apiOf({ host, href, protocol }) {
    if (/^(www\.)?github\.com$/.test(host)) return "https://api.github.com";
    return host.endsWith(".ghe.com") ? `${protocol}//api.${host}` : `${href}api/v3`;
  },
  headersFor: (token) => ({ authorization: `Bearer ${token}` }),

  async list(api, owner) {
    const { type, login } = await api.get(
      `/users/${encodeURIComponent(owner)}`,
      v.object({ type: v.string(), login: v.string() }),
    );
    const all = v.array(repositorySchema);
    const name = encodeURIComponent(login);
    if (type === "Organization") return api.listAll(`/orgs/${name}/repos?type=all&${PAGES}`, PAGE_SIZE, all);
    await api.listAll(`/users/${name}/repos?type=owner&${PAGES}`, PAGE_SIZE, all);
    if (!api.hasToken) return;
    // `/users/NAME/repos` has only public repositories. The owner's private repositories are found among those that the
    // token's user can reach.
    const owned = v.pipe(
      all,
      v.filterItems(({ path }) => path.toLowerCase().startsWith(`${login.toLowerCase()}/`)),
    );
    await api
      .listAll(`/user/repos?affiliation=owner,collaborator&${PAGES}`, PAGE_SIZE, owned)
      .catch((error) => {
        // A GitHub App's token belongs to no user, so the request above fails. The App's repositories are listed by
        // another endpoint.
        if (!(error instanceof HttpError && error.status === 403 && /integration/i.test(error.message)))
          throw error;
        const installed = v.pipe(
          v.object({ repositories: owned }),
          v.transform(({ repositories }) => repositories),
        );
        return api.listAll(`/installation/repositories?per_page=${PAGE_SIZE}`, PAGE_SIZE, installed);
      });
  },

  async parentOf(api, path) {
    return (await api.get(`/repos/${path}`, v.object({ source: v.object({ id: idSchema }) }))).source.id;
  },
};
