import type * as v from "valibot";
import { Limit } from "../../base/core/limits.js";
import type { OwnerSettings, RepositorySettings } from "../../format/forge/settings.js";
import type { HttpResponse } from "../transport/http-request.js";
import type { ForgeClient } from "./client.js";
import { forgeToken } from "./token.js";

/** One repository in a forge's listing, in a form that is the same for every kind of forge. */
export interface ForgeRepository extends RepositorySettings {
  /** For a fork, the id of a repository that it comes from, if the forge says. Forks with the same id share history. */
  parentId?: string;
  /**
   * Whether there is a Git repository to clone. False for a GitLab group, and for a project whose repository is
   * switched off.
   */
  hasCode: boolean;
  /** Set if the entry is a GitLab group, which has no repository but may have a wiki. */
  isGroup?: boolean;
  /** Whether the token's user may push to the repository, if the forge says. */
  canPush?: boolean;
}

/** The repositories of one owner. Pages are added as they arrive, so a failure does not lose the earlier pages. */
export interface Listing {
  repositories: Map<string, ForgeRepository>;
  /** What the forge has said about the owner and its subgroups, beyond what their repositories say, by lower-case path. */
  owners: Map<string, Partial<OwnerSettings>>;
  /** The reasons why the listing may lack repositories. Empty if nothing went wrong. */
  errors: string[];
  /**
   * Set if the number of repositories that the forge reports changed between two pages. A repository may then have
   * shifted onto a page already read, and so be missing.
   */
  changedWhilePaging: boolean;
  /** False if there is no token, or the token may see only public repositories. */
  seesPrivate: boolean;
}

/** How GitHub's tokens begin that have permissions instead of scopes: those of Apps, and fine-grained tokens. */
const TOKEN_WITHOUT_SCOPES = /^(gh[us]_|github_pat_)/;

export function emptyListing({ hasToken }: ForgeClient): Listing {
  return {
    repositories: new Map(),
    owners: new Map(),
    errors: [],
    changedWhilePaging: false,
    seesPrivate: hasToken,
  };
}

/** Fills a `Listing` from the pages that a forge gives. */
export class Lister {
  readonly client: ForgeClient;
  readonly listing: Listing;

  constructor(client: ForgeClient) {
    this.client = client;
    this.listing = emptyListing(client);
  }

  /** Adds each page's repositories to the listing. `path` must ask for pages of `pageSize`. */
  async listAll(
    path: string,
    pageSize: number,
    schema: v.GenericSchema<unknown, ForgeRepository[]>,
  ): Promise<void> {
    const { listing } = this;
    const { job } = this.client;
    const limit = new Limit("GITBALE_MAX_REPOSITORIES");
    let pages = 0;
    let total: number | undefined;
    for await (const page of this.client.pages(path, schema)) {
      for (const repository of page.value) listing.repositories.set(repository.id, repository);
      this.#noteRights(page.response);
      job.done = listing.repositories.size;
      job.report();
      // Gitea splits the list into pages first, and hides private repositories afterwards, so even an empty page may
      // have more pages after it. So that endless empty pages still reach the limit on the list's length, each page
      // counts as full.
      limit.check(Math.max(listing.repositories.size, pages * pageSize), "the length of the forge's list");
      pages++;
      listing.changedWhilePaging ||= pages > 1 && page.total !== total;
      total = page.total;
    }
    if ((total ?? 0) > pages * pageSize) listing.errors.push("the forge counts more than its pages have");
  }

  /** Notes what GitHub's headers say about the repositories that the token cannot see. */
  #noteRights(response: HttpResponse): void {
    const { listing } = this;
    if (response.header("x-github-sso")?.startsWith("partial-results"))
      listing.errors.push("the token is not authorised for an organisation's single sign-on");
    const scopes = response.header("x-oauth-scopes");
    const token = forgeToken(this.client.job);
    if (scopes === undefined || token === undefined || TOKEN_WITHOUT_SCOPES.test(token)) return;
    listing.seesPrivate =
      scopes.split(/[, ]+/).includes("repo") ||
      [...listing.repositories.values()].some(({ visibility }) => visibility !== "public");
  }
}
