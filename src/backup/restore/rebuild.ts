import { basename, join, posix } from "node:path";
import { type HashAlgorithm, hashNamed } from "../../base/bytes/hash.js";
import { damaged, listed } from "../../base/core/errors.js";
import { setMode, writeFileDurably } from "../../base/durable/durable.js";
import { removeFile, statusOf } from "../../base/fs/file-system.js";
import { pathBelow } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import { looseFlag, type OptionsOf } from "../../base/jobs/options.js";
import type { EntryTable } from "../../format/indexer/entry-table.js";
import { resolveRef, symbolic, targetOf } from "../../format/refs/ref-store.js";
import { layOutBareRepository } from "../../repository/gitdir/create.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { shareAll } from "../../repository/gitdir/sharing.js";
import { GITLINK } from "../../repository/objects/trees.js";
import { writeInitialFiles, writeInitialReftable } from "../../repository/refs/initial-refs.js";
import { collect } from "../../store/backends/store.js";
import type { SavedWorkTree } from "../../store/records/file-lists.js";
import { contentOf, type Manifest, type Part } from "../../store/records/manifest.js";
import {
  idsOfRefs,
  OTHER_WORK_TREES,
  type PartState,
  refValues,
  type SavedRef,
  type State,
} from "../../store/records/state.js";
import { leftOutOf, lossesIn } from "../../store/records/stored-findings.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { ANNEXED } from "../save/files/file-kinds.js";
import { dropUnreached } from "./drop-unreached.js";
import { readGitFiles } from "./extract-files.js";
import { FolderWriter } from "./folder-writer.js";
import { Layout } from "./layout.js";
import { RestoredConfig } from "./restore-config.js";
import { restoreBundles, restoreLfs } from "./restore-objects.js";
import { readWorkTrees, WorkTreeRestorer } from "./restore-uncommitted.js";
import {
  checkOutHead,
  pointAtGitFolder,
  type RestoredWorkTree,
  writeIndexOfHead,
} from "./restore-work-tree.js";

export const REBUILD_OPTIONS = {
  /** Makes a bare repository even of one that had a work tree. */
  bare: looseFlag,
  /** Leaves out the uncommitted work that the snapshot has. */
  committed: looseFlag,
  /** Leaves out hooks, config and the other files of the Git folder, which could run programs. */
  objectsOnly: looseFlag,
};

export interface RebuildOptions extends OptionsOf<typeof REBUILD_OPTIONS> {
  /** @internal The real path that the folder will have in the end. */
  finalPath?: string;
  /** @internal Fills `provenPacks`. */
  remembersPacks?: boolean;
}

/** Builds a snapshot's repository in an empty folder that nobody else sees. */
export class Rebuild {
  objects = 0;
  lfsObjects = 0;
  readonly lfsIds = new Map<PartState, string[]>();
  files = 0;
  /** What was found in each pack as it was proven, by its checksum. */
  readonly provenPacks = new Map<string, EntryTable>();
  readonly writer: FolderWriter;
  readonly uncommitted: WorkTreeRestorer[] = [];
  readonly workTrees: RestoredWorkTree[] = [];
  /** Set by `run`. */
  state!: State;
  layout!: Layout;
  config!: RestoredConfig;
  readonly #job: Job;
  readonly #storedRepository: StoredRepository;
  readonly #manifest: Manifest;
  readonly #root: string;
  readonly #options: RebuildOptions;
  /** Only a folder that its parent's checkout has just made gets a part's files. */
  readonly #emptyFolders = new Set([""]);
  /** The submodule commits that the parts so far name. */
  #gitlinks: string[] = [];
  /** Where annexed files lie, by their Git folder and key. */
  readonly #annexed = new Map<string, string>();

  constructor(
    job: Job,
    storedRepository: StoredRepository,
    manifest: Manifest,
    root: string,
    options: RebuildOptions = {},
  ) {
    this.#job = job;
    this.#storedRepository = storedRepository;
    this.#manifest = manifest;
    this.#root = root;
    this.#options = options;
    this.writer = new FolderWriter(job, root);
  }

