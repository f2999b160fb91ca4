/** Puts back each work tree's index, files and operation under way. */
import { dirname, join, posix, resolve } from "node:path";
import { decodeText, encodeText, systemPath } from "../../base/core/byte-text.js";
import { damaged, listed, prefixDamage } from "../../base/core/errors.js";
import { writeFileDurably } from "../../base/durable/durable.js";
import { exactStatusOf } from "../../base/fs/exact-status.js";
import { linkStatusOf, removeFile, statusOf } from "../../base/fs/file-system.js";
import { pathBelow, slashed } from "../../base/fs/paths.js";
import { isSafePath } from "../../base/fs/safe-paths.js";
import type { Job } from "../../base/jobs/job.js";
import { BLOB } from "../../format/object/types.js";
import { BACKDATE_SECONDS } from "../../repository/checkout/checkout.js";
import { withCrlf } from "../../repository/checkout/conversion.js";
import {
  encodeIndexFile,
  type IndexFile,
  parseIndexFile,
  statFields,
} from "../../repository/checkout/index-file.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { EXECUTABLE, FOLDER, GITLINK, readAs, SYMLINK } from "../../repository/objects/trees.js";
import { writeInitialFiles, writeInitialReftable } from "../../repository/refs/initial-refs.js";
import { collect } from "../../store/backends/store.js";
import { type SavedWorkTree, uncommittedSchema, type WorkFile } from "../../store/records/file-lists.js";
import { refValues, type State } from "../../store/records/state.js";
import { DamagedFile, type StoredRepository } from "../../store/repositories/stored-repository.js";
import { kindOfFile } from "../save/files/file-kinds.js";
import { contentOfFile, refOfLog } from "./extract-files.js";
import type { Blocks, FolderWriter } from "./folder-writer.js";
import type { Layout } from "./layout.js";
import { pointAtGitFolder } from "./restore-work-tree.js";

/** Refuses a list that a backup would not have written. */
export async function readWorkTrees(
  storedRepository: StoredRepository,
  state: State,
): Promise<SavedWorkTree[]> {
  const trees = state.uncommitted
    ? await storedRepository.readJson(state.uncommitted, uncommittedSchema)
    : [];
  for (const { part, name, path, isOutside, gitFiles } of trees) {
    const isMain = part === "" && name === null;
    const isBare = state.parts[0].workTree === null;
    const hasPlace =
      path === null ? name === null : isMain === (path === "") && (isOutside ? !isMain : !isBare);
    const isOwnFile = (file: { path: string }): boolean =>
      file.path !== "config" &&
      (["operation", "other"].includes(kindOfFile(file.path)) || Boolean(name && refOfLog(file.path)));
    if (!hasPlace || !state.parts.some((each) => each.path === part) || !gitFiles.every(isOwnFile))
      throw damaged(`the snapshot has a work tree at '${path}' that is not safe to write`);
  }
  return trees;
}

/** A file of a work tree, with the blob that it is made from if it has no data of its own. */
export interface PlannedFile extends WorkFile {
  blob?: string;
}

/** Everything in a work tree, the folders first. */
export function plannedFiles(
  { files, absent, usualModes }: SavedWorkTree,
  index: IndexFile | undefined,
): PlannedFile[] {
  const planned = new Map<string, PlannedFile>(files.map((file) => [file.path, file]));
  const isAbsent = new Set(absent);
  for (const { path, mode, id, stage, isSkipped } of index?.entries ?? []) {
    const listed = planned.get(path);
    if (stage !== 0 || mode === FOLDER || isAbsent.has(path) || !isSafePath(path) || (isSkipped && !listed))
      continue;
    if (listed) planned.set(path, listed.type === "file" && !listed.data ? { ...listed, blob: id } : listed);
    else if (mode === GITLINK) planned.set(path, { path, type: "directory", mode: usualModes.directory });
    else {
      const type = mode === SYMLINK ? "symlink" : "file";
      planned.set(path, {
        path,
        type,
        mode: usualModes[mode === EXECUTABLE ? "executable" : "file"],
        blob: id,
        isClean: true,
      });
    }
  }
  for (const path of planned.keys()) {
    const parent = posix.dirname(path);
    if (parent !== "." && !planned.has(parent))
      planned.set(parent, { path: parent, type: "directory", mode: usualModes.directory });
  }
  return [...planned.values()].sort(
    (a, b) => Number(b.type === "directory") - Number(a.type === "directory"),
  );
}

export class WorkTreeRestorer {
  /** How many files were written. */
  files = 0;
  /** Set by `write`. */
  index: IndexFile | undefined;
  planned: PlannedFile[] = [];
  readonly tree: SavedWorkTree;
  readonly gitDir: string;
  readonly top: string | undefined;
  readonly #job: Job;
  readonly #storedRepository: StoredRepository;
  readonly #layout: Layout;
  readonly #writer: FolderWriter;
  readonly #repository: Repository;

  /** `repository` is the part's, with its objects and refs in place. */
  constructor(
    job: Job,
    tree: SavedWorkTree,
    repository: Repository,
    {
      storedRepository,
      layout,
      writer,
    }: { storedRepository: StoredRepository; layout: Layout; writer: FolderWriter },
  ) {
    this.#job = job;
    this.tree = tree;
    this.#repository = repository;
    this.#storedRepository = storedRepository;
    this.#layout = layout;
    this.#writer = writer;
    this.gitDir = layout.ownGitDirOf(tree);
    this.top = layout.topOf(tree);
  }

