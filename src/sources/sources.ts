import { relative, sep } from "node:path";
import { Readable } from "node:stream";
import { GitbaleError, hasCode } from "../base/core/errors.js";
import { readBlocks } from "../base/fs/file-system.js";
import { currentFolder } from "../base/fs/invocation.js";
import { isSafePath } from "../base/fs/safe-paths.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { readGotFile } from "../repository/gitdir/discovery.js";
import { type ReadSource, repositorySource } from "../repository/gitdir/read-source.js";
import { Repository } from "../repository/gitdir/repository.js";
import {
  chooseSnapshot,
  findSnapshot,
  type OpenStore,
  openStore,
  type SnapshotChoice,
} from "../store/choose.js";
import type { Manifest } from "../store/records/manifest.js";
import { MARKER } from "../store/records/marker.js";
import type { StoredRepository } from "../store/repositories/stored-repository.js";
import { type BundleFile, bundleSource } from "./bundle-source.js";
import { IndexCache } from "./index-cache.js";
import { snapshotSource } from "./snapshot-source.js";
import { kindOf, localFile } from "./source-kind.js";

export interface SourceOptions extends SnapshotChoice {
  /**
   * The repository to read if `from` is not given. If `from` names bundles, this repository supplies their
   * prerequisites.
   */
  repository?: string;
  /** A store, or a chain of bundles, oldest first. */
  from?: (string | AsyncIterable<Uint8Array>)[];
  name?: string;
  identities?: readonly string[];
}

/** Opens what a command such as `log` or `cat` reads: a repository, a chain of bundles, or the snapshots of a store. */
export class Sources {
  /** The open store, if `from` names a store. */
  store: OpenStore | undefined;
  /** The snapshot that `chosen` has picked, if `from` names a store. */
  chosenSnapshot: [StoredRepository, Manifest] | undefined;
  /**
   * The current folder's path within the work tree, if the repository was found by searching up from the current
   * folder. Otherwise "".
   */
  folder = "";
  readonly job: Job;
  readonly #options: SourceOptions;
  readonly #cache: IndexCache;
  #single: ReadSource | undefined;

  private constructor(job: Job, options: SourceOptions) {
    this.job = job;
    this.#options = options;
    this.#cache = new IndexCache(job);
  }

  /** Opens the sources that `options` name, runs `body`, and then closes everything that was opened. */
  static use<T>(options: SourceOptions & JobOptions, body: (sources: Sources) => Promise<T>): Promise<T> {
    const job = new Job(options);
    return job.finish(async () => {
      const sources = new Sources(job, options);
      try {
        await sources.#open();
        return await body(sources);
      } catch (error) {
        sources.noteFailure(error);
        throw error;
      }
    });
  }

  /**
   * If `error` reports damage, drops the cache entries that this run has used. The cache itself may be damaged, or a
   * bundle may have been damaged after it was verified and cached.
   */
  noteFailure(error: unknown): void {
    if (hasCode(error, "DAMAGED")) this.#cache.dropUsed();
  }

  /** The repository, the bundle, or the snapshot that was asked for. */
  async chosen(): Promise<ReadSource> {
    if (this.#single) return this.#single;
    this.chosenSnapshot = await chooseSnapshot(this.store as OpenStore, this.#options);
    return this.snapshot(...this.chosenSnapshot);
  }

  /**
   * Opens two snapshots of one repository for comparison: the snapshot `id`, and the snapshot that the options choose,
   * by default the newest.
   */
  async since(id: string): Promise<[earlier: ReadSource, chosen: ReadSource]> {
    if (!this.store)
      throw new GitbaleError("USAGE", "--changes compares snapshots; name their store with --from");
    const [storedRepository, earlier] = await findSnapshot(this.store, id);
    const [, chosen] = await chooseSnapshot(
      { ...this.store, storedRepositories: [storedRepository] },
      this.#options,
    );
    return [
      await this.snapshot(storedRepository, await storedRepository.readManifest(earlier)),
      await this.snapshot(storedRepository, chosen),
    ];
  }

  /** Opens a snapshot for reading. The snapshot stays open until `job` closes. */
  snapshot(storedRepository: StoredRepository, manifest: Manifest, job = this.job): Promise<ReadSource> {
    return snapshotSource(job, this.#cache, storedRepository, manifest);
  }

  async #open(): Promise<void> {
    const { job } = this;
    const { from = [], repository, name, identities, snapshot, at } = this.#options;
    const files: (BundleFile & { isPiped: boolean })[] = [];
    for (const each of from) files.push(await localFile(job, each));
    // Piped input may have been decrypted on its way here, so nothing of it may be left in the cache.
    if (files.some(({ isPiped }) => isPiped)) this.#cache.turnOff();
    const [first] = files;
    const kind = first ? kindOf(job, first.path) : "repository";
    const misuses: [boolean, string][] = [
      [
        kind !== "store" && (name ?? snapshot ?? at) !== undefined,
        "--name, --snapshot and --at pick from a store; name one with --from",
      ],
      [
        kind !== "bundle" && files.length > 1,
        "--from can be given several times only for a chain of bundles",
      ],
      [
        kind !== "bundle" && files.length > 0 && repository !== undefined,
        "with --from, -r only supplies a bundle's prerequisites",
      ],
    ];
    for (const [applies, message] of misuses) if (applies) throw new GitbaleError("USAGE", message);
    if (kind === "repository") this.#openRepository(first?.path ?? repository);
    if (kind === "bundle") this.#single = await bundleSource(job, this.#cache, files, repository);
    if (kind !== "store") return;
    const store = first.isPiped ? Readable.from(readBlocks(job.fs, first.path)) : first.path;
    this.store = await openStore(job, { store, name, identities });
    if (this.store.markerProblem) job.findings.add("damaged-store-file", MARKER, this.store.markerProblem);
  }

  #openRepository(path: string | undefined): void {
    const repository = Repository.open(this.job, path);
    this.#single = repositorySource(repository);
    const { fs, workTree, gotWorkTree } = repository;
    const top = gotWorkTree ?? workTree;
    if (path !== undefined || !top) return;
    const prefix = gotWorkTree && readGotFile(fs, gotWorkTree, "path-prefix");
    const names = [...(prefix?.split("/") ?? []), ...relative(top, currentFolder()).split(sep)];
    const below = names.filter(Boolean).join("/");
    if (isSafePath(below)) this.folder = below;
  }
}
