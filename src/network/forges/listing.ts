import * as v from "valibot";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { Limit } from "../../base/core/limits.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import type { HttpResponse } from "../transport/http-request.js";
import { HttpSession } from "../transport/http-session.js";
import { withRetries } from "../transport/waiting.js";

/** One repository in a forge's listing, in a form that is the same for every kind of forge. */
export interface ForgeRepository {
  /** The forge's id for the repository, which a rename does not change. */
  id: string;
  /** The repository's path, with its owner, such as `team/tools`. */
  path: string;
  isFork: boolean;
  /** For a fork, the id of the repository that it was forked from, if the forge says. */
  parent?: string;
  isArchived: boolean;
  /**
   * Whether there is a Git repository to clone. False for a GitLab group, and for a project whose repository is
   * switched off.
   */
  hasCode: boolean;
  /** Set if the entry is a GitLab group, which has no repository but may have a wiki. */
  isGroup?: boolean;
  /** Whether the wiki is switched on. A wiki that is switched on may still have no Git repository. */
  hasWiki: boolean;
}

/** The repositories of one owner. Pages are added as they arrive, so a failure does not lose the earlier pages. */
export interface Listing {
  repositories: Map<string, ForgeRepository>;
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

/** What differs between the APIs of GitHub, GitLab and Gitea. */
export interface ForgeKind {
  /** The user name that goes with a token over Git's HTTP. */
  username: string;
  /** Whether an owner's path may have slashes in it, as GitLab's `group/subgroup` does. */
  hasSubgroups: boolean;
  /** The URL of the API of the forge at `base`, with no trailing slash. */
  apiOf(base: URL): string;
  headersFor(token: string): Record<string, string>;
  /** Adds all repositories of `owner` to `api.listing`. */
  list(api: ForgeApi, owner: string): Promise<void>;
  /**
   * Asks the API whether a repository has a wiki. Only needed where the Git server answers a missing wiki with an
   * error.
   */
  hasWiki?(api: ForgeApi, path: string): Promise<boolean>;
  /** Asks the API for the id of the repository that a fork comes from. Only needed where the listing lacks that id. */
  parentOf?(api: ForgeApi, path: string): Promise<string>;
}

export const idSchema = v.pipe(v.number(), v.safeInteger(), v.transform(String));
export const flagSchema = v.nullish(v.boolean(), false);

/** Makes GET requests to a forge's REST API, checks the answers against schemas, and fills a `Listing`. */
export class ForgeApi {
  readonly listing: Listing;
  readonly hasToken: boolean;
  readonly #job: Job;
  readonly #root: string;
  readonly #headers: Record<string, string>;
  readonly #session: HttpSession;

  /** `root` is the API's URL, with no trailing slash. `login` holds the headers that carry the token. */
  constructor(
    job: Job,
    config: Config,
    root: string,
    login: Record<string, string> | undefined,
    listing: Listing,
  ) {
    this.#job = job;
    this.#root = root;
    this.#headers = { accept: "application/json", "accept-encoding": "gzip", ...login };
    this.#session = new HttpSession(job, config, new URL(root));
    this.hasToken = login !== undefined;
    this.listing = listing;
  }

  async get<T>(path: string, schema: v.GenericSchema<unknown, T>): Promise<T> {
    return (await this.#get(new URL(this.#root + path), schema)).value;
  }

  /** Like `get`, but returns `undefined` for a 404. */
  find<T>(path: string, schema: v.GenericSchema<unknown, T>): Promise<T | undefined> {
    return this.get(path, schema).catch((error) => {
      if (!hasCode(error, "NOT_FOUND")) throw error;
      return undefined;
    });
  }

  /** Adds each page's repositories to the listing. `path` must ask for pages of `pageSize`. */
  async listAll(
    path: string,
    pageSize: number,
    schema: v.GenericSchema<unknown, ForgeRepository[]>,
  ): Promise<void> {
    const { listing } = this;
    const limit = new Limit("GITBALE_MAX_REPOSITORIES");
    const visited = new Set<string>();
    let total: string | undefined;
    for (let url: URL | undefined = new URL(this.#root + path); url; ) {
      if (visited.has(url.href))
        throw new GitbaleError("UNSUPPORTED", "the pages of the list go round in a circle");
      visited.add(url.href);
      const { value, response } = await this.#get(url, schema);
      for (const repository of value) listing.repositories.set(repository.id, repository);
      this.#job.done = listing.repositories.size;
      this.#job.report();
      // Gitea splits the list into pages first, and hides private repositories afterwards, so even an empty page may
      // have more pages after it. So that endless empty pages still reach the limit on the list's length, each page
      // counts as full.
      limit.check(
        Math.max(listing.repositories.size, (visited.size - 1) * pageSize),
        "the length of the forge's list",
      );
      const stated = response.header("x-total") ?? response.header("x-total-count");
      listing.changedWhilePaging ||= visited.size > 1 && stated !== total;
      total = stated;
      url = nextPageOf(response);
    }
    if (Number(total) > visited.size * pageSize)
      listing.errors.push("the forge counts more than its pages have");
  }

  #get<T>(url: URL, schema: v.GenericSchema<unknown, T>): Promise<{ value: T; response: HttpResponse }> {
    return withRetries(this.#job, async () => {
      const response = await this.#session.request({
        method: "GET",
        url,
        headers: this.#headers,
        isAnonymous: true,
        checkRedirect(target) {
          // A redirect to another origin is refused. The token would not be sent there, and the forge would then
          // silently list only public repositories.
          if (target.origin !== url.origin)
            throw new GitbaleError(
              "REFUSED",
              `the forge redirects to ${quoteServer(target.origin)}; name it by that address`,
            );
        },
      });
      const parsed = v.safeParse(schema, await response.json(), { abortEarly: true });
      if (!parsed.success)
        throw new GitbaleError(
          "UNSUPPORTED",
          `the answer of ${quoteServer(url.pathname)} is not what this kind of forge gives`,
        );
      if (response.header("x-github-sso")?.startsWith("partial-results"))
        this.listing.errors.push("the token is not authorised for an organisation's single sign-on");
      const scopes = response.header("x-oauth-scopes");
      if (scopes !== undefined && !scopes.split(/[, ]+/).includes("repo")) this.listing.seesPrivate = false;
      return { value: parsed.output, response };
    });
  }
}

function nextPageOf(response: HttpResponse): URL | undefined {
  const { url } = response;
  const [, link] = /<([^>]*)>[^<]*?rel="?next\b/.exec(response.header("link") ?? "") ?? [];
  if (link === undefined) return undefined;
  if (!URL.canParse(link, url.href))
    throw new GitbaleError("UNSUPPORTED", "the link to the next page is not a URL");
  const next = new URL(link, url);
  // A forge behind a proxy may give its internal address in the URL of the next page. That address must not get the
  // token, so only the query is taken from such a URL.
  return next.origin === url.origin ? next : new URL(next.search, url);
}
