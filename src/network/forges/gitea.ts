import * as v from "valibot";
import { HttpError } from "../transport/http-session.js";
import type { ForgeKind } from "./listing.js";
import { repositorySchema } from "./github.js";

const PAGE_SIZE = 50;

/** How to use Gitea's API, which is also Forgejo's. */
export const GITEA: ForgeKind = {
  username: "gitbale",
  hasSubgroups: false,
  apiOf: ({ href }) => `${href}api/v1`,
  headersFor: (token) => ({ authorization: `token ${token}` }),

  async list(api, owner) {
    const name = encodeURIComponent(owner);
    const isOrganisation = await api.get(`/orgs/${name}`, v.object({ id: v.number() })).catch((error) => {
      // A token that may only read a user's repositories gets 403 when it asks about organisations.
      if (!(error instanceof HttpError && [403, 404].includes(error.status))) throw error;
    });
    const path = `/${isOrganisation ? "orgs" : "users"}/${name}/repos?limit=${PAGE_SIZE}`;
    await api.listAll(path, PAGE_SIZE, v.array(repositorySchema));
  },

  /** Gitea's Git server answers with 500, not 404, for a wiki that has never had a page. So the API is asked. */
  async hasWiki(api, path) {
    return (await api.find(`/repos/${path}/wiki/pages?limit=1`, v.unknown())) !== undefined;
  },
};
