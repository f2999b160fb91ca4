import { GitbaleError } from "../../base/core/errors.js";
import { absolutePath } from "../../base/fs/paths.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import type { Option, OptionsOf } from "../../base/jobs/options.js";
import { shareToken } from "./shared-token.js";

const someText: Option<string> = {
  accepts: (value) => typeof value === "string" && value.trim() !== "",
  expected: "a string that is not empty",
};

export const TOKEN_OPTIONS = {
  /** A file with the forge's token, in place of `GITBALE_FORGE_TOKEN`. It is read again when the token has expired. */
  tokenFile: someText,
  /** A shell command that prints the forge's token. It is run again when the token has expired. */
  tokenCommand: someText,
};

/**
 * Gets the token that the options name, and returns the options with `jobSettings` in which `forgeToken` finds it. Call
 * it once for a run, before the run's job is made. Options that name no source of a token are returned as they are.
 */
export async function withForgeToken<
  T extends JobOptions & OptionsOf<typeof TOKEN_OPTIONS> & { queue?: string },
>(options: T): Promise<T> {
  const { tokenFile, tokenCommand, queue } = options;
  if (!tokenFile && !tokenCommand) return options;
  if (tokenFile && tokenCommand)
    throw new GitbaleError("USAGE", "give --token-file or --token-command, not both");
  if (tokenCommand && queue)
    throw new GitbaleError(
      "USAGE",
      "--token-command cannot be used with --queue or GITBALE_QUEUE, because every worker needs the same token; put one in GITBALE_FORGE_TOKEN on each",
    );
  const job = new Job(options);
  const source = tokenCommand
    ? { command: tokenCommand }
    : { file: absolutePath(job.fs, tokenFile as string) };
  const jobSettings = await job.finish(() => shareToken(job, source));
  // The job has taken the passphrase out of its settings.
  return { ...options, jobSettings, passphraseSource: job.passphrase };
}
