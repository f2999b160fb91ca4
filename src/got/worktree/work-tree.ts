import { randomUUID } from "node:crypto";
import { basename, dirname, join, resolve as resolvePath } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { encodeText } from "../../base/core/byte-text.js";
import { damaged, GitbaleError, hasCode, locateDamage, toGitbaleError } from "../../base/core/errors.js";
import { complete } from "../../base/core/work.js";
import { makeFolders, syncFolder, writeFileDurably } from "../../base/durable/durable.js";
import { clearLeftovers } from "../../base/durable/leftovers.js";
import { StagedFolder } from "../../base/durable/staged-folder.js";
import { type ExactStatus, permissionBits, typeOfFile } from "../../base/fs/exact-status.js";
import { type FileSystem, linkStatusOf, readFile, removeFile } from "../../base/fs/file-system.js";
import { absolutePath, pathBelow, realPathToBe } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import { syncAll, syncInTurn } from "../../base/jobs/syncing.js";
import { readGotFile } from "../../repository/gitdir/discovery.js";
import { GotRepository } from "../repository/got-repository.js";
import { comparePaths, isVersionable, joinPaths } from "../repository/paths.js";
import { gotCommandIn } from "./advice.js";
import {
  cursorOver,
  type EntryCursor,
  encodeFileIndex,
  FileIndexReader,
  INDEX_VERSION,
  type IndexedFile,
} from "./file-index.js";
import { lockWorkTree } from "./lock.js";
import { updateStagedRef } from "./staged-commit.js";
import { FOLDER_PERMISSIONS, WorkFiles } from "./work-files.js";

export const META_FOLDER = ".got";
export const FORMAT_VERSION = "1";
export const OWN_REFS = "refs/got/worktree";

/** Returns the top of the Got work tree that contains the folder `start`, if there is one. */
export function findWorkTree(fs: FileSystem, start: string): string | undefined {
  for (let folder = start; ; folder = dirname(folder)) {
    if (linkStatusOf(fs, join(folder, META_FOLDER, "repository"))) return folder;
    if (dirname(folder) === folder) return undefined;
  }
}

/** Makes the `.got` folder of a work tree that has no files yet. */
export function createWorkTree(
  { job, git }: GotRepository,
  root: string,
  branch: string,
  base: string,
  prefix: string,
): void {
  for (const made of makeFolders(job.fs, root, FOLDER_PERMISSIONS)) syncFolder(job.fs, dirname(made));
  const staged = new StagedFolder(job, join(root, META_FOLDER));
  const lines = {
    lock: "",
    "file-index": "",
    "head-ref": branch,
    "base-commit": base,
    repository: git.workTree ?? git.commonDir,
    "path-prefix": `/${prefix}`,
    uuid: randomUUID(),
    format: FORMAT_VERSION,
  };
  for (const [name, line] of Object.entries(lines))
    writeFileDurably(job.fs, join(staged.path, name), encodeText(line && `${line}\n`));
  staged.publish("repository");
}

/** A work tree: its files, and what its `.got` folder says about them. */
export class WorkTree {
  readonly repository: GotRepository;
  readonly files: WorkFiles;
  readonly metaFolder: string;
  /** The folder of the repository's tree that this work tree has checked out, or "" for the whole tree. */
  readonly prefix: string;
  readonly uuid: string;
  indexVersion = INDEX_VERSION;
  #branch: string;
  #base: string;
  #index: Map<string, IndexedFile> | undefined;
  #savedIndex: Buffer = Buffer.alloc(0);
  readonly #isLocked: boolean;

