/** Prepares the backups of a forge's metadata, for `--metadata`. */
import { groupBy } from "../../base/core/grouping.js";
import { readingOf } from "../../forge/kinds.js";
import type { MetadataSource } from "../../forge/save/backup-metadata.js";
import { type Problem, problemOf } from "../../forge/save/problems.js";
import type { OwnerTeam } from "../../forge/shared/reader.js";
import { ownerOfPath } from "../../format/forge/settings.js";
import { ForgeClient } from "../../network/forges/client.js";
import { timeoutMs } from "../../network/settings/timeouts.js";
import type { WithMetadata } from "./forge-sources.js";

/** Adds to each repository the teams that have access to it. The teams of an owner are read once for all its repositories. */
export async function withTeams(
  repositories: WithMetadata[],
): Promise<(MetadataSource & { name: string })[]> {
  const sources: (MetadataSource & { name: string })[] = [];
  for (const [owner, some] of groupBy(repositories, ({ settings }) => ownerOfPath(settings.path))) {
    const all = some[0].settings.owner.type === "user" ? [] : await teamsOf(some[0].forge.client, owner);
    for (const { forge, ...each } of some) {
      const teams = Array.isArray(all)
        ? all
            .flatMap(({ team, permissionOn }) => {
              const permission = permissionOn(each.settings.path);
              return permission === undefined ? [] : { ...team, permission };
            })
            .sort((a, b) => (a.name < b.name ? -1 : 1))
        : all;
      sources.push({ ...each, access: forge.access, teams });
    }
  }
  return sources;
}

async function teamsOf({ job, kind, base }: ForgeClient, owner: string): Promise<OwnerTeam[] | Problem> {
  const client = new ForgeClient(job, kind, base, timeoutMs(job));
  return (await readingOf(client)).teams(client, owner).catch(problemOf);
}
