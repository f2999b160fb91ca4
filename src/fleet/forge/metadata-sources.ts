/** Prepares the backups of a forge's metadata, for `--metadata`. */
import { groupBy } from "../../base/core/grouping.js";
import { readingOf } from "../../forge/kinds.js";
import type { MetadataSource } from "../../forge/save/backup-metadata.js";
import { type Problem, problemOf } from "../../forge/save/problems.js";
import type { OwnerTeam } from "../../forge/shared/reader.js";
import { type ForgeSettings, ownerOfPath } from "../../format/forge/settings.js";
import { ForgeClient } from "../../network/forges/client.js";
import type { Forge } from "../../network/forges/forge.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { timeoutMs } from "../../network/settings/timeouts.js";
import { mapRequests, type Store } from "../../store/backends/store.js";
import { metadataNameOf } from "../../store/repositories/metadata-names.js";
import type { ForgeNames } from "../names/forge-names.js";
import type { ListedOwner } from "./list-forges.js";
import { type Choice, isSafe, isWantedIn } from "./wanted.js";

/** A repository whose metadata is to be saved. `name` is the metadata's name in the store, and `of` the repository's. */
export interface WithMetadata {
  name: string;
  of: string;
  forge: Forge;
  repository: ForgeRepository;
  settings: ForgeSettings;
}

/** Metadata follows its repository's name. A project without a Git repository has no name, but may still have issues. */
export async function chooseMetadata(
  store: Store,
  owners: ListedOwner[],
  choice: Choice,
  names: ForgeNames,
): Promise<WithMetadata[]> {
  const chosen = new Map<string, Omit<WithMetadata, "name">>();
  for (const owner of owners) {
    const { forge, listing, record } = owner;
    for (const repository of [...listing.repositories.values()].filter(isWantedIn(owner, choice))) {
      const { id, path, hasCode, isGroup } = repository;
      const of =
        names.entries.get(record.forge + id)?.name ??
        (hasCode || isGroup || !isSafe(path) ? undefined : `${path}@${id}`);
      if (of)
        chosen.set(of, { of, forge, repository, settings: await forge.settingsOf(repository, listing) });
    }
  }
  const taken = new Set([...names.entries.values()].map(({ name }) => name));
  return mapRequests(store, [...chosen.values()], async (each) => ({
    ...each,
    name: await freeNameOf(store, each.of, taken),
  }));
}

/** `taken` has the names that this run is about to give to ordinary repositories, which the store does not show yet. */
async function freeNameOf(store: Store, of: string, taken: Set<string>): Promise<string> {
  let { name, isSaved } = await metadataNameOf(store, of);
  while (!isSaved && taken.has(name)) name += "_";
  return name;
}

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
