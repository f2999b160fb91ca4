import { basename, join } from "node:path";
import { type HashAlgorithm, isHexId } from "../../base/bytes/hash.js";
import { GitbaleError, readingFrom, unlessDamaged } from "../../base/core/errors.js";
import { ForeignFolder } from "../../base/durable/ownership.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  readLines,
  statusOf,
  unlessItFails,
} from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import type { Config } from "../../format/config/config.js";
import { IdTable } from "../../format/object/id-table.js";
import { COMMIT, TYPE_NAMES } from "../../format/object/types.js";
import { BRANCHES, isListedRef } from "../../format/refs/names.js";
import {
  finalName,
  type RefLocation,
  type RefSnapshot,
  type RefStore,
  resolveRef,
  targetOf,
} from "../../format/refs/ref-store.js";
import { readConfig, workTreeBeforeIncludes } from "../config/config-reader.js";
import { objectFolders } from "../objects/alternates.js";
import { ObjectStore } from "../objects/object-store.js";
import { FilesRefStore } from "../refs/files-store.js";
import { ReftableRefStore } from "../refs/reftable-store.js";
import { findRepository, type RepositoryPaths } from "./discovery.js";
import { type RepositoryEnvironment, readEnvironment } from "./environment.js";
import { type RefFormat, readFormat } from "./format.js";
import { MendAdviser } from "./mend-advice.js";
import { withSharing } from "./sharing.js";

export interface WorkTreeRefs {
  gitDir: string;
  /** The folder that holds the work tree's own refs, such as `HEAD`. */
  refDir: string;
  /** Whether the repository was opened through this work tree. */
  isCurrent: boolean;
  /** False for a folder below `worktrees` that has lost its `gitdir` file, since Git ignores such a folder. */
  isKnownToGit: boolean;
  store: RefStore;
  refs: RefSnapshot;
}

/** An open Git repository: its paths, config, refs and objects. The job that opened it closes it. */
export class Repository implements RepositoryPaths {
  readonly gitDir: string;
  readonly commonDir: string;
  readonly workTree: string | undefined;
  readonly gotWorkTree: string | undefined;
  /** The file system to write through. It gives new files the owner and permissions that the repository needs. */
  readonly fs: FileSystem;
  /** Set if the repository belongs to another user. */
  readonly foreign: ForeignFolder | undefined;
  readonly hash: HashAlgorithm;
  readonly refFormat: RefFormat;
  /** All settings: the repository's, the system's, the user's and the environment's. */
  readonly config: Config;
  /** Only the repository's own settings, which decide such things as whether it is bare and where its work tree is. */
  readonly localConfig: Config;
  readonly unreadConfig: string[];
  readonly refLocation: RefLocation;
  readonly refs: RefStore;
  readonly environment: RepositoryEnvironment;
  /** Whether `GIT_REFERENCE_BACKEND` selects a different ref storage than the repository's config does. */
  readonly hidesOwnRefs: boolean;
  readonly adviser: MendAdviser;
  readonly #refFolder: string | undefined;
  readonly #job: Job;
  #objects: ObjectStore | undefined;

