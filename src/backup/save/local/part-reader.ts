import { basename, join, posix } from "node:path";
import { compareText } from "../../../base/core/byte-text.js";
import { counted } from "../../../base/core/format.js";
import { Findings } from "../../../base/findings/findings.js";
import { statusOf, unlessItFails } from "../../../base/fs/file-system.js";
import { realPathFrom } from "../../../base/fs/paths.js";
import type { Job } from "../../../base/jobs/job.js";
import { movesIn } from "../../../format/refs/log-text.js";
import { isListedRef, isPerWorkTree } from "../../../format/refs/names.js";
import { type Omission, omitRefs } from "../../../format/refs/omission.js";
import { finalName, type RefSnapshot, resolveRef } from "../../../format/refs/ref-store.js";
import { type RepositoryPaths, repositoryAt } from "../../../repository/gitdir/discovery.js";
import { Repository } from "../../../repository/gitdir/repository.js";
import { readTree, treeOfCommit } from "../../../repository/objects/trees.js";
import { type Holder, heldObjects } from "../../../repository/walk/held-objects.js";
import { stagedChanges } from "../../../repository/worktree/compare.js";
import { openWorkTree, WorkTree } from "../../../repository/worktree/work-tree.js";
import { idsOfRefs, OTHER_WORK_TREES, type PartState, savedRef } from "../../../store/records/state.js";
import type { WatchedPart } from "../changes/vanished-files.js";
import { kindOfFile } from "../files/file-kinds.js";
import { LocalObjects } from "../objects/local-objects.js";
import { shallowBoundary } from "../objects/shallow-boundary.js";
import { noteOmitted } from "../source/omitted-refs.js";
import { sourcePathsOf } from "../source/origin.js";
import type { SourcePart } from "../source/source.js";
import { lfsOf } from "./local-lfs.js";
import { OmittedObjects, withoutMoves } from "./omitted-objects.js";
import { findSubmodules, submoduleNames } from "./submodules.js";
import { type FoundWorkTree, type Place, placeOf, topOf } from "./work-trees.js";

const MOST_READS_OF_REFS = 5;

export interface LocalSourceOptions {
  /** The store's path. If the store lies in a work tree, the backup must leave it out. */
  storePath?: string;
  lfsStore?: string;
  uncommitted?: boolean;
  /** The patterns of `--omit`. They apply to the main repository, and not to its submodules. */
  omit?: readonly string[];
  /**
   * The top folders of the repository's Got work trees. The caller names them, as a repository does not record where
   * they are.
   */
  gotWorkTrees?: string[];
  /** The top folders of the linked work trees that `--scan` has found. */
  linkedWorkTrees?: string[];
}

/** Reads a repository and, recursively, its submodules. Each repository becomes one part of the snapshot. */
export class PartReader {
  readonly parts: SourcePart[] = [];
  readonly findings = new Findings();
  readonly logs = new Map<SourcePart, Map<string, Buffer>>();
  readonly workTrees: FoundWorkTree[] = [];
  /** What `--omit` leaves out of the main repository. */
  omission: Omission | undefined;
  /** The ids in the reflogs of the omitted refs. */
  readonly #omittedMoves: string[] = [];
  #omittedObjects: OmittedObjects | undefined;
  readonly #job: Job;
  readonly #options: LocalSourceOptions;

  constructor(job: Job, options: LocalSourceOptions) {
    this.#options = options;
    this.#job = job;
  }

