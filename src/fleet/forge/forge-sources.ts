/** Chooses which repositories and wikis of a forge a run saves, and gets their names in the store from `ForgeNames`. */
import type { ForgeSettings } from "../../format/forge/settings.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import type { WikiState } from "../../network/forges/forge.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { tokenFor } from "../../network/forges/token.js";
import { mapAtOnce } from "../../store/backends/store.js";
import { readForgeRecords } from "../../store/repositories/forge-records.js";
import type { NamedSource } from "../discover/find-repositories.js";
import { ForgeEntries, WIKI } from "../names/forge-entries.js";
import { ForgeNames, type Listed } from "../names/forge-names.js";
import { movesFrom } from "../names/moved-forge.js";
import type { Naming } from "../names/naming.js";
import type { Failure } from "../workers/tasks.js";
import { type ListedOwner, listOwners } from "./list-forges.js";
import type { WithMetadata } from "./metadata-sources.js";
import { type Choice, excludedFrom, isSafe, isWantedIn } from "./wanted.js";

const REQUESTS_AT_ONCE = 4;

export interface ForgeSources {
  sources: NamedSource[];
  metadata: WithMetadata[];
  failures: Failure[];
  owners: ListedOwner[];
  /** The owners that could not be listed. */
  unlisted: SkippedRef[];
  entries: ForgeEntries;
  names: ForgeNames;
  /**
   * Whether each listed repository and wiki exists, keyed by the forge's address followed by the forge id. Only a wiki
   * can be in doubt, so a repository's value is always "likely".
   */
  listed: Map<string, WikiState>;
}

interface Chosen extends Listed {
  owner: ListedOwner;
  repository: ForgeRepository;
  settings: ForgeSettings;
}

export async function findForgeSources(
  naming: Naming,
  choice: Choice,
  hasOtherWork: boolean,
): Promise<ForgeSources> {
  const { job, store, movedFrom } = naming;
  const records = await readForgeRecords(store, job.findings);
  const { owners, skipped: unlisted } = await listOwners(job, choice, records, hasOtherWork);
  const entries = new ForgeEntries(store, records);
  const failures: Failure[] = [];
  const listed = new Map<string, WikiState>();
  const chosen = new Map<string, Chosen>();
  for (const owner of owners)
    for (const each of await chooseFrom(naming, owner, choice, { listed, failures })) {
      const other = chosen.get(each.id);
      chosen.set(each.id, other?.isWanted ? other : each);
      other?.records.push(owner.record);
      if (other) each.records = other.records;
    }
  const spellings = new Map(
    owners.map(({ record, forge, listing }) => {
      const [first] = listing.repositories.values();
      return [record, first?.path.slice(0, forge.owner.length) ?? forge.owner];
    }),
  );
  const names = new ForgeNames({
    ...naming,
    entries,
    owners: new Set(spellings.keys()),
    moves: movesFrom(movedFrom, records, spellings),
    areListingsComplete:
      unlisted.length === 0 &&
      owners.every(({ listing }) => listing.seesPrivate && listing.errors.length === 0),
  });
  await names.assign([...chosen.values()]);
  const sources = [...chosen.values()].flatMap(
    ({ id, url, isWanted, isWiki, owner, repository, settings }): NamedSource[] => {
      const entry = isWanted && names.entries.get(id);
      if (!entry) return [];
      return [
        {
          name: entry.name,
          repository: url,
          listed: { ...owner.forge.access, identity: id, isWiki, replaces: entry.replaces, settings },
          family: isWiki ? undefined : owner.record.forge + (repository.parentId ?? repository.id),
          isFork: repository.isFork,
        },
      ];
    },
  );
  const metadata =
    choice.metadata === true
      ? await (await import("./metadata-sources.js")).chooseMetadata(store, owners, choice, names)
      : [];
  return {
    sources,
    metadata,
    failures: [...failures, ...names.failures],
    owners,
    unlisted,
    entries,
    names,
    listed,
  };
}

/**
 * Returns all of an owner's repositories, even those that the run leaves out, and the wikis that are to be saved. It
 * also records each repository and wiki in `listed`, and each unsafe path in `failures`.
 */
async function chooseFrom(
  { job }: Naming,
  owner: ListedOwner,
  choice: Choice,
  { listed, failures }: Pick<ForgeSources, "listed" | "failures">,
): Promise<Chosen[]> {
  const { forge, listing, record } = owner;
  const isExcluded = excludedFrom(owner, choice.exclude ?? []);
  const wants = isWantedIn(owner, choice);
  const token = tokenFor(job, forge.access, forge.origin);
  const found = await mapAtOnce(REQUESTS_AT_ONCE, [...listing.repositories.values()], async (repository) => {
    const { id, path, isFork, isGroup, hasCode, hasWiki } = repository;
    const key = record.forge + id;
    const isWanted = wants(repository);
    if (hasCode) listed.set(key, "likely");
    if (hasWiki && !listed.has(key + WIKI)) listed.set(key + WIKI, "likely");
    if (!isSafe(path)) {
      const message = "the forge gives it a name that is not safe as a path";
      if (isWanted) failures.push({ name: quoteServer(path), code: "REFUSED", message });
      return [];
    }
    if (isWanted && isFork) await forge.findParent(repository);
    const settings = await forge.settingsOf(repository, listing);
    if (isWanted && !hasCode && !isGroup)
      job.findings.add("left-out", path, `${path} has its repository switched off, so that cannot be saved`);
    const wiki = isWanted && hasWiki && !isExcluded(path + WIKI) ? await forge.findWiki(path) : undefined;
    if (wiki) listed.set(key + WIKI, wiki);
    return [...(hasCode ? [""] : []), ...(wiki === "likely" ? [WIKI] : [])].map(
      (suffix): Chosen => ({
        id: key + suffix,
        ownId: id + suffix,
        path: path + suffix,
        paths: [path + suffix],
        records: [record],
        url: forge.urlOf(path + suffix),
        token,
        isWiki: suffix === WIKI,
        isWanted,
        owner,
        repository,
        settings,
      }),
    );
  });
  return found.flat();
}