  constructor(job: Job, paths: RepositoryPaths) {
    const { gitDir, commonDir, workTree, configFile = join(commonDir, "config") } = paths;
    this.adviser = new MendAdviser(job, commonDir);
    const { hash, refStorage, hasWorkTreeConfig } = readingFrom(configFile, () =>
      readFormat(job.fs, commonDir, configFile),
    );
    this.environment = readEnvironment(job.fs, paths);
    const { format, folder } = this.environment.refStorage ?? refStorage;
    this.hidesOwnRefs = format !== refStorage.format || folder !== refStorage.folder;
    if (this.hidesOwnRefs)
      job.findings.add(
        "unusual-refs",
        commonDir,
        `the refs of ${commonDir} are taken from where GIT_REFERENCE_BACKEND says`,
      );
    this.#refFolder = folder ? existingRefFolder(job.fs, commonDir, folder, format) : undefined;
    this.#job = job;
    this.gitDir = gitDir;
    this.gotWorkTree = paths.gotWorkTree;
    this.commonDir = commonDir;
    this.hash = hash;
    this.refFormat = format;
    const files = [
      configFile,
      ...(hasWorkTreeConfig && !paths.skipsOwnConfig ? [join(gitDir, "config.worktree")] : []),
    ];
    let branch: { name?: string } | undefined;
    const { all, local, unread } = readConfig({
      fs: job.fs,
      files,
      gitDir,
      workTree: () => workTreeBeforeIncludes(job.fs, files, paths),
      branch: () => {
        branch ??= { name: this.#currentBranch() };
        return branch.name;
      },
    });
    this.config = all;
    this.localConfig = local;
    this.unreadConfig = unread;
    for (const problem of unread)
      job.findings.add("unread-config", "config", `some of Git's settings were not read: ${problem}`);
    const configured = gitDir === commonDir ? local.get("core.worktree") : undefined;
    this.workTree = configured ? realPathFrom(job.fs, gitDir, configured) : workTree;
    this.foreign = ForeignFolder.at(job.fs, commonDir, "objects");
    this.fs = withSharing(this.foreign?.fs ?? job.fs, this.config);
    this.refLocation = this.#locationOf(this.fs, gitDir);
    this.refs = this.#refsAt(this.fs, gitDir);
  }

  static open(job: Job, path: string | undefined): Repository {
    return new Repository(job, findRepository(job.fs, path));
  }

  /**
   * The object store, opened on first use. Read the refs first: Git writes objects before the refs to them, so a store
   * that is opened afterwards has every object that those refs need.
   */
  get objects(): ObjectStore {
    if (!this.#objects) {
      const job = this.#job;
      const lost: string[] = [];
      const folders = objectFolders(job.fs, this.#objectFolder, this.environment.alternates, (problem) =>
        lost.push(problem),
      );
      const objects = new ObjectStore(job.fs, this.hash, folders, job.scratch);
      objects.lostAlternates.push(...lost);
      for (const problem of objects.problems())
        job.findings.add("damaged-repository", this.commonDir, problem);
      job.defer(() => objects.close());
      this.#objects = objects;
    }
    return this.#objects;
  }

  /**
   * Reads the refs in a form that a copy of the repository can hold. A symbolic ref that points outside `refs/` becomes
   * a plain id. A branch that points at something other than a commit is listed as broken, since Git would refuse to
   * create it.
   */
  readRefsToSave(): RefSnapshot {
    const snapshot = this.refs.read();
    this.adviser.noteBrokenRefs(snapshot.broken);
    for (const [name, value] of snapshot.values) {
      const target = targetOf(value);
      if (target === undefined || isListedRef(target)) continue;
      const id =
        this.#idInWorkTree(target) ?? resolveRef(new Map([...snapshot.rootRefs, ...snapshot.values]), name);
      if (id) snapshot.values.set(name, id);
      else snapshot.values.delete(name);
      this.#job.findings.add(
        "unusual-refs",
        name,
        `${name} points at ${target}, which ${id ? "lies outside refs/, so only its id is saved" : "does not exist"}`,
      );
    }
    for (const [name, value] of snapshot.values) {
      if ((name !== "HEAD" && !name.startsWith(BRANCHES)) || targetOf(value)) continue;
      const id = Buffer.from(value, "hex");
      // Ignore a damaged object here. The code that later reads this ref's object reports the damage.
      const type = this.objects.isListed(id) ? unlessDamaged(() => this.objects.typeOf(id)) : undefined;
      if (type === undefined || type === COMMIT) continue;
      snapshot.values.delete(name);
      snapshot.broken.push({
        name,
        reason: `it points at the ${TYPE_NAMES[type]} ${value}, and not at a commit`,
      });
    }
    return snapshot;
  }

  get isBare(): boolean {
    return this.localConfig.isOn("core.bare") ?? !/[\\/]\.git$/.test(this.commonDir);
  }

  /** The commits whose parents a shallow clone lacks. */
  shallowCommits(): IdTable {
    const lines = readLines(this.fs, join(this.commonDir, "shallow")).filter((line) =>
      isHexId(line, this.hash),
    );
    return IdTable.of(Buffer.from(lines.join(""), "hex"), this.hash.length);
  }

