import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import type { Job } from "../../base/jobs/job.js";
import { type ForgeSettings, ownerOfPath } from "../../format/forge/settings.js";
import { readUserConfig } from "../settings/url-config.js";
import {
  HttpError,
  HttpSession,
  LoginMissing,
  RateLimited,
  ServerFailed,
} from "../transport/http-session.js";
import type { ForgePlace } from "./address.js";
import { ForgeClient } from "./client.js";
import { encodePath, type ForgeKind } from "./kind.js";
import { type ForgeRepository, Lister, type Listing } from "./listing.js";
import { isPublicService } from "./services.js";
import { type ForgeAccess, proofFor, tokenFor } from "./token.js";

/** A smart HTTP answer that ends after its service line, without even a list of capabilities. */
const EMPTY_ADVERTISEMENT = /^001e# service=git-upload-pack\n0000$/;

/** The share of a rate limit that asking for the parents of forks leaves over, for the listings of later runs. */
const QUOTA_KEPT = 0.25;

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
  /** `url` split into the forge's own address, with a trailing slash, and the owner's path. */
  readonly base: string;
  readonly owner: string;
  readonly client: ForgeClient;
  readonly #job: Job;
  readonly #kind: ForgeKind;
  /** The client for requests that are not worth waiting for a rate limit. It is dropped once it meets the limit. */
  #impatientClient: ForgeClient | undefined;
  #needsLogin: Promise<boolean | undefined> | undefined;

  constructor(job: Job, kind: ForgeKind, { base, owner }: ForgePlace) {
    this.#job = job;
    this.#kind = kind;
    this.base = base;
    this.owner = owner;
    this.url = base + owner;
    this.origin = new URL(base).origin;
    this.access = { username: kind.username, proof: proofFor(job, this.origin) };
    this.client = new ForgeClient(job, kind, base);
    this.#impatientClient = new ForgeClient(job, kind, base, 0);
  }

  /**
   * Lists the owner's repositories. An error is thrown only if no repository was listed before it. Otherwise it is
   * added to the listing's `errors`.
   */
  async list(): Promise<Listing> {
    const lister = new Lister(this.client);
    const { listing } = lister;
    this.#job.startPhase("Listing repositories");
    try {
      await this.#kind.list(lister, this.owner);
    } catch (error) {
      if (!(error instanceof GitbaleError) || hasCode(error as unknown, "ABORTED", "USAGE")) throw error;
      if (listing.repositories.size === 0) throw listingFailure(this.url, error);
      listing.errors.push(error.message);
    }
    return listing;
  }

  /** The settings that a snapshot records of a repository in `listing`. */
  async settingsOf(repository: ForgeRepository, { owners }: Listing): Promise<ForgeSettings> {
    const { parentId, hasCode, isGroup, canPush, ...settings } = repository;
    const owner = { ...settings.owner, ...owners.get(ownerOfPath(settings.path).toLowerCase()) };
    const mayBeOpen = settings.visibility === "public" && !isPublicService(this.base);
    if (mayBeOpen) this.#needsLogin ??= this.client.needsLogin();
    // In doubt the forge counts as closed, so that a restore does not publish what may have been behind a login.
    const needsLogin = (mayBeOpen && (await this.#needsLogin) !== false) || undefined;
    return { kind: this.#kind.name, forge: this.base, needsLogin, ...settings, owner };
  }

  /** Finds out whether the repository at `path`, whose wiki is switched on, really has a wiki. */
  async findWiki(path: string): Promise<WikiState> {
    const isDenied =
      (await this.#kind.hasWiki?.(this.client, encodePath(path)).catch(() => undefined)) === false;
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

  /**
   * Adds to a fork where it comes from, if the listing does not say. That takes a request for each fork, so the parent
   * stays unknown if the forge's rate limit is near: no backup should wait for it.
   */
  async findParent(fork: ForgeRepository): Promise<void> {
    const client = this.#impatientClient;
    if (fork.parentId !== undefined || !client || client.hasLessQuotaThan(QUOTA_KEPT)) return;
    const parent = await this.#kind.parentOf?.(client, encodePath(fork.path)).catch((error) => {
      if (error instanceof RateLimited) this.#impatientClient = undefined;
      return undefined;
    });
    fork.parent = parent?.path;
    fork.parentId = parent?.rootId;
  }

  /**
   * Builds a repository's clone URL. The clone URL in the forge's listing is not used, since it might name another
   * origin, which must not get the token.
   */
  urlOf(path: string): string {
    return `${this.base}${encodePath(path)}.git`;
  }
}

/** Names every owner on the self-hosted forge at `base` that the token can see, each once. */
export async function listAllOwners(job: Job, kind: ForgeKind, base: string): Promise<string[]> {
  if (isPublicService(base))
    throw new GitbaleError(
      "USAGE",
      `${new URL(base).host} has everybody's repositories; name an owner, as in ${base}OWNER`,
    );
  const owners = new Set<string>();
  job.startPhase("Listing owners");
  try {
    for await (const owner of kind.listOwners(new ForgeClient(job, kind, base))) owners.add(owner);
  } catch (error) {
    if (!(error instanceof GitbaleError) || hasCode(error as unknown, "ABORTED", "USAGE")) throw error;
    throw listingFailure(base.slice(0, -1), error);
  }
  return [...owners];
}

function listingFailure(url: string, error: GitbaleError): GitbaleError {
  const why = error instanceof LoginMissing ? `${error.demand}; set GITBALE_FORGE_TOKEN` : error.message;
  return new GitbaleError(error.code, `the repositories of ${url} could not be listed: ${why}`);
}
