import { createHmac } from "node:crypto";
import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import type { Login } from "../settings/credentials.js";
import { SharedToken } from "./shared-token.js";
import { isLikeToken } from "./token-source.js";

/**
 * Tells a backup task to use the forge's token for one origin. The task may be stored in Redis, so this object does
 * not hold the token itself.
 */
export interface ForgeAccess {
  /** The user name that goes with the token. */
  username: string;
  /**
   * An HMAC of the origin, with the token as its secret, or absent if there is no token. Someone who can write to the
   * queue but lacks the token therefore cannot make a worker send the token to another origin.
   */
  proof?: string;
}

/** The token to send now. One from a file or a command comes before GITBALE_FORGE_TOKEN, and may change during a run. */
export function forgeToken(job: Job): string | undefined {
  const shared = SharedToken.of(job);
  if (shared) return shared.current;
  const token = job.setting("GITBALE_FORGE_TOKEN")?.trim() || undefined;
  if (token === undefined) return undefined;
  if (!isLikeToken(token))
    throw new GitbaleError("USAGE", "GITBALE_FORGE_TOKEN has characters that no token has");
  return token;
}

/** Makes the `proof` of a `ForgeAccess` for `origin`. The proof stays the same when the token is renewed. */
export function proofFor(job: Job, origin: string): string | undefined {
  const token = SharedToken.of(job)?.first ?? forgeToken(job);
  return token && createHmac("sha256", token).update(`gitbale ${origin}`).digest("hex");
}

/**
 * Returns the login that a `ForgeAccess` stands for. Throws if the proof was made with another token or for another
 * origin.
 */
export function tokenFor(
  job: Job,
  { username, proof }: ForgeAccess,
  origin: string,
): (Login & { origin: string }) | undefined {
  if (proof === undefined) return undefined;
  if (proof === proofFor(job, origin))
    return { origin, username, password: forgeToken(job), renewable: SharedToken.of(job) };
  throw new GitbaleError(
    "REFUSED",
    "the worker needs the same GITBALE_FORGE_TOKEN as the run that queued the job",
  );
}
