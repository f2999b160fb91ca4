import { devNull } from "node:os";
import { join } from "node:path";
import { permissionsOf } from "../../base/durable/ownership.js";
import { nodeFs as fs, unlessItFails } from "../../base/fs/file-system.js";
import { Job } from "../../base/jobs/job.js";
import { readConfig } from "../../repository/config/config-reader.js";
import { findRepository, type RepositoryPaths } from "../../repository/gitdir/discovery.js";
import { Repository } from "../../repository/gitdir/repository.js";

/** The live repository that a command reads. With no path, it is found as usual. */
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
    // The command itself says what is wrong with a repository.
    return job.finish(async () => new Repository(job, paths).config.get("core.pager")).catch(() => undefined);
  }
  const context = { fs, files: [], gitDir: paths?.gitDir ?? devNull, branch: () => undefined };
  return readConfig(context).all.get("core.pager");
}

/** Another user's config must not choose a program for us to run. Where owners are not known, none is trusted. */
function isOwn({ gitDir, commonDir, workTree = gitDir }: RepositoryPaths): boolean {
  const user = process.geteuid?.();
  const places = [gitDir, commonDir, workTree, join(commonDir, "config"), join(gitDir, "config.worktree")];
  return user !== undefined && places.every((path) => (permissionsOf(fs, path)?.uid ?? user) === user);
}
