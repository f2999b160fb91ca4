import { Readable } from "node:stream";
import { GitbaleError, hasCode, prefixDamage } from "../../../base/core/errors.js";
import { quoted } from "../../../base/findings/remedy.js";
import { readBlocks } from "../../../base/fs/file-system.js";
import { absolutePath, realPathFrom, slashed } from "../../../base/fs/paths.js";
import type { Job } from "../../../base/jobs/job.js";
import { listOf, type OptionsOf, ofType, required, text } from "../../../base/jobs/options.js";
import { openSource } from "../../../format/bundle/source.js";
import type { BundleFile } from "../../../sources/bundle-source.js";
import { kindOf, localFile } from "../../../sources/source-kind.js";
import { mapRequests } from "../../../store/backends/store.js";
import {
  chooseSnapshot,
  noSnapshotsError,
  type OpenStore,
  openStore,
  SNAPSHOT_CHOICE,
  severalRepositoriesError,
} from "../../../store/choose.js";
import type { DataFile, Manifest } from "../../../store/records/manifest.js";
import type { StoredRepository } from "../../../store/repositories/stored-repository.js";
import { listBundle } from "../../../transfer/verify/list.js";
import { digestOfPath } from "../../save/source/origin.js";
import { copyInBundle, copyInSnapshot, type SavedCopy } from "./saved-copy.js";

export const BACKUP_CHOICE = {
  /** Stores and bundles, each a path or a stream. Refs come from the first store, or else from the last bundle. */
  from: required(listOf<string | AsyncIterable<Uint8Array>>()),
  /**
   * The repository's name in the store. Default: the store's only repository, or the repository that was backed up
   * from this path.
   */
  name: text,
  identities: ofType<readonly string[]>(),
  ...SNAPSHOT_CHOICE,
};

export interface BackupChoice extends OptionsOf<typeof BACKUP_CHOICE> {}

export interface BackupBundle {
  label: string;
  isPartial?: boolean;
  read(): AsyncIterable<Buffer>;
}

interface SnapshotPart {
  storedRepository: StoredRepository;
  manifest: Manifest;
  part: number;
  copy: SavedCopy;
}

/**
 * The snapshots and bundles from which a mend may take objects, refs and config. Each is read only when it is first
 * needed.
 */
export class Backups {
  readonly #job: Job;
  readonly #gitDir: string;
  /** The real path of the Git folder, and for a submodule the paths of its superprojects' Git folders. */
  readonly #gitDirAndParents: string[];
  readonly #bundles: BundleFile[] = [];
  readonly #snapshots: (() => Promise<SnapshotPart | undefined>)[] = [];
  readonly #storedRepositories: StoredRepository[] = [];
  /**
   * How many entries at the start of `#snapshots` are newer than the snapshot that the user chose. Those newer
   * snapshots supply objects, but no refs.
   */
  #newerThanChosen = 0;

  private constructor(job: Job, commonDir: string) {
    this.#job = job;
    const gitDir = realPathFrom(job.fs, commonDir, ".") ?? commonDir;
    this.#gitDir = slashed(gitDir);
    this.#gitDirAndParents = [
      gitDir,
      ...Array.from(this.#gitDir.matchAll(/\/modules\//g), ({ index }) => gitDir.slice(0, index)),
    ];
  }

