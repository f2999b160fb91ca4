import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import type { Job } from "../../base/jobs/job.js";
import { withoutSecrets } from "../settings/remote-url.js";
import { readUserConfig } from "../settings/url-config.js";
import { HttpError, HttpSession, LoginMissing, ServerFailed } from "../transport/http-session.js";
import { ForgeApi, type ForgeKind, type Listing } from "./listing.js";
import { GITEA } from "./gitea.js";
import { GITHUB } from "./github.js";
import { GITLAB } from "./gitlab.js";
import { type ForgeAccess, forgeToken, proofFor, tokenFor } from "./token.js";

/** A smart HTTP answer that ends after its service line, without even a list of capabilities. */
const EMPTY_ADVERTISEMENT = /^001e# service=git-upload-pack\n0000$/;

const KINDS = new Map([
  ["github", GITHUB],
  ["gitlab", GITLAB],
  ["gitea", GITEA],
]);

const WELL_KNOWN: [RegExp, ForgeKind][] = [
  [/^((www\.)?github\.com|[^.]+\.ghe\.com)$/, GITHUB],
  [/^gitlab\.com$/, GITLAB],
  [/^(gitea\.com|codeberg\.org)$/, GITEA],
];

/**
 * What is known of a wiki before it is fetched. "unreadable" means that the forge answered the token with 404, so the
 * wiki is either missing or hidden from the token.
 */
export type WikiState = "likely" | "absent" | "unreadable";

/** A user, an organisation or a group on a forge. */
export class Forge {
  /** The owner's URL, with no trailing slash. */
  readonly url: string;
  readonly origin: string;
  readonly access: ForgeAccess;
  /** `url` split into the forge's own address, with a trailing slash, and the owner's path. Both are set by `list`. */
  base = "";
  owner = "";
  readonly #job: Job;
  readonly #kind: ForgeKind;
  readonly #segments: string[];
  /**
   * The possible ways to split `url` into the forge's address and the owner's path. Each number says how many leading
   * path segments belong to the forge's address.
   */
  #baseDepths: number[];
  #api: ForgeApi | undefined;

  constructor(job: Job, typed: string, kindName: string | undefined) {
    const url = /^https?:\/\//i.test(typed) && URL.canParse(typed) ? new URL(typed) : undefined;
    this.#segments = url?.pathname.split("/").filter(Boolean) ?? [];
    if (!url || this.#segments.length === 0 || /[@?#]/.test(typed))
      throw new GitbaleError(
        "USAGE",
        `'${withoutSecrets(typed).replace(/(?<=\/\/).*@/s, "")}' is not like https://github.com/OWNER, with no more than that; a token goes in GITBALE_FORGE_TOKEN`,
      );
    const kind =
      kindName === undefined ? WELL_KNOWN.find(([host]) => host.test(url.host))?.[1] : KINDS.get(kindName);
    if (!kind)
      throw new GitbaleError("USAGE", `say what ${url.host} runs with --forge-kind github, gitlab or gitea`);
    this.#job = job;
    this.#kind = kind;
    this.#baseDepths = kind.hasSubgroups ? [...this.#segments.keys()] : [this.#segments.length - 1];
    this.origin = url.origin.replace("//www.github.com", "//github.com");
    this.url = `${this.origin}/${this.#segments.join("/")}`;
    this.access = { username: kind.username, proof: proofFor(job, this.origin) };
  }

  /**
   * Lists the owner's repositories. An error is thrown only if no repository was listed before it. Otherwise it is
   * added to the listing's `errors`.
   */
  async list(): Promise<Listing> {
    const job = this.#job;
    const kind = this.#kind;
    const segments = this.#segments;
    const token = forgeToken(job);
    const config = readUserConfig(job);
    const listing: Listing = {
      repositories: new Map(),
      errors: [],
      changedWhilePaging: false,
      seesPrivate: token !== undefined,
    };
    let failure: GitbaleError | undefined;
    job.startPhase("Listing repositories");
    // In `https://host/a/b`, `a` may be the path at which the forge is installed, or a GitLab group. Only a request
    // shows which.
    for (const depth of this.#baseDepths) {
      this.base = [this.origin, ...segments.slice(0, depth), ""].join("/");
      this.owner = segments.slice(depth).join("/");
      const login = token === undefined ? undefined : kind.headersFor(token);
      this.#api = new ForgeApi(job, config, kind.apiOf(new URL(this.base)), login, listing);
      try {
        await kind.list(this.#api, this.owner);
        this.#baseDepths = [depth];
        return listing;
      } catch (error) {
        if (!(error instanceof GitbaleError) || hasCode(error as unknown, "ABORTED", "USAGE")) throw error;
        if (listing.repositories.size > 0) return { ...listing, errors: [...listing.errors, error.message] };
        failure ??= error;
        if (error.code !== "NOT_FOUND" && error.code !== "UNSUPPORTED") throw this.#failure(error);
      }
    }
    throw this.#failure(failure as GitbaleError);
  }

  /** Finds out whether the repository at `path`, whose wiki is switched on, really has a wiki. */
  async findWiki(path: string): Promise<WikiState> {
    const isDenied =
      (await this.#kind.hasWiki?.(this.#api as ForgeApi, encodePath(path)).catch(() => undefined)) === false;
    // The API of some Gitea releases reports no wiki if the wiki's branch is not master. So after a "no" from the API,
    // ask the Git server too. Ask it twice, because its first failure may be chance.
    if (!isDenied || (await this.#askForWiki(path)) === "likely") return "likely";
    return this.#askForWiki(path);
  }

  /**
   * Asks the Git server for the wiki's refs. After an unexpected failure the wiki counts as "likely" to exist, so that
   * its backup is tried and reports the failure.
   */
  async #askForWiki(path: string): Promise<WikiState> {
    const url = new URL(this.urlOf(`${path}.wiki`));
    const token = tokenFor(this.#job, this.access, this.origin);
    const session = new HttpSession(this.#job, readUserConfig(this.#job), url, {
      ...token,
      isSentUnasked: Boolean(token),
    });
    const request = {
      method: "GET" as const,
      url: new URL(`${url}/info/refs?service=git-upload-pack`),
      headers: {},
    };
    try {
      const response = await session.request({ ...request, isAnonymous: !token });
      return EMPTY_ADVERTISEMENT.test(String(await response.readUpTo(KiB))) ? "absent" : "likely";
    } catch (error) {
      if (!(error instanceof HttpError))
        return error instanceof ServerFailed && error.status === 500 ? "absent" : "likely";
      if (error.status === 404) return token ? "unreadable" : "absent";
      return error.status === 401 && !token ? "absent" : "likely";
    }
  }

  /** Returns the id of the repository that the fork at `path` comes from, or `undefined` if the forge does not say. */
  async parentOf(path: string): Promise<string | undefined> {
    return this.#kind.parentOf?.(this.#api as ForgeApi, encodePath(path)).catch(() => undefined);
  }

  /**
   * Builds a repository's clone URL. The clone URL in the forge's listing is not used, since it might name another
   * origin, which must not get the token.
   */
  urlOf(path: string): string {
    return `${this.base}${encodePath(path)}.git`;
  }

  #failure(error: GitbaleError): GitbaleError {
    const why = error instanceof LoginMissing ? `${error.demand}; set GITBALE_FORGE_TOKEN` : error.message;
    return new GitbaleError(error.code, `the repositories of ${this.url} could not be listed: ${why}`);
  }
}

function encodePath(path: string): string {
  return path.split("/").map(encodeURIComponent).join("/");
}
