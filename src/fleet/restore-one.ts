import {
  type RestoreOptions as PlainOptions,
  RESTORE_OPTIONS,
  type RestoreResult,
  restore as restorePlainly,
} from "../backup/restore/restore.js";
import { GitbaleError } from "../base/core/errors.js";
import { Job } from "../base/jobs/job.js";
import { checkOptions, flag, type OptionsOf } from "../base/jobs/options.js";
import { withForgeToken } from "../network/forges/token-options.js";
import { FORGE_RESTORE } from "./forge/forge-options.js";

const OPTIONS = {
  /** Makes the repository on the forge that `destination` names, with its settings, wiki and metadata. */
  create: flag,
  ...FORGE_RESTORE,
};

export interface RestoreOptions extends PlainOptions, OptionsOf<typeof OPTIONS> {}

/**
 * Rebuilds a repository from a snapshot, in a folder, on a server or on a forge. A destination folder either gets the
 * whole repository or stays as it was.
 */
export async function restore(given: RestoreOptions): Promise<RestoreResult> {
  checkOptions(given, { ...RESTORE_OPTIONS, ...OPTIONS });
  if (!given.create) return restorePlainly(given);
  if (typeof given.destination !== "string") throw new GitbaleError("USAGE", "name the URL to restore to");
  const options = await withForgeToken(given);
  const job = new Job(options);
  return job.finish(async () =>
    (await import("./forge/restore-to-forge.js")).restoreOneToForge(job, options),
  );
}
