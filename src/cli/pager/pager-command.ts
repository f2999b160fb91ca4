import { devNull } from "node:os";
import { join } from "node:path";
import { permissionsOf } from "../../base/durable/ownership.js";
import { nodeFs as fs, unlessItFails } from "../../base/fs/file-system.js";
import { Job } from "../../base/jobs/job.js";
import { readConfig } from "../../repository/config/config-reader.js";
import { findRepository, type RepositoryPaths } from "../../repository/gitdir/discovery.js";
import { Repository } from "../../repository/gitdir/repository.js";

/**
 * The repository on disk that a command reads. If `path` is `undefined`, the repository is found from the current
 * folder, as Git finds it.
 */
export interface ReadRepository {
  path: string | undefined;
}

export const DEFAULT_PAGER = "less";

/** The pager that Git would start, if any. */
export async function pagerCommand(read: ReadRepository | undefined): Promise<string | undefined> {
  const { GIT_PAGER, PAGER } = process.env;
  const command = (GIT_PAGER ?? (await configuredPager(read)) ?? PAGER ?? DEFAULT_PAGER).trim();
  return command === "" || command === "cat" ? undefined : command;
}

async function configuredPager(read: ReadRepository | undefined): Promise<string | undefined> {
  const paths = read && unlessItFails(() => findRepository(fs, read.path));
  if (paths && unlessItFails(() => isOwn(paths))) {
    const job = new Job({});
    // An error is ignored here, since the command itself reports what is wrong with the repository.
    return job.finish(async () => new Repository(job, paths).config.get("core.pager")).catch(() => undefined);
  }
  const context = { fs, files: [], gitDir: paths?.gitDir ?? devNull, branch: () => undefined };
  return readConfig(context).all.get("core.pager");
}

/**
 * Whether the current user owns a repository. Another user's config must not choose a program for gitbale to run. On a
 * system without user ids, no repository is trusted.
 */
function isOwn({ gitDir, commonDir, workTree = gitDir }: RepositoryPaths): boolean {
  const user = process.geteuid?.();
  const places = [gitDir, commonDir, workTree, join(commonDir, "config"), join(gitDir, "config.worktree")];
  return user !== undefined && places.every((path) => (permissionsOf(fs, path)?.uid ?? user) === user);
}