  static async open(job: Job, choice: BackupChoice, commonDir: string): Promise<Backups> {
    const backups = new Backups(job, commonDir);
    for (const source of choice.from) await backups.#add(source, choice);
    if (backups.#snapshots.length === 0 && (choice.name ?? choice.snapshot ?? choice.at) !== undefined)
      throw new GitbaleError("USAGE", "--name, --snapshot and --at pick from a store; name one with --from");
    if (choice.identities?.length && !(await backups.#mayNeedKey()))
      job.ignoreOption("--identity", "on a backup that is not encrypted");
    return backups;
  }

  /**
   * Yields the refs and config of each backup: the snapshots from the newest back, and then the bundle files from the
   * last back.
   */
  async *copies(): AsyncGenerator<SavedCopy> {
    for await (const { copy } of this.#readSnapshots(this.#newerThanChosen)) yield copy;
    for (const { path, label } of this.#bundles.toReversed()) {
      const header = await this.unlessDamaged(label, listBundle(path, this.#job.childOptions()));
      if (header) yield copyInBundle(label, header);
    }
  }

  /**
   * Yields the bundle files, and then the snapshots' bundles. Newer snapshots come first, and within a snapshot smaller
   * bundles come first, so that a search for missing objects can often stop after reading little.
   */
  async *bundles(): AsyncGenerator<BackupBundle> {
    for (const { path, label } of this.#bundles.toReversed())
      yield { label, read: () => openSource(this.#job, path) };
    const seen = new Set<string>();
    for await (const { storedRepository, manifest, part, copy } of this.#readSnapshots()) {
      for (const bundle of manifest.parts[part].bundles.toSorted((a, b) => a.size - b.size)) {
        const label = storedRepository.store.describe(storedRepository.dataKey(bundle));
        if (seen.has(label)) continue;
        seen.add(label);
        yield {
          label,
          isPartial: copy.state?.filter !== null,
          read: () => storedRepository.readData(bundle),
        };
      }
    }
  }

  async *lfsFiles(): AsyncGenerator<[StoredRepository, DataFile]> {
    const seen = new Set<string>();
    for await (const { storedRepository, manifest, part, copy } of this.#readSnapshots()) {
      const list = manifest.parts[part].lfs;
      if (!list || seen.has(storedRepository.store.describe(list.sha256))) continue;
      seen.add(storedRepository.store.describe(list.sha256));
      const files = (await this.unlessDamaged(copy.label, storedRepository.readLfsList(list))) ?? [];
      for (const file of files.slice(0, copy.state?.lfsCount)) yield [storedRepository, file];
    }
  }

  /**
   * Awaits `reading`. If the backup that `label` names is damaged, reports that and returns nothing, as another
   * backup may still help.
   */
  unlessDamaged<T>(label: string, reading: Promise<T>): Promise<T | undefined> {
    return reading.catch((error) => {
      if (!hasCode(error, "DAMAGED", "NOT_FOUND")) throw error;
      this.#job.findings.add(
        "damaged-store-file",
        label,
        `a backup is damaged too (${label}): ${error.message}`,
      );
      return undefined;
    });
  }

  async *#readSnapshots(first = 0): AsyncGenerator<SnapshotPart> {
    for (const read of this.#snapshots.slice(first)) {
      const snapshot = await read();
      if (snapshot) yield snapshot;
    }
  }

  /**
   * Whether any snapshot is encrypted. All snapshots count, as a mend may take objects from any of them. The newest
   * manifest is read first, as it usually settles the question.
   */
  async #mayNeedKey(): Promise<boolean> {
    for (const each of this.#storedRepositories)
      for (const ids of [each.listedIds.slice(-1), each.listedIds.slice(0, -1)])
        if ((await each.soundManifests(ids)).some(({ encryption }) => encryption)) return true;
    return false;
  }

  async #add(
    source: BackupChoice["from"][number],
    { name, identities, snapshot, at }: BackupChoice,
  ): Promise<void> {
    const job = this.#job;
    const file = await localFile(job, source);
    const kind = kindOf(job, file.path);
    if (kind === "repository")
      throw new GitbaleError(
        "USAGE",
        `${file.label} is a repository; to mend from it, pipe ${quoted(["gitbale", "dump", "-r", absolutePath(job.fs, file.path)])} into --from -`,
      );
    if (kind === "bundle") {
      await listBundle(file.path, job.childOptions()).catch((error) => {
        throw prefixDamage(error, file.label);
      });
      this.#bundles.push(file);
      return;
    }
    const store = file.isPiped ? Readable.from(readBlocks(job.fs, file.path)) : file.path;
    const open = await openStore(job, { store, name, identities });
    if (open.markerProblem) job.findings.add("damaged-store-file", open.store.describe(), open.markerProblem);
    const storedRepository = await this.#chooseRepository(open);
    this.#storedRepositories.push(storedRepository);
    const ids = storedRepository.listedIds.toReversed();
    if (this.#snapshots.length === 0 && (snapshot ?? at) !== undefined) {
      const [, chosen] = await chooseSnapshot(
        { ...open, storedRepositories: [storedRepository] },
        { snapshot, at },
      );
      this.#newerThanChosen = Math.max(0, ids.indexOf(chosen.id));
    }
    const place = typeof source === "string" && !file.isPiped ? open.location.address : undefined;
    // `git-remote-bale` takes only one file of decryption keys. If the user gave several, it is not known which file
    // fits.
    const identity = identities?.length === 1 ? absolutePath(job.fs, identities[0]) : undefined;
    for (const id of ids) {
      const remote = place ? { url: `bale::${place}#${storedRepository.name}@${id}`, identity } : undefined;
      let reading: Promise<SnapshotPart | undefined> | undefined;
      const read = () =>
        this.unlessDamaged(`snapshot ${id}`, this.#readSnapshot(storedRepository, id, remote));
      this.#snapshots.push(() => (reading ??= read()));
    }
  }

  /** Picks the store's only repository, or else the repository whose newest snapshot was taken from this path. */
  async #chooseRepository(open: OpenStore): Promise<StoredRepository> {
    const { store, storedRepositories: all } = open;
    if (all.length === 0) throw noSnapshotsError(store);
    if (all.length === 1) return all[0];
    const newest = await mapRequests(store, all, (each) => each.soundManifests(each.listedIds.slice(-1)));
    const here = all.filter((_, i) => newest[i].some((manifest) => this.#isFromSamePath(manifest)));
    if (here.length === 1) return here[0];
    throw severalRepositoriesError(open);
  }

  #isFromSamePath({ source }: Manifest): boolean {
    return this.#gitDirAndParents.some((home) => digestOfPath(home) === source);
  }

  async #readSnapshot(
    storedRepository: StoredRepository,
    id: string,
    remote: SavedCopy["remote"],
  ): Promise<SnapshotPart> {
    const manifest = await storedRepository.readManifest(id);
    const state = await storedRepository.readState(manifest);
    // A snapshot has one entry in `parts` for the main repository and one for each submodule. If a submodule is being
    // mended, its entry is the one whose `path`, such as `modules/lib`, matches the end of the Git folder's path.
    const ends = state.parts.map(({ path }) => (path && this.#gitDir.endsWith(`/${path}`) ? path.length : 0));
    const part = ends.indexOf(Math.max(...ends));
    const isFromSamePath =
      part > 0 ? this.#isFromSamePath(manifest) : manifest.source === digestOfPath(this.#gitDirAndParents[0]);
    const copy = { ...copyInSnapshot(storedRepository, manifest, state, part), isFromSamePath };
    if (remote && part === 0 && state.parts[0].filter === null && (remote.identity || !manifest.encryption))
      copy.remote = manifest.encryption ? remote : { url: remote.url };
    return { storedRepository, manifest, part, copy };
  }
}