  /**
   * Reads one repository and its submodules. `path` is the Git folder's path below the main Git folder. `place` is
   * where the repository's work tree lies now. `workTree` is where a checkout of the main repository's HEAD would put
   * that work tree.
   */
  read(paths: RepositoryPaths, path: string, place: Place | null, workTree: string | null): SourcePart {
    const repository = new Repository(this.#job, paths);
    const { refs, logs } = readRefsAndLogs(repository);
    const omission = path ? undefined : this.#omit(refs, logs);
    const values = omission?.kept ?? refs.values;
    const held = heldObjects(repository, omission?.names);
    const label = (name: string): string => (path ? `${path}/${name}` : name);
    for (const { name, reason } of refs.broken)
      if (!omission?.names.has(name)) this.findings.add("broken-ref", label(name), reason);
    for (const [name, id] of refs.rootRefs)
      if (kindOfFile(name) === "other" && !statusOf(repository.fs, join(repository.commonDir, name)))
        this.findings.add(
          "left-out",
          label(name),
          `${label(name)} lies outside refs/, so ${id} is saved but not under that name`,
        );
    const otherHeads: PartState["otherHeads"] = [];
    const others = repository.workTrees().filter(({ isCurrent }) => !isCurrent);
    for (const other of others) {
      const name =
        other.gitDir === repository.commonDir
          ? "main-worktree/HEAD"
          : `worktrees/${basename(other.gitDir)}/HEAD`;
      for (const ref of other.refs.values.keys()) {
        const id = (ref === "HEAD" || ref.startsWith("refs/worktree/")) && resolveRef(other.refs.values, ref);
        if (id) otherHeads.push({ name: name.replace(/HEAD$/, () => ref), id });
      }
      for (const { reason } of other.refs.broken.filter((broken) => broken.name === "HEAD"))
        this.findings.add("broken-ref", label(name), reason);
    }
    const modeOf = (folder: string | undefined): number | null => {
      const status = folder ? statusOf(repository.fs, folder) : undefined;
      return status ? status.mode & 0o7777 : null;
    };
    const isBare =
      (repository.localConfig.isOn("core.bare") ?? (repository.isBare && !repository.workTree)) &&
      repository.gitDir === repository.commonDir;
    const filters = repository.partialFilters();
    const state: PartState = {
      path,
      workTree: isBare ? null : workTree,
      mode: modeOf(repository.commonDir),
      workTreeMode: modeOf(repository.workTree),
      refFormat: repository.refFormat,
      refs: [...values.keys()].sort(compareText).map((name) => savedRef(name, values.get(name) as string)),
      held: [],
      otherHeads,
      ...shallowBoundary(repository),
      filter: filters ? (filters.find((filter) => /^[!-~]+$/.test(filter)) ?? "blob:none") : null,
      source: sourcePathsOf(repository, this.parts[0]?.state.source),
      hasIndex: (isBare && statusOf(repository.fs, join(repository.gitDir, "index"))?.isFile()) || undefined,
    };
    const objects = new LocalObjects(this.#job, repository, state);
    const part: SourcePart = {
      label: repository.commonDir,
      hash: repository.hash.name,
      state,
      held,
      staged: new Set(),
      stagedGitlinks: [],
      submodules: [],
      acquire: async () => {
        const omitted = path ? undefined : this.#omittedObjects;
        return { objects, lfs: lfsOf(this.#job, repository, part, this.#options.lfsStore, omitted) };
      },
    };
    this.parts.push(part);
    this.logs.set(part, logs);
    const own = new WorkTree(repository, repository.objects, refs);
    if (isBare && !path) this.#warnOfSubmodules(own);
    this.#readWorkTree({ tree: own, part, name: null, place: isBare ? null : place });
    for (const { gitDir, refs: otherRefs } of others) {
      const tree = new WorkTree(this.#openWorkTree(repository, gitDir), repository.objects, otherRefs);
      const isMain = gitDir === repository.commonDir;
      let name = isMain && basename(gitDir) === ".git" ? "main" : basename(gitDir);
      while (isMain && others.some((other) => other.gitDir !== gitDir && basename(other.gitDir) === name))
        name += "_";
      this.#readWorkTree({ tree, part, name, place: placeOf(topOf(tree), name, this.workTrees) });
    }
    return part;
  }

  /** Applies `--omit` to the main repository's refs, and removes the reflogs of the omitted refs from `logs`. */
  #omit({ values, broken }: RefSnapshot, logs: Map<string, Buffer>): Omission | undefined {
    const { omit } = this.#options;
    if (!omit?.length) return undefined;
    // A reflog may have outlived its ref.
    const unreadable = [...broken.map(({ name }) => name), ...logs.keys()];
    this.omission = omitRefs(values, omit, unreadable);
    noteOmitted(this.omission, this.findings);
    for (const name of this.omission.names) {
      for (const move of movesIn(logs.get(name) ?? Buffer.alloc(0))) this.#omittedMoves.push(...move);
      logs.delete(name);
    }
    return this.omission;
  }

  /**
   * Lets go of the main repository's reflog entries and other held objects that lead into omitted history. Returns the
   * reflogs to save, and the objects that are no longer held.
   */
  async dropOmittedObjects(): Promise<
    { logs: Map<string, Buffer>; dropped: Map<string, Holder> } | undefined
  > {
    const names = this.omission?.names;
    if (!names?.size) return undefined;
    const [{ part, tree }] = this.workTrees;
    const omitted = [...names].flatMap((name) => resolveRef(tree.refs.values, name) ?? []);
    const needed = [...part.held].flatMap(([id, { mustExist }]) => (mustExist ? id : []));
    this.#omittedObjects = new OmittedObjects(
      this.#job,
      tree.repository,
      [...omitted, ...this.#omittedMoves],
      [...idsOfRefs(part.state.refs), ...needed],
      this.findings,
    );
    const dropped = await this.#omittedObjects.dropFrom(part.held);
    const omittedIds = new Set(dropped.keys());
    const trees = this.workTrees.filter((found) => found.part === part);
    for (const found of trees) found.omittedIds = omittedIds;
    const logs = [...(this.logs.get(part) as Map<string, Buffer>)];
    const linkedLogs = trees
      .slice(1)
      .flatMap(({ tree }) => [...tree.repository.refs.readLogs(isPerWorkTree)]);
    const entries = [...logs, ...linkedLogs]
      .flatMap(([, log]) => movesIn(log))
      .filter((move) => move.some((id) => omittedIds.has(id))).length;
    if (entries > 0)
      this.findings.add(
        "left-out",
        "reflogs",
        `--omit also leaves out ${counted(entries, "reflog entry", "reflog entries")} whose commits may have content that only the omitted refs reach`,
      );
    return { logs: new Map(logs.map(([name, log]) => [name, withoutMoves(log, omittedIds)])), dropped };
  }

  /** Says why saving the uncommitted work would also save omitted content, if it would. */
  async findWorkOnOmitted(dropped: Map<string, Holder>): Promise<string | undefined> {
    const trees = this.workTrees.filter(
      ({ part, place, tree }) => part === this.parts[0] && (place !== null || tree.index),
    );
    const branch = trees
      .map(({ tree }) => finalName(tree.refs.values, "HEAD"))
      .find((name) => this.omission?.names.has(name));
    if (branch) return `${branch} is checked out, and --omit leaves it out`;
    const [id] = [...dropped].find(([, { isInOperation }]) => isInOperation) ?? [];
    if (id)
      return `an unfinished merge, rebase or the like uses ${id}, which may have content that only omitted refs reach`;
    const staged = await this.#omittedObjects?.findAmong(
      trees.flatMap(({ tree }) => stagedChanges(tree).added),
    );
    return staged && `the staged ${staged.path} has content that only omitted refs reach`;
  }

  watchedParts(): WatchedPart[] {
    return this.parts.map((part) => {
      const trees = this.workTrees.filter((each) => each.part === part);
      const { repository, refs } = trees[0].tree;
      const omission = part === this.parts[0] ? this.omission : undefined;
      // A submodule's own work tree is not reported if it disappears, as switching the superproject's branch may remove
      // it.
      const isWatched = ({ name }: FoundWorkTree): boolean =>
        name !== null || (part.state.path === "" && part.state.workTree !== null);
      return {
        path: part.state.path,
        repository,
        state: part.state,
        objects: new LocalObjects(this.#job, repository, part.state),
        refs: omission ? { ...refs, values: omission.kept } : refs,
        omitted: omission?.names ?? new Set(),
        logs: this.logs.get(part) as Map<string, Buffer>,
        workTrees: trees.filter(isWatched).map(({ name, tree }) => ({ name: name ?? "", top: topOf(tree) })),
        submodules: part.submodules
          .map(({ state }) => state.path)
          .filter((path) => !path.includes(`/${OTHER_WORK_TREES}/`)),
      };
    });
  }

  /**
   * Opens a linked work tree. If the work tree was moved without `git worktree move`, Git has only its old path, so
   * the paths that `--scan` has found are tried too.
   */
  #openWorkTree(repository: Repository, gitDir: string): Repository {
    const job = this.#job;
    const opened = openWorkTree(job, repository, gitDir);
    const real = (path: string | undefined): string | undefined => path && realPathFrom(job.fs, path, ".");
    const tops = (this.#options.linkedWorkTrees ?? []).filter(
      (top) => real(unlessItFails(() => repositoryAt(job.fs, top))?.gitDir) === real(gitDir),
    );
    const saved = real(opened.workTree ?? tops[0]);
    for (const copy of this.#options.uncommitted ? tops.filter((top) => real(top) !== saved) : [])
      this.findings.add(
        "missing-work-tree",
        copy,
        `it is a copy of the work tree ${saved}, and only that one is saved`,
      );
    return opened.workTree || !saved
      ? opened
      : new Repository(job, { gitDir, commonDir: repository.commonDir, workTree: saved });
  }

  #warnOfSubmodules({ objects, refs }: WorkTree): void {
    const head = resolveRef(refs.values, "HEAD");
    const has = (id: string): boolean => objects.isListed(Buffer.from(id, "hex"));
    const tree = head && has(head) ? treeOfCommit(objects, head) : undefined;
    const paths = tree && has(tree) ? [...submoduleNames(objects, readTree(objects, tree)).keys()] : [];
    if (paths.length > 0)
      this.#job.findings.add(
        "submodules-apart",
        "submodules",
        `submodules are repositories of their own, and need their own backups: ${paths.join(", ")}`,
      );
  }

  /**
   * Where a restore puts a submodule's work tree. If the submodule's path in the superproject leads through a symlink,
   * the restored symlink will occupy that path, so the work tree is restored in another folder.
   */
  #placeOfSubmodule(parent: WorkTree, place: Place, path: string): Place | null {
    const expected = join(topOf(parent) as string, path);
    const top = realPathFrom(this.#job.fs, expected, ".");
    return top === expected
      ? { ...place, path: posix.join(place.path, path) }
      : placeOf(top, basename(path), this.workTrees);
  }

  #readWorkTree(found: FoundWorkTree): void {
    const { tree, name, place } = found;
    const { state } = found.part;
    this.workTrees.push(found);
    // Each work tree has its own clones of the submodules, which may hold commits that are nowhere else.
    const folder = posix.join(state.path, "modules", name === null ? "" : `${OTHER_WORK_TREES}/${name}`);
    const top = name === null ? state.workTree : null;
    for (const module of findSubmodules(tree, place !== null)) {
      const { committed, paths } = module;
      const label = committed && posix.join(top ?? place?.path ?? "", committed.path);
      if (!paths) {
        if (top !== null)
          this.findings.add(
            "missing-submodule",
            label as string,
            `this submodule's repository is not here, so commit ${committed?.id} is not saved`,
          );
        continue;
      }
      const own = place && module.place ? this.#placeOfSubmodule(tree, place, module.place) : null;
      const submodule = this.read(
        paths,
        `${folder}/${module.name}`,
        own,
        own && top !== null ? (label ?? null) : null,
      );
      const { held } = submodule;
      found.part.submodules.push(submodule);
      if (committed && !held.get(committed.id)?.mustExist)
        held.set(committed.id, {
          name: `the commit that ${label} is recorded at`,
          mustExist: top !== null,
          isKeptByGit: false,
        });
    }
  }
}

/**
 * Reads refs and reflogs, and repeats the reads if a ref moves meanwhile. The two must match, as a stash consists of
 * a ref and its reflog.
 */
function readRefsAndLogs(repository: Repository): { refs: RefSnapshot; logs: Map<string, Buffer> } {
  let refs = repository.readRefsToSave();
  for (let reads = 1; ; reads++) {
    const logs = repository.refs.readLogs(isListedRef);
    if (logs.size === 0 || reads === MOST_READS_OF_REFS) return { refs, logs };
    const before = refs.values;
    refs = repository.readRefsToSave();
    if (
      refs.values.size === before.size &&
      [...before].every(([name, value]) => refs.values.get(name) === value)
    )
      return { refs, logs };
  }
}