  private constructor(repository: GotRepository, root: string, isLocked: boolean) {
    const { fs } = repository.job;
    this.repository = repository;
    this.files = new WorkFiles(fs, root);
    this.metaFolder = join(root, META_FOLDER);
    this.#isLocked = isLocked;
    this.prefix = readLine(fs, root, "path-prefix").split("/").filter(Boolean).join("/");
    this.uuid = readLine(fs, root, "uuid");
    this.#branch = readLine(fs, root, "head-ref");
    this.#base = readLine(fs, root, "base-commit");
    if (!isHexId(this.#base, repository.git.hash))
      throw damaged(`${join(this.metaFolder, "base-commit")} holds no commit's id`);
  }

  /** Opens a work tree. With `toChange`, it is locked until the job ends, and the caller must call `close`. */
  static open(job: Job, root: string, toChange: boolean): WorkTree {
    const version = readLine(job.fs, root, "format");
    if (version !== FORMAT_VERSION)
      throw new GitbaleError("UNSUPPORTED", `the work tree ${root} has the unknown format '${version}'`);
    if (toChange) {
      lockWorkTree(job, join(root, META_FOLDER, "lock"));
      clearLeftovers(job.fs, join(root, META_FOLDER));
    }
    const repository = new GotRepository(
      job,
      absolutePath(job.fs, readLine(job.fs, root, "repository"), root),
    );
    return new WorkTree(repository, root, toChange);
  }

  /** The full ref name of the work tree's branch. */
  get branch(): string {
    return this.#branch;
  }

  /** The commit that the work tree was last updated to. Individual files may be based on other commits. */
  get base(): string {
    return this.#base;
  }

  get index(): Map<string, IndexedFile> {
    if (this.#index) return this.#index;
    const index = new Map<string, IndexedFile>();
    for (const entry of this.#readIndex()) index.set(entry.path, entry);
    this.#index = index;
    return index;
  }

  /** Returns a cursor over the file index. For a read-only command, it parses entries lazily and does not keep them. */
  cursor(): EntryCursor {
    return this.#index || this.#isLocked ? cursorOver(this.#sortedEntries()) : this.#readIndex();
  }

  #sortedEntries(): IndexedFile[] {
    return [...this.index.values()].sort((a, b) => comparePaths(a.path, b.path));
  }

  #readIndex(): FileIndexReader {
    const path = join(this.metaFolder, "file-index");
    const { job, git } = this.repository;
    try {
      this.#savedIndex = readFile(job.fs, path) ?? this.#savedIndex;
      const reader = new FileIndexReader(this.#savedIndex, git.hash);
      this.indexVersion = reader.version;
      return reader;
    } catch (error) {
      if (hasCode(error, "DAMAGED"))
        error.message += `. Move it away, and ${gotCommandIn(this.files.root, "update")} makes a new one`;
      throw locateDamage(error, path);
    }
  }

  /** Returns the full name of a ref that belongs to this work tree, given a short name such as `rebase/tmp`. */
  ownRef(name: string): string {
    return `${OWN_REFS}/${name}-${this.uuid}`;
  }

  setBranch(name: string): void {
    if (name !== this.#branch) this.writeMeta("head-ref", name);
    this.#branch = name;
  }

  /** Sets the base commit, and the ref that protects it from pruning. `refs` are updated in the same transaction. */
  setBase(id: string, refs: Record<string, string> = {}): void {
    const { repository } = this;
    try {
      repository.setRefs({ ...refs, [this.ownRef("base")]: id });
    } catch (error) {
      if (!hasCode(error, "EACCES", "EROFS") || Object.keys(refs).length > 0) throw error;
      repository.job.findings.add(
        "got-work-tree",
        repository.git.commonDir,
        "the repository is read-only, so nothing keeps the work tree's commit from being pruned",
      );
    }
    if (id !== this.#base) this.writeMeta("base-commit", id);
    this.#base = id;
  }

  writeMeta(name: string, text: string): void {
    writeFileDurably(this.repository.job.fs, join(this.metaFolder, name), encodeText(`${text}\n`));
  }

  removeMeta(name: string): void {
    const { fs } = this.repository.job;
    if (!linkStatusOf(fs, join(this.metaFolder, name))) return;
    removeFile(fs, join(this.metaFolder, name));
    syncFolder(fs, this.metaFolder);
  }

  readMeta(name: string): string | undefined {
    return readGotFile(this.repository.job.fs, this.files.root, name);
  }

  /** Records a file in the file index. Unless `isClean`, later status checks compare its content and not its times. */
  record(
    path: string,
    basis: Pick<IndexedFile, "blob" | "commit">,
    isClean: boolean,
    status = this.files.status(path) as ExactStatus,
  ): IndexedFile {
    const isLink = typeOfFile(status) === "symlink";
    const entry: IndexedFile = {
      path,
      ctimeNs: isClean ? status.ctimeNs : 0n,
      mtimeNs: status.mtimeNs,
      size: Number(status.size & 0xffffffffn),
      uid: Number(status.uid),
      gid: Number(status.gid),
      permissions: isLink ? 0 : permissionBits(status),
      type: isLink ? "symlink" : "file",
      blob: basis.blob,
      commit: basis.commit,
      isRemoved: false,
      staged: " ",
    };
    this.index.set(path, entry);
    return entry;
  }

  scheduleAddition(path: string): IndexedFile {
    return this.record(path, { blob: undefined, commit: undefined }, false);
  }

  /** Schedules a file for deletion. A file that was only scheduled for addition is dropped from the file index. */
  scheduleDeletion(path: string): void {
    const entry = this.index.get(path);
    if (entry?.blob) entry.isRemoved = true;
    else this.index.delete(path);
  }

  /** Syncs the changed files to disk, and then writes the file index. */
  save(): void {
    const { job, git, reader } = this.repository;
    complete(syncInTurn(job.fs, this.files.takeUnsynced()));
    // Record the blob's size, because Got reports a file as modified if its size differs from its entry's.
    for (const entry of this.#index?.values() ?? [])
      if (entry.ctimeNs === 0n && entry.blob && reader.has(entry.blob))
        entry.size = reader.sizeOf(entry.blob) % 2 ** 32;
    const bytes = this.#index && encodeFileIndex(this.#sortedEntries(), git.hash);
    if (!bytes || bytes.equals(this.#savedIndex)) return;
    writeFileDurably(job.fs, join(this.metaFolder, "file-index"), bytes);
    this.#savedIndex = bytes;
  }

  /** Saves the file index. Call it even after a failure, because the files changed before the failure stay changed. */
  async close(): Promise<void> {
    if (!this.#isLocked) return;
    await syncAll(this.repository.job, this.files.takeUnsynced());
    this.save();
    try {
      if (this.#index) updateStagedRef(this);
    } catch (error) {
      this.repository.job.findings.add(
        "got-work-tree",
        this.repository.git.commonDir,
        `what is staged may be pruned: ${toGitbaleError(error).message}`,
      );
    }
  }

  /**
   * Converts a typed path to a path from the top of the work tree. With `followsLinks`, symbolic links are resolved in
   * every component but the last.
   */
  resolve(typed: string, followsLinks = true): string {
    const { fs } = this.repository.job;
    const isDots = /(^|\/)\.\.?\/*$/.test(typed) || typed === "";
    const fullPath = !followsLinks
      ? resolvePath(realPathToBe(fs, "."), typed)
      : isDots
        ? realPathToBe(fs, typed || ".")
        : join(realPathToBe(fs, dirname(typed)), basename(typed));
    const path = pathBelow(this.files.root, fullPath);
    if (path === undefined)
      throw new GitbaleError("REFUSED", `${typed} lies outside the work tree ${this.files.root}`);
    if (path !== "" && !isVersionable(path))
      throw new GitbaleError("REFUSED", `${typed} cannot be under version control`);
    return path;
  }

  /** Resolves typed paths, sorted and without duplicates. An empty list means the whole work tree. */
  resolveAll(typed: string[]): string[] {
    return typed.length === 0
      ? [""]
      : [...new Set(typed.map((each) => this.resolve(each)))].sort(comparePaths);
  }

  inRepository(path: string): string {
    return joinPaths(this.prefix, path);
  }
}

function readLine(fs: FileSystem, root: string, name: string): string {
  const line = readGotFile(fs, root, name);
  if (line) return line;
  throw damaged(`${join(root, META_FOLDER, name)} is missing or empty`);
}
