import { basename, join, posix, relative } from "node:path";
import { type HashAlgorithm, hashNamed } from "../../base/bytes/hash.js";
import { encodeText } from "../../base/core/byte-text.js";
import { damaged, listed } from "../../base/core/errors.js";
import { makeFoldersDurably, setMode, syncFolder, writeFileDurably } from "../../base/durable/durable.js";
import { type FileSystem, readText, removeFile, statusOf, trySymlink } from "../../base/fs/file-system.js";
import { slashed } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import { setConfig } from "../../format/config/config-editing.js";
import { resolveRef, type SkippedRef, symbolic, targetOf } from "../../format/refs/ref-store.js";
import { AttributeRules } from "../../repository/checkout/attributes.js";
import { Checkout } from "../../repository/checkout/checkout.js";
import { encodeIndexFile } from "../../repository/checkout/index-file.js";
import { layOutBareRepository } from "../../repository/gitdir/create.js";
import { lfsPath } from "../../repository/gitdir/lfs.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { shareAll } from "../../repository/gitdir/sharing.js";
import { GITLINK, treeOfCommit } from "../../repository/objects/trees.js";
import { writeInitialFiles, writeInitialReftable } from "../../repository/refs/initial-refs.js";
import { collect } from "../../store/backends/store.js";
import type { Manifest, Part } from "../../store/records/manifest.js";
import { type PartState, refValues, type State } from "../../store/records/state.js";
import type { StoredRepository } from "../../store/v1/stored-repository.js";
import { ANNEXED } from "../save/files/file-kinds.js";
import { readGitFiles } from "./extract-files.js";
import { FolderWriter } from "./folder-writer.js";
import { restoreBundles, restoreLfs } from "./restore-objects.js";

export interface RebuildOptions {
  /** Makes a bare repository even of one that had a work tree. */
  bare?: boolean;
  /** Leaves out hooks, config and the other files of the Git folder, which could run programs. */
  objectsOnly?: boolean;
}

