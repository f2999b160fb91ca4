import * as v from "valibot";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { Limit } from "../../base/core/limits.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import type { HttpResponse } from "../transport/http-request.js";
import { HttpSession } from "../transport/http-session.js";
import { withRetries } from "../transport/waiting.js";

export interface ForgeRepository {
  /** Stays the same when it is renamed. */
  id: string;
  /** With its owner's, such as `team/tools`. */
  path: string;
  isFork: boolean;
  /** The id of the repository that it is a fork of, if the forge tells. */
  parent?: string;
  isArchived: boolean;
  hasCode: boolean;
  /** Set for a group, which can have only a wiki. */
  isGroup?: boolean;
  /** Whether it may have a wiki. One that is switched on need not exist. */
  hasWiki: boolean;
}

/** Filled as the pages come, so that a failure keeps what came before it. */
export interface Listing {
  repositories: Map<string, ForgeRepository>;
  /** Why some may be missing. */
  errors: string[];
  /** Set if the list changed between its pages, and so may have moved one past us. */
  changedWhilePaging: boolean;
  /** Cleared if the forge shows this login only what is public. */
  seesPrivate: boolean;
}

export interface ForgeKind {
  /** The user name that goes with a token over Git's HTTP. */
  username: string;
  /** Whether an owner's path may have several parts. */
  hasSubgroups: boolean;
  apiOf(base: URL): string;
  headersFor(token: string): Record<string, string>;
  list(api: ForgeApi, owner: string): Promise<void>;
  /** For a forge whose Git server does not tell a wiki that is not there from a failure. */
  hasWiki?(api: ForgeApi, path: string): Promise<boolean>;
  parentOf?(api: ForgeApi, path: string): Promise<string>;
}

export const idSchema = v.pipe(v.number(), v.safeInteger(), v.transform(String));
export const flagSchema = v.nullish(v.boolean(), false);

export class ForgeApi {
  readonly listing: Listing;
  readonly hasToken: boolean;
  readonly #job: Job;
  readonly #root: string;
  readonly #headers: Record<string, string>;
  readonly #session: HttpSession;

  /** `root` has no slash at its end. */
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

  /** Gives nothing for a 404. */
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
      // Gitea leaves out what a login may not see after it has cut the pages, so an empty one is not the end.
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
          // There it would be a stranger, and be shown less with no word of that.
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
  // A forge behind a proxy may know itself by another address, which must not get the token.
  return next.origin === url.origin ? next : new URL(next.search, url);
}
