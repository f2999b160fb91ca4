/** Derives the name of a repository on a server, and the digest by which a later backup recognises the repository. */
import { unlessItFails } from "../../../base/fs/file-system.js";
import type { Job } from "../../../base/jobs/job.js";
import type { ForgeSettings } from "../../../format/forge/settings.js";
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

/**
 * What a forge's listing says about a repository. The value may be sent through a job queue, so it must hold no
 * secret.
 */
export interface ListedOnForge extends ForgeAccess {
  /** The forge's address and the repository's id on the forge. Renaming the repository changes neither. */
  identity: string;
  /** Set for a wiki. A wiki without refs is treated as if it did not exist. */
  isWiki?: boolean;
  /** Set if this repository takes over a name in the store that was last backed up from another forge id or URL. */
  replaces?: boolean;
  /** Absent if an older gitbale release has queued the backup. */
  settings?: ForgeSettings;
}

/**
 * Parses the URL as the user typed it, so that a change to `insteadOf` does not rename the repository in the store.
 * `insteadOf` is applied only if `typed` cannot be parsed as a URL.
 */
function urlOf(job: Job, typed: string): RemoteUrl {
  return unlessItFails(() => parseUrl(typed)) ?? parseUrl(rewritten(readUserConfig(job), typed, false));
}

export function nameOfRemote(job: Job, typed: string): string {
  return nameOfUrl(urlOf(job, typed));
}

/**
 * The digest that a manifest stores as `source`. It is a hash of the repository's id on its forge if that is known, and
 * otherwise of the repository's URL.
 */
export function originOfRemote(job: Job, typed: string, listed?: ListedOnForge): string {
  return sha256(listed?.identity ?? identityOfUrl(urlOf(job, typed)));
}
