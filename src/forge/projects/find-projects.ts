/** Groups the snapshots of a store into projects: each repository with its wiki and its metadata. */
import { noSnapshotYet } from "../../backup/drill/drill.js";
import { damaged, type ErrorCode, hasCode, toGitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import type { ForgeSettings } from "../../format/forge/settings.js";
import { withoutScheme } from "../../format/forge/settings.js";
import { mapRequests, type Store } from "../../store/backends/store.js";
import {
  chooseSnapshot,
  NoSnapshotThatOld,
  type OpenStore,
  type SnapshotChoice,
} from "../../store/choose.js";
import type { Manifest } from "../../store/records/manifest.js";
import { readForgeRecords } from "../../store/repositories/forge-records.js";
import { metadataNameOf, repositoryOfMetadataName } from "../../store/repositories/metadata-names.js";
import { retiredAmong } from "../../store/repositories/retired.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";

const WIKI = ".wiki";
const WITHOUT_METADATA =
  "issues cannot be added to a repository later, but --objects-only restores without them";

export interface Snapshot {
  repository: StoredRepository;
  manifest: Manifest;
  /** Absent unless a backup with `--forge` has taken the snapshot, and its gitbale release recorded settings. */
  settings: ForgeSettings | undefined;
}

export interface Project {
  /** The repository's name in the store. */
  name: string;
  /** Its path on the forge that it was saved from, or else its name. */
  path: string;
  /** The address of the forge that it belongs to, without the scheme. `--moved-from` changes that without a new snapshot. */
  forge: string | undefined;
  /** Whether a backup has found that its forge no longer has it. */
  isGone: boolean;
  settings: ForgeSettings | undefined;
  /** The snapshot of the repository, or of its metadata if the store has only that. */
  main: Snapshot;
  code?: Snapshot;
  wiki?: Snapshot;
  metadata?: Snapshot;
}

export interface ProjectFailure {
  name: string;
  code: ErrorCode;
  message: string;
}

export function failureOf(job: Job, name: string, error: unknown): ProjectFailure {
  job.signal.throwIfAborted();
  const { code, message } = toGitbaleError(error);
  return { name, code, message };
}

/** What the catalog says about the repositories that came from forges, by their names in the store. */
type Entries = Map<
  string,
  { forge: string; isGone?: boolean; path: string; isWiki: boolean; wiki: string | undefined }
>;

async function readEntries({ store }: OpenStore): Promise<Entries> {
  const all = (await readForgeRecords(store)).flatMap(({ forge, repositories }) =>
    repositories.map((entry) => ({ ...entry, forge, id: forge + entry.id })),
  );
  const names = new Map(all.map(({ id, name }) => [id, name]));
  return new Map(
    all.map(({ id, name, forge, isGone, path }) => [
      name,
      { forge, isGone, path, isWiki: id.endsWith(WIKI), wiki: names.get(id + WIKI) },
    ]),
  );
}

/** A repository that no forge has listed has its wiki beside it, as in a forge's own folder. */
function wikiNameOf(name: string, entries: Entries): string | undefined {
  return entries.has(name) ? entries.get(name)?.wiki : name + WIKI;
}

async function choose(
  open: OpenStore,
  repository: StoredRepository,
  choice: SnapshotChoice,
): Promise<Snapshot> {
  const [, manifest] = await chooseSnapshot({ ...open, storedRepositories: [repository] }, choice);
  return { repository, manifest, settings: (await repository.readState(manifest)).forge };
}

/** Finds every project that is not retired. A project fails as a whole if one of its snapshots cannot be read. */
export async function findProjects(
  job: Job,
  open: OpenStore,
  at: Date | undefined,
  withoutMetadata = false,
): Promise<{ projects: Project[]; failures: ProjectFailure[]; hasReadAny: boolean }> {
  const { store, storedRepositories } = open;
  const entries = await readEntries(open);
  const retired = await retiredAmong(
    store,
    storedRepositories.map(({ name }) => name),
  );
  const snapshots = new Map<string, Snapshot>();
  const failures: ProjectFailure[] = [];
  const failed = new Set<string>();
  await mapRequests(
    store,
    storedRepositories.filter(({ name }) => !retired.has(name)),
    async (repository) => {
      const { name, absence } = repository;
      if (absence === "unfinished") return job.findings.adopt([noSnapshotYet(name)]);
      const last = await repository.lastManifest();
      const of = last ? last.metadata?.of : repositoryOfMetadataName(name);
      if (of !== undefined && withoutMetadata) return;
      if (absence === "lost") {
        failures.push({ name, code: "DAMAGED", message: "it has lost all its snapshots" });
        return void failed.add(of ?? name);
      }
      try {
        snapshots.set(name, await choose(open, repository, { at }));
      } catch (error) {
        if (error instanceof NoSnapshotThatOld)
          return job.findings.add("no-snapshot", name, error.message, { repository: name });
        failures.push(failureOf(job, name, error));
        failed.add(of ?? name);
      }
    },
  );

  const metadata = new Map(
    [...snapshots.values()].flatMap((each) =>
      each.manifest.metadata ? [[each.manifest.metadata.of, each]] : [],
    ),
  );
  const codes = [...snapshots].filter(([, { manifest }]) => !manifest.metadata).map(([name]) => name);
  const wikis = new Set([...codes, ...failed].map((name) => wikiNameOf(name, entries)));
  const projects: Project[] = [];
  for (const name of [...new Set([...codes, ...metadata.keys()])].sort()) {
    const code = snapshots.get(name);
    if (wikis.has(name) || retired.has(name)) continue;
    if (failed.has(name)) {
      if (code)
        failures.push({
          name,
          code: "REFUSED",
          message: `its metadata cannot be read; ${WITHOUT_METADATA}`,
        });
    } else if (code?.settings?.isWiki || entries.get(name)?.isWiki) {
      const message = `the wiki '${name}' belongs to no repository that is restored, so it stays in the store`;
      job.findings.add("not-restored", name, message, { repository: name });
    } else if (
      code ||
      !storedRepositories.some((each) => each.name === name && each.absence !== "unfinished")
    ) {
      const wiki = snapshots.get(wikiNameOf(name, entries) ?? "");
      projects.push(projectOf(job, name, entries, { code, wiki, metadata: metadata.get(name) }));
    }
  }
  return {
    projects,
    failures: failures.sort((a, b) => (a.name < b.name ? -1 : 1)),
    hasReadAny: snapshots.size > 0,
  };
}

/** Finds the wiki and the metadata that go with one chosen snapshot. */
export async function projectAround(
  job: Job,
  open: OpenStore,
  repository: StoredRepository,
  manifest: Manifest,
  withoutMetadata = false,
): Promise<Project> {
  const { store, name, identities } = repository;
  const entries = await readEntries(open);
  const code = { repository, manifest, settings: (await repository.readState(manifest)).forge };
  const ids = await repository.snapshotIds();
  const [next] = await repository.soundManifests(ids.slice(ids.indexOf(manifest.id) + 1).slice(0, 1));
  // A run saves the metadata before the repository, and the wiki at about the same time as the repository.
  const time = Date.parse(manifest.time);
  const companion = async (other: string | undefined, limit: number): Promise<Snapshot | undefined> => {
    const stored = other === undefined ? undefined : new StoredRepository(store, other, identities);
    if (!stored || (await stored.snapshotIds()).length === 0) return undefined;
    const retired = await retiredAmong(store, [name, stored.name]);
    if (!next && retired.has(stored.name) && !retired.has(name)) return undefined;
    return choose(open, stored, { at: next && new Date(limit) }).catch((error) => {
      if (!(error instanceof NoSnapshotThatOld)) throw error;
      return undefined;
    });
  };
  return projectOf(job, name, entries, {
    code,
    wiki: await companion(wikiNameOf(name, entries), (time + Date.parse(next?.time ?? manifest.time)) / 2),
    metadata: withoutMetadata ? undefined : await companion(await soundMetadataName(store, name), time),
  });
}

/** Throws if the repository's metadata has lost its snapshots, which would otherwise look as if it never had any. */
async function soundMetadataName(store: Store, of: string): Promise<string> {
  const { name, isSaved } = await metadataNameOf(store, of);
  const [found] = isSaved
    ? []
    : await StoredRepository.find(store, name, true).catch((error) => {
        if (!hasCode(error, "NOT_FOUND")) throw error;
        return [];
      });
  if (found?.absence === "lost") throw damaged(`'${name}' has lost all its snapshots; ${WITHOUT_METADATA}`);
  return name;
}

function projectOf(
  job: Job,
  name: string,
  entries: Entries,
  parts: Pick<Project, "code" | "wiki" | "metadata">,
): Project {
  const main = (parts.code ?? parts.metadata) as Snapshot;
  const { settings } = main;
  const other = parts.metadata?.settings;
  // A name may have passed to another repository since `--metadata` was last given.
  const isForeign =
    settings &&
    other &&
    other.path !== settings.path &&
    other.forge + other.id !== settings.forge + settings.id;
  if (isForeign)
    job.findings.add(
      "not-restored",
      "the metadata",
      `its saved metadata is that of ${other.path}, and is left out`,
      { repository: name },
    );
  const path = settings?.path ?? entries.get(name)?.path ?? name;
  const isGone = entries.get(name)?.isGone === true;
  const forge = entries.get(name)?.forge ?? (settings && withoutScheme(settings.forge));
  return { name, path, forge, isGone, settings, main, ...parts, ...(isForeign && { metadata: undefined }) };
}