  async run(): Promise<void> {
    const job = this.#job;
    const { parts, source } = this.#manifest;
    const state = await this.#storedRepository.readState(this.#manifest);
    const { bare, objectsOnly, committed, finalPath = this.#root } = this.#options;
    const isWhole = !committed && !objectsOnly && !(bare && state.parts[0].workTree !== null);
    if (state.uncommitted && !isWhole && !committed)
      job.findings.add(
        "not-restored",
        "uncommitted work",
        `the snapshot has uncommitted work, which ${objectsOnly ? "--objects-only" : "--bare"} leaves out`,
      );
    const workTrees = isWhole ? await readWorkTrees(this.#storedRepository, state) : [];
    const layout = new Layout(this.#root, finalPath, bare || state.parts[0].workTree === null, workTrees);
    this.state = state;
    this.layout = layout;
    job.findings.adopt(lossesIn(state));
    for (const [i, part] of state.parts.entries()) {
      layOutBareRepository(job.fs, layout.gitDirOf(part), {
        hash: hashNamed(parts[i].hash) as HashAlgorithm,
        filter: part.filter,
      });
    }
    // Before any content, so that what was private is never open.
    for (const part of state.parts) this.#setMode(layout.gitDirOf(part), part.mode);
    if (!layout.isBare) this.#setMode(layout.root, state.parts[0].workTreeMode);
    const logs = await this.#extractFiles();
    this.config = new RestoredConfig(job, layout, state, source);
    for (const [i, part] of state.parts.entries())
      await this.#restorePart(parts[i], part, logs.get(part) ?? new Map());
    await this.writer.finish(layout.gitDir);
    for (const restorer of this.uncommitted) restorer.writeIndex();
    job.findings.addSkipped("not-written", this.writer.skipped);
    this.config.warn();
    this.#repeatWarnings();
  }

  async #restorePart(stored: Part, part: PartState, logs: Map<string, Buffer>): Promise<void> {
    const job = this.#job;
    const { fs } = job;
    const { layout, config } = this;
    const gitDir = layout.gitDirOf(part);
    await this.#restoreObjects(stored, part);
    const trees = layout.workTrees.filter((tree) => tree.part === part.path);
    const own = trees.find(({ name }) => name === null);
    const saved = own && layout.topOf(own);
    const hasPlace = !layout.isBare && part.workTree !== null && this.#emptyFolders.delete(part.workTree);
    const workTree = saved ?? (hasPlace ? join(layout.root, part.workTree as string) : undefined);
    for (const tree of trees) this.#makeTop(tree);
    const hasAnnex = statusOf(fs, join(gitDir, "annex")) !== undefined;
    const needsSetting = part.path && workTree && !pointAtGitFolder(fs, workTree, gitDir, hasAnnex);
    config.adjustPart(part, needsSetting ? workTree : undefined);
    const repository = this.#writeRefs(stored, part, logs, own?.refs ?? []);
    const head = resolveRef(refValues(part.refs), "HEAD");
    if (head && workTree && !saved)
      for (const path of await this.#checkOut(repository, part, head, workTree)) this.#emptyFolders.add(path);
    else if (head && !workTree && !part.path && (part.hasIndex || config.keepsWorkTree))
      writeIndexOfHead(repository, head);
    shareAll(fs, repository.config, gitDir);
    const context = { storedRepository: this.#storedRepository, layout, writer: this.writer };
    for (const restorer of trees.map((tree) => new WorkTreeRestorer(job, tree, repository, context))) {
      await restorer.write();
      const { name, isGot } = restorer.tree;
      if (name !== null && !isGot) config.adjustLinked(part, restorer.gitDir);
      this.uncommitted.push(restorer);
      if (restorer.top && !isGot)
        this.workTrees.push({ gitDir: restorer.gitDir, top: restorer.top, hash: repository.hash });
      this.files += restorer.files;
    }
    repository.objects.close();
  }

  #makeTop(tree: SavedWorkTree): void {
    const top = this.layout.topOf(tree);
    if (top) this.writer.makeFolder(top);
    if (top) this.#setMode(top, tree.mode);
  }

  async #restoreObjects(stored: Part, part: PartState): Promise<void> {
    const job = this.#job;
    const gitDir = this.layout.gitDirOf(part);
    const staged = this.layout.workTrees.length > 0 ? (part.staged ?? []) : [];
    const tips = [...idsOfRefs(part.refs), ...part.held, ...staged];
    const { objects, bundled } = await restoreBundles(
      job,
      this.#storedRepository,
      stored,
      part,
      gitDir,
      tips,
      this.#options.remembersPacks ? this.provenPacks : undefined,
    );
    if (part.shallow.length > 0)
      writeFileDurably(job.fs, join(gitDir, "shallow"), Buffer.from(`${part.shallow.join("\n")}\n`));
    const dropped = await dropUnreached(job, gitDir, {
      tips,
      pinned: this.#gitlinks,
      bundled,
      hasSubmodules: this.state.parts.some(({ path }) => path.startsWith(posix.join(part.path, "modules/"))),
      hasLfs: stored.lfs !== null,
      isPartial: part.filter !== null,
    });
    this.#gitlinks = this.#gitlinks.concat(dropped.gitlinks);
    this.objects += objects - dropped.objects;
    const lfsFiles = await restoreLfs(job, this.#storedRepository, stored, part, gitDir, dropped.lfsIds);
    this.lfsIds.set(part, lfsFiles.map(contentOf));
    this.lfsObjects += lfsFiles.length;
  }

  #setMode(folder: string, mode: number | null): void {
    if (mode !== null) setMode(this.#job.fs, folder, (mode & 0o3777) | 0o700);
  }

  /** Returns each part's reflogs by ref name. They are written with the refs. */
  async #extractFiles(): Promise<Map<PartState, Map<string, Buffer>>> {
    const storedRepository = this.#storedRepository;
    const logs = new Map(this.state.parts.map((part) => [part, new Map<string, Buffer>()]));
    // Checked first, so that nothing is written on the word of a damaged archive.
    const damage = await storedRepository.examine(this.#manifest.files);
    if (damage) throw damage;
    await readGitFiles(storedRepository, this.#manifest, this.state, async (file, content) => {
      const { part, path, type, logOf } = file;
      const gitDir = this.layout.gitDirOf(part);
      const isAnnexed = path.startsWith(ANNEXED) && type === "file";
      if (logOf) logs.get(part)?.set(logOf, await collect(content));
      if (logOf || (this.#options.objectsOnly && !isAnnexed)) return;
      if (path === "config") removeFile(this.#job.fs, join(gitDir, path));
      if (isAnnexed) this.#annexed.set(join(gitDir, basename(path)), join(gitDir, path));
      await this.writer.add(gitDir, file, content);
    });
    return logs;
  }

  #repeatWarnings(): void {
    const job = this.#job;
    job.findings.adopt(leftOutOf(this.state));
    const { layout } = this;
    const apart = this.state.parts
      .map((part) => pathBelow(layout.gitDir, layout.gitDirOf(part)) as string)
      .filter((path) => path.includes(`modules/${OTHER_WORK_TREES}/`));
    if (apart.length > 0)
      job.findings.add(
        "restored-differently",
        "submodules",
        `other work trees had their own clones of submodules. Fetch from these in the Git folder to get their commits:${listed(apart)}`,
      );
    const copies = this.state.parts.flatMap(({ path: part, copiedLinks = [] }) =>
      copiedLinks.map(({ path, target }) => `${posix.join(part, path)} -> ${target}`),
    );
    if (copies.length > 0 && !this.#options.objectsOnly)
      job.findings.add(
        "restored-differently",
        "links",
        `these links led out of the Git folder, and come back as copies of their targets:${listed(copies)}`,
      );
  }

  #writeRefs({ hash }: Part, state: PartState, logs: Map<string, Buffer>, more: SavedRef[]): Repository {
    const job = this.#job;
    const gitDir = this.layout.gitDirOf(state);
    const repository = new Repository(job, { gitDir, commonDir: gitDir });
    if (repository.hash.name !== hash)
      throw damaged(`the snapshot's config is for ${repository.hash.name}, and its objects are ${hash}`);
    const values = refValues([...more, ...state.refs]);
    if (!values.has("HEAD"))
      values.set(
        "HEAD",
        symbolic([...values.keys()].find((name) => name.startsWith("refs/heads/")) ?? "refs/heads/main"),
      );
    const write = repository.refFormat === "files" ? writeInitialFiles : writeInitialReftable;
    write(job.fs, gitDir, { hash: repository.hash, values, logs, peel: (id) => repository.objects.peel(id) });
    const reached = new Set([...values.values()].filter((value) => !targetOf(value)));
    const rebuilt = this.layout.workTrees
      .filter(({ part, isGot }) => part === state.path && !isGot)
      .flatMap(({ refs }) => refs);
    for (const ref of rebuilt) if ("id" in ref) reached.add(ref.id);
    for (const { name, id } of state.otherHeads.filter((head) => !reached.has(head.id))) {
      job.findings.add(
        "not-restored",
        name,
        `other work trees are not rebuilt. ${name} was at ${id}, which is here; a branch keeps it`,
        { id, remedy: ["git", "-C", this.layout.final(gitDir), "branch", `kept-${id.slice(0, 8)}`, id] },
      );
    }
    return repository;
  }

  /** Returns the paths of the submodules' folders, below the main work tree. */
  async #checkOut(
    repository: Repository,
    part: PartState,
    head: string,
    workTree: string,
  ): Promise<string[]> {
    const label = (path: string): string => posix.join(part.workTree ?? "", path);
    const findAnnexed = (key: string): string | undefined => this.#annexed.get(join(repository.gitDir, key));
    const finalPath = this.#options.finalPath && this.layout.final(workTree);
    const checkout = await checkOutHead(this.#job, repository, {
      head,
      workTree,
      finalPath,
      label,
      findAnnexed,
    });
    this.files += checkout.files;
    this.workTrees.push({
      gitDir: repository.gitDir,
      top: workTree,
      hash: repository.hash,
      checkedOut: { head, checkout },
    });
    for (const { name, reason } of checkout.skipped)
      this.#job.findings.add("not-written", label(name), reason);
    return checkout.entries.filter(({ mode }) => mode === GITLINK).map(({ path }) => label(path));
  }
}