  /** Returns the object filters that a partial clone's config records, or undefined if this is no partial clone. */
  partialFilters(): string[] | undefined {
    const { config } = this;
    const named = this.localConfig.get("extensions.partialclone");
    const remotes = config
      .subsections("remote")
      .filter(
        (remote) =>
          remote === named ||
          config.isOn(`remote.${remote}.promisor`) ||
          config.get(`remote.${remote}.partialclonefilter`),
      );
    const isPartial =
      named !== undefined ||
      remotes.length > 0 ||
      listFolder(this.fs, join(this.#objectFolder, "pack")).some((name) => /^[^.].*\.promisor$/s.test(name));
    return isPartial
      ? remotes.flatMap((remote) => config.get(`remote.${remote}.partialclonefilter`) ?? [])
      : undefined;
  }

  /**
   * Returns the refs as each work tree sees them, the main work tree first. A bare repository counts as the main work
   * tree.
   */
  workTrees(): WorkTreeRefs[] {
    const { fs, commonDir } = this;
    const folder = join(commonDir, "worktrees");
    const current = this.gitDir === commonDir ? undefined : realPathFrom(fs, this.gitDir, ".");
    const linked = listFolder(fs, folder)
      .map((name) => join(folder, name))
      .filter((gitDir) => ["HEAD", "index"].some((name) => linkStatusOf(fs, join(gitDir, name))))
      .map((gitDir) => (current && realPathFrom(fs, gitDir, ".") === current ? this.gitDir : gitDir));
    // Add the current Git folder too. If it has a `commondir` file, it belongs to a linked work tree, even if the
    // `worktrees` folder does not list it.
    return [...new Set([commonDir, ...linked, this.gitDir])].map((gitDir) => {
      const store = this.#refsAt(fs, gitDir);
      const refDir = this.#locationOf(fs, gitDir).gitDir;
      const isCurrent = gitDir === this.gitDir;
      const isKnownToGit =
        isCurrent || gitDir === commonDir || Boolean(statusOf(fs, join(gitDir, "gitdir"))?.size);
      return { gitDir, refDir, isCurrent, isKnownToGit, store, refs: store.read() };
    });
  }

  /** Resolves a ref of a given work tree, such as `main-worktree/HEAD` or `worktrees/w/refs/bisect/bad`. */
  #idInWorkTree(fullName: string): string | undefined {
    const [, tree, name] = /^(?:main-worktree|worktrees\/([^/]+))\/(.*)/s.exec(fullName) ?? [];
    if (name === undefined) return undefined;
    const [main, ...linked] = this.workTrees();
    const refs = (tree ? linked.find(({ gitDir }) => basename(gitDir) === tree) : main)?.refs;
    return refs && resolveRef(new Map([...refs.rootRefs, ...refs.values]), name);
  }

  get #objectFolder(): string {
    return this.environment.objectFolder ?? join(this.commonDir, "objects");
  }

  #currentBranch(): string | undefined {
    // Ignore failures: a repository that is being restored has no refs yet, and later readers report damaged refs.
    const values = unlessItFails(() => this.#refsAt(this.#job.fs, this.gitDir).read().values);
    const name = values && finalName(values, "HEAD");
    return name?.startsWith(BRANCHES) ? name.slice(BRANCHES.length) : undefined;
  }

  #locationOf(fs: FileSystem, gitDir: string): RefLocation {
    const { hash, commonDir } = this;
    const folder = this.#refFolder;
    if (!folder) return { fs, hash, gitDir, commonDir };
    const own = gitDir === commonDir ? folder : join(folder, "worktrees", basename(gitDir));
    return { fs, hash, gitDir: own, commonDir: folder };
  }

  #refsAt(fs: FileSystem, gitDir: string): RefStore {
    const location = this.#locationOf(fs, gitDir);
    return this.refFormat === "files" ? new FilesRefStore(location) : new ReftableRefStore(location);
  }
}

/**
 * Returns the real path of a ref folder outside the Git folder, and throws if it holds no refs. An empty folder may be
 * a disk that is not mounted, and must not be mistaken for a repository without refs.
 */
function existingRefFolder(fs: FileSystem, commonDir: string, folder: string, format: RefFormat): string {
  const path = realPathFrom(fs, commonDir, folder);
  if (path && linkStatusOf(fs, join(path, format === "files" ? "HEAD" : "reftable"))) return path;
  throw new GitbaleError("NOT_FOUND", `the refs of ${commonDir} should lie in ${folder}, and are not there`);
}
