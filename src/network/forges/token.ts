import { createHmac } from "node:crypto";
import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import type { Login } from "../settings/credentials.js";

/** How a job says that the token is to be used, without holding it. */
export interface ForgeAccess {
  /** The user name that goes with the token. */
  username: string;
  /** Absent with no token. Only someone who has the token can make it, so no other job can send that elsewhere. */
  proof?: string;
}

export function forgeToken(job: Job): string | undefined {
  const token = job.setting("GITBALE_FORGE_TOKEN")?.trim() || undefined;
  if (token === undefined) return undefined;
  if (!/^[!-~]+$/.test(token))
    throw new GitbaleError("USAGE", "GITBALE_FORGE_TOKEN has characters that no token has");
  return token;
}

export function proofFor(job: Job, origin: string): string | undefined {
  const token = forgeToken(job);
  return token && createHmac("sha256", token).update(`gitbale ${origin}`).digest("hex");
}

export function tokenFor(
  job: Job,
  { username, proof }: ForgeAccess,
  origin: string,
): (Login & { origin: string }) | undefined {
  if (proof === undefined) return undefined;
  if (proof === proofFor(job, origin)) return { origin, username, password: forgeToken(job) };
  throw new GitbaleError(
    "REFUSED",
    "the worker needs the same GITBALE_FORGE_TOKEN as the run that queued the job",
  );
}