/** Builds a snapshot's repository in an empty folder that nobody else sees. */
export class Rebuild {
  objects = 0;
  lfsObjects = 0;
  files = 0;
  /** What the backup could not save, then what could not be written now. */
  skipped: SkippedRef[] = [];
  /** Set by `run`. */
  state!: State;
  gitDir = "";
  readonly #job: Job;
  readonly #storedRepository: StoredRepository;
  readonly #manifest: Manifest;
  readonly #root: string;
  readonly #options: RebuildOptions;
  readonly #writer: FolderWriter;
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
    this.#writer = new FolderWriter(job, root);
  }

  get isBare(): boolean {
    return this.gitDir === this.#root;
  }

  async run(): Promise<void> {
    const job = this.#job;
    const storedRepository = this.#storedRepository;
    const { parts } = this.#manifest;
    this.state = await storedRepository.readState(this.#manifest);
    const states = this.state.parts;
    this.skipped = [...this.state.skipped];
    this.gitDir = this.#options.bare || states[0].workTree === null ? this.#root : join(this.#root, ".git");
    for (const [i, state] of states.entries()) {
      layOutBareRepository(job.fs, this.#gitDirOf(state), {
        hash: hashNamed(parts[i].hash) as HashAlgorithm,
        filter: state.filter,
      });
    }
    // Before any content, so that what was private is never open.
    for (const state of states) this.#setMode(this.#gitDirOf(state), state.mode);
    if (!this.isBare) this.#setMode(this.#root, states[0].workTreeMode);
    const logs = await this.#extractFiles();
    const submodules = new Set<string>([""]);
    for (const [i, state] of states.entries()) {
      const gitDir = this.#gitDirOf(state);
      this.objects += await restoreBundles(job, storedRepository, parts[i], state, gitDir);
      this.lfsObjects += await restoreLfs(job, storedRepository, parts[i], state, gitDir);
      if (state.shallow.length > 0)
        writeFileDurably(job.fs, join(gitDir, "shallow"), Buffer.from(`${state.shallow.join("\n")}\n`));
      // Only a folder that the parent's checkout has just made is written into.
      const place =
        !this.isBare && state.workTree !== null && submodules.delete(state.workTree)
          ? state.workTree
          : undefined;
      const workTree = place === undefined ? undefined : join(this.#root, place);
      this.#adjustConfig(state, workTree);
      const repository = this.#writeRefs(parts[i], state, logs.get(state) ?? new Map());
      for (const path of workTree ? await this.#checkOut(repository, state, workTree) : [])
        submodules.add(place ? `${place}/${path}` : path);
      shareAll(job.fs, repository.config, gitDir, [
        "objects",
        "refs",
        "reftable",
        "logs",
        "lfs",
        "packed-refs",
        "HEAD",
        "shallow",
        "index",
      ]);
      repository.objects.close();
    }
    await this.#writer.finish();
    this.skipped.push(...this.#writer.skipped);
    this.#repeatWarnings();
  }

  #setMode(folder: string, mode: number | null): void {
    if (mode !== null) setMode(this.#job.fs, folder, (mode & 0o3777) | 0o700);
  }

  #gitDirOf({ path }: PartState): string {
    return join(this.gitDir, path);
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
      const gitDir = this.#gitDirOf(part);
      const isAnnexed = path.startsWith(ANNEXED) && type === "file";
      if (logOf) logs.get(part)?.set(logOf, await collect(content));
      if (logOf || (this.#options.objectsOnly && !isAnnexed)) return;
      if (path === "config") removeFile(this.#job.fs, join(gitDir, path));
      if (isAnnexed) this.#annexed.set(join(gitDir, basename(path)), join(gitDir, path));
      await this.#writer.add(gitDir, file, content);
    });
    return logs;
  }

  #repeatWarnings(): void {
    const job = this.#job;
    for (const message of this.state.leftOut ?? []) job.warn(message);
    const copies = this.state.parts.flatMap(({ path: part, copiedLinks = [] }) =>
      copiedLinks.map(({ path, target }) => `${posix.join(part, path)} -> ${target}`),
    );
    if (copies.length > 0 && !this.#options.objectsOnly)
      job.warn(
        `these links led out of the Git folder, and come back as copies of their targets:${listed(copies)}`,
      );
  }

  /** Settings that name the old place would make Git work there. */
  #adjustConfig(state: PartState, workTree: string | undefined): void {
    const { fs } = this.#job;
    const gitDir = this.#gitDirOf(state);
    const isModule = state.path !== "";
    const isLinked = isModule && workTree && pointAtGitFolder(fs, workTree, gitDir);
    const settings: Record<string, string | null> = {
      "core.bare": String(isModule ? false : this.isBare),
      "core.worktree": isModule && workTree && !isLinked ? slashed(relative(gitDir, workTree)) : null,
      "lfs.storage": null,
    };
    for (const name of ["config", "config.worktree"]) {
      const path = join(gitDir, name);
      const original = readText(fs, path);
      if (original === undefined) continue;
      let text = original;
      for (const [key, value] of Object.entries(settings))
        text = setConfig(text, path, key, name === "config" ? value : null);
      if (text !== original)
        writeFileDurably(fs, path, encodeText(text), (statusOf(fs, path)?.mode ?? 0o666) & 0o777);
    }
  }

  #writeRefs({ hash }: Part, state: PartState, logs: Map<string, Buffer>): Repository {
    const job = this.#job;
    const gitDir = this.#gitDirOf(state);
    const repository = new Repository(job, { gitDir, commonDir: gitDir });
    if (repository.hash.name !== hash)
      throw damaged(`the snapshot's config is for ${repository.hash.name}, and its objects are ${hash}`);
    const values = refValues(state.refs);
    if (!values.has("HEAD"))
      values.set(
        "HEAD",
        symbolic([...values.keys()].find((name) => name.startsWith("refs/heads/")) ?? "refs/heads/main"),
      );
    const write = repository.refFormat === "files" ? writeInitialFiles : writeInitialReftable;
    write(job.fs, gitDir, { hash: repository.hash, values, logs, peel: (id) => repository.objects.peel(id) });
    const reached = new Set([...values.values()].filter((value) => !targetOf(value)));
    for (const { name, id } of state.otherHeads.filter((head) => !reached.has(head.id))) {
      job.warn(
        `other work trees are not rebuilt. ${name} was at ${id}, which is here; \`git branch NAME ${id}\` keeps it`,
      );
    }
    return repository;
  }

  /** Returns the paths of the submodules' folders. */
  async #checkOut(restored: Repository, state: PartState, workTree: string): Promise<string[]> {
    const job = this.#job;
    const { fs } = job;
    const { gitDir, objects, hash } = restored;
    const head = resolveRef(refValues(state.refs), "HEAD");
    if (!head) return [];
    const tree = treeOfCommit(objects, head);
    makeFoldersDurably(fs, workTree);
    // Read again, now that `includeIf` can see the branch.
    const repository = new Repository(job, { gitDir, commonDir: gitDir, workTree });
    const checkout = new Checkout(fs, objects, workTree, {
      config: repository.config,
      attributes: AttributeRules.of(repository),
      findAnnexed: (key) => this.#annexed.get(join(gitDir, key)),
      findLfs: (id) => [lfsPath(join(gitDir, "lfs", "objects"), id)].find((path) => statusOf(fs, path)),
    });
    job.startPhase("Writing files");
    if (objects.isListed(Buffer.from(tree, "hex"))) await job.run(checkout.write(tree, job));
    else checkout.absent++;
    writeFileDurably(fs, join(gitDir, "index"), encodeIndexFile(checkout.entries, hash));
    const label = (path: string): string => (state.workTree ? `${state.workTree}/${path}` : path);
    this.files += checkout.files;
    for (const { name, reason } of checkout.skipped) this.skipped.push({ name: label(name), reason });
    if (checkout.absent > 0)
      job.warn(
        `this partial clone lacks ${checkout.absent} of HEAD's files or folders, so they are not in the work tree`,
      );
    for (const [attribute, paths] of checkout.unconverted) {
      job.warn(
        `only Git can apply ${attribute}, so these files are as stored; delete them and run \`git checkout -- .\`:${listed(paths.map(label), 5)}`,
      );
    }
    return checkout.entries.filter(({ mode }) => mode === GITLINK).map(({ path }) => path);
  }
}

/**
 * Writes a work tree's `.git`, and says whether that is a link. The links of git-annex lead through it, so there it
 * must be one, with no `core.worktree`, as git-annex itself would arrange.
 */
function pointAtGitFolder(fs: FileSystem, workTree: string, gitDir: string): boolean {
  const [path, target] = [join(workTree, ".git"), slashed(relative(workTree, gitDir))];
  const isLink = statusOf(fs, join(gitDir, "annex")) !== undefined && trySymlink(fs, target, path);
  if (isLink) syncFolder(fs, workTree);
  else writeFileDurably(fs, path, encodeText(`gitdir: ${target}\n`));
  return isLink;
}