  /** All but the index, which must wait until the links are made. */
  async write(): Promise<void> {
    const { tree, gitDir, top } = this;
    const { fs, hash } = this.#repository;
    const logs = new Map<string, Buffer>();
    for (const file of tree.gitFiles) {
      const ref = refOfLog(file.path);
      const content = contentOfFile(this.#storedRepository, file);
      if (linkStatusOf(fs, join(gitDir, file.path))?.isFile()) removeFile(fs, join(gitDir, file.path));
      if (ref) logs.set(ref, await collect(content));
      else await this.#writer.add(gitDir, file, content);
    }
    if (tree.name !== null && top && !tree.isGot) this.#link(top, logs);
    try {
      if (tree.index)
        this.index = parseIndexFile(await collect(this.#storedRepository.readData(tree.index)), hash);
    } catch (error) {
      throw error instanceof DamagedFile ? error : prefixDamage(error, "the snapshot's index cannot be read");
    }
    // A work tree may track files that lie in another. The first to come writes them.
    const isOwn = ({ path, type }: PlannedFile): boolean =>
      type === "directory" || !this.#writer.has(join(top as string, path));
    this.planned = top ? plannedFiles(tree, this.index).filter(isOwn) : [];
    const isOutermost = tree.isOutside && !tree.path?.includes("/");
    if (top && isOutermost)
      this.#job.findings.add(
        "restored-differently",
        tree.source ?? top,
        `the work tree ${tree.source} is now at ${this.#layout.final(top)}`,
      );
    if (top) this.#warnOfLinksToSource(top);
    this.#job.startPhase("Writing files", this.planned.length);
    for (const file of this.planned) {
      await this.#writeFile(top as string, file);
      this.#job.done++;
    }
    if (!tree.isGot || !top) return;
    this.index = undefined;
    const home = encodeText(`${this.#layout.final(this.#layout.root)}\n`);
    await this.#writer.add(top, { path: ".got/repository", type: "file", mode: 0o644 }, [home]);
  }

  /** Files that were not edited get `stat` data. Without it, `git merge --abort` would refuse to touch them. */
  writeIndex(): void {
    const { index, top } = this;
    const { fs, hash } = this.#repository;
    if (!index) return;
    const clean = new Set(this.planned.filter(({ isClean }) => isClean).map(({ path }) => path));
    const entries = index.entries.map((entry) => {
      const path = top && clean.has(entry.path) && join(top, entry.path);
      return path && !this.#writer.unwritten.has(path)
        ? { ...entry, stat: statFields(exactStatusOf(fs, path)) }
        : entry;
    });
    writeFileDurably(fs, join(this.gitDir, "index"), encodeIndexFile(entries, hash, index.extensions));
  }

  /** A link is restored as it was, so work behind it may change the source. */
  #warnOfLinksToSource(top: string): void {
    const layout = this.#layout;
    const sources = layout.workTrees.flatMap(({ source }) => source ?? []);
    const links = this.planned.filter(({ path, target }) => {
      const end = target && resolve(layout.final(dirname(join(top, path))), target);
      const isIn = (folder: string): boolean => pathBelow(folder, end as string) !== undefined;
      return end && !isIn(layout.final(layout.root)) && sources.some(isIn);
    });
    if (links.length > 0)
      this.#job.findings.add(
        "needs-attention",
        this.#layout.final(top),
        `these links lead into the source:${listed(links.map(({ path, target }) => `${layout.final(join(top, path))} -> ${target}`))}`,
      );
  }

  #link(top: string, logs: Map<string, Buffer>): void {
    const { gitDir, tree } = this;
    const { fs, hash, objects, refFormat, commonDir } = this.#repository;
    const final = this.#layout.final(top);
    for (const folder of [gitDir, top]) this.#writer.makeFolder(folder);
    const write = refFormat === "files" ? writeInitialFiles : writeInitialReftable;
    write(fs, gitDir, { hash, values: refValues(tree.refs), logs, peel: (id) => objects.peel(id) });
    removeFile(fs, join(gitDir, "packed-refs"));
    writeFileDurably(fs, join(gitDir, "commondir"), Buffer.from("../..\n"));
    // Before 2.48, Git takes a work tree for lost if this path is not a full one.
    writeFileDurably(fs, join(gitDir, "gitdir"), encodeText(`${slashed(final)}/.git\n`));
    const hasAnnex =
      statusOf(fs, join(commonDir, "annex")) && tree.gitFiles.some(({ path }) => path === "annex");
    pointAtGitFolder(fs, top, gitDir, Boolean(hasAnnex));
  }

  async #writeFile(top: string, file: PlannedFile): Promise<void> {
    const { objects } = this.#repository;
    const { blob, type, crlf } = file;
    const path = join(top, file.path);
    if (blob && !objects.isListed(Buffer.from(blob, "hex")))
      return this.#writer.note(path, `its blob ${blob} is not in the snapshot`);
    const whole = blob && (crlf || type === "symlink") ? readAs(objects, blob, BLOB).data : undefined;
    let content: Blocks = contentOfFile(this.#storedRepository, file);
    if (blob)
      content = whole ? [withCrlf(whole, "text")] : (objects.open(Buffer.from(blob, "hex"))?.blocks ?? []);
    await this.#writer.add(top, whole && !crlf ? { ...file, target: decodeText(whole) } : file, content);
    if (type === "directory" || this.#writer.unwritten.has(path)) return;
    this.files++;
    const earlier = Date.now() / 1000 - BACKDATE_SECONDS;
    if (type === "file") this.#job.fs.utimesSync(systemPath(path), earlier, earlier);
  }
}
