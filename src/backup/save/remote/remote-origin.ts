/** What a repository on a server is called, and how a later backup knows it again. */
import { unlessItFails } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import type { ForgeAccess } from "../../../network/forges/token.js";
import {
  identityOfUrl,
  nameOfUrl,
  parseUrl,
  type RemoteUrl,
  rewritten,
} from "../../../network/settings/remote-url.js";
import { readUserConfig } from "../../../network/settings/url-config.js";
import { sha256 } from "../../../store/records/manifest.js";

/** What a forge's listing says of a repository. It may go into a queue. */
export interface ListedOnForge extends ForgeAccess {
  /** The forge's address and its number there, which a renaming does not change. */
  identity: string;
  /** Set for a wiki, which counts as absent while it is empty. */
  isWiki?: boolean;
  /** Set if the run has found that its name in the store is to pass to it from another id or address. */
  replaces?: boolean;
}

/** As it was typed, so that a change to `insteadOf` changes no name. */
function urlOf(job: Job, typed: string): RemoteUrl {
  return unlessItFails(() => parseUrl(typed)) ?? parseUrl(rewritten(readUserConfig(job), typed, false));
}

export function nameOfRemote(job: Job, typed: string): string {
  return nameOfUrl(urlOf(job, typed));
}

/** The manifest's `source`. */
export function originOfRemote(job: Job, typed: string, listed?: ListedOnForge): string {
  return sha256(listed?.identity ?? identityOfUrl(urlOf(job, typed)));
}
