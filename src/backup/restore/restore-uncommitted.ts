/** Restores uncommitted work: each work tree's index, its files, and any merge or rebase that was under way. */
import { dirname, join, posix, resolve } from "node:path";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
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
import { collect } from "../../store/backends/store.js";
import { type SavedWorkTree, uncommittedSchema, type WorkFile } from "../../store/records/file-lists.js";
import { refValues, type State } from "../../store/records/state.js";
import { DamagedFile, type StoredRepository } from "../../store/repositories/stored-repository.js";
import { kindOfFile } from "../save/files/file-kinds.js";
import { contentOfFile, refOfLog } from "./extract-files.js";
import type { Blocks, FolderWriter } from "./folder-writer.js";
import type { Layout } from "./layout.js";
import { pointAtGitFolder, writeNewRefs } from "./restore-work-tree.js";

/**
 * Reads a snapshot's list of work trees. Refuses paths that no backup would write, as a forged list could overwrite
 * other files.
 */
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

/** A file to write in a work tree. A file without `data` gets its content from the Git object `blob`. */
export interface PlannedFile extends WorkFile {
  blob?: string;
}

/**
 * Lists all that a saved work tree holds, folders first: the files that were saved, and the index's unedited files.
 */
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

/** Where a restore reads from and writes to. */
export interface RestoreContext {
  job: Job;
  storedRepository: StoredRepository;
  layout: Layout;
  writer: FolderWriter;
}

/** A work tree that has come back with its uncommitted work. */
export interface RestoredWork {
  tree: SavedWorkTree;
  /** The folder of the work tree's HEAD and index. */
  gitDir: string;
  /** The folder of the work tree's files. A bare repository that only has an index has no such folder. */
  top: string | undefined;
  hash: HashAlgorithm;
  /** The saved index, for `writeSavedIndex`. */
  index: IndexFile | undefined;
  planned: PlannedFile[];
  /** How many files and symlinks were written. */
  files: number;
}

/**
 * Writes all of a saved work tree except its index: call `writeSavedIndex` once `FolderWriter.finish` has made the
 * symlinks. `repository` is the work tree's repository, whose objects and refs must have been restored already.
 */
export async function restoreUncommitted(
  context: RestoreContext,
  tree: SavedWorkTree,
  repository: Repository,
): Promise<RestoredWork> {
  const { job, storedRepository, layout, writer } = context;
  const { fs, hash } = repository;
  const gitDir = layout.ownGitDirOf(tree);
  const top = layout.topOf(tree);
  const logs = new Map<string, Buffer>();
  for (const file of tree.gitFiles) {
    const ref = refOfLog(file.path);
    const content = contentOfFile(storedRepository, file);
    if (linkStatusOf(fs, join(gitDir, file.path))?.isFile()) removeFile(fs, join(gitDir, file.path));
    if (ref) logs.set(ref, await collect(content));
    else await writer.add(gitDir, file, content);
  }
  if (tree.name !== null && top && !tree.isGot) addLinkedWorkTree(context, tree, repository, top, logs);
  const index = await readSavedIndex(storedRepository, tree, hash).catch((error) => {
    throw error instanceof DamagedFile ? error : prefixDamage(error, "the snapshot's index cannot be read");
  });
  // Two work trees may track the same file, if one lies inside the other. The first work tree writes the file.
  const isOwn = ({ path, type }: PlannedFile): boolean =>
    type === "directory" || !writer.has(join(top as string, path));
  const planned = top ? plannedFiles(tree, index).filter(isOwn) : [];
  const isOutermost = tree.isOutside && !tree.path?.includes("/");
  if (top && isOutermost)
    job.findings.add(
      "restored-differently",
      tree.source ?? top,
      `the work tree ${tree.source} is now at ${layout.finalPathOf(top)}`,
    );
  if (top) warnOfLinksToSource(context, top, planned);
  job.startPhase("Writing files", planned.length);
  let files = 0;
  for (const file of planned) {
    await writeFile(context, repository, top as string, file);
    if (file.type !== "directory" && !writer.unwritten.has(join(top as string, file.path))) files++;
    job.done++;
  }
  if (!tree.isGot || !top) return { tree, gitDir, top, hash, index, planned, files };
  const home = encodeText(`${layout.finalPathOf(layout.root)}\n`);
  await writer.add(top, { path: ".got/repository", type: "file", mode: 0o644 }, [home]);
  return { tree, gitDir, top, hash, index: undefined, planned, files };
}

export async function readSavedIndex(
  storedRepository: StoredRepository,
  tree: SavedWorkTree | undefined,
  hash: HashAlgorithm,
): Promise<IndexFile | undefined> {
  return tree?.index ? parseIndexFile(await collect(storedRepository.readData(tree.index)), hash) : undefined;
}

/**
 * Writes the index with `stat` data for the unedited files, as `git merge --abort` refuses to run without that data.
 */
export function writeSavedIndex(
  { job: { fs }, writer }: RestoreContext,
  { gitDir, top, hash, index, planned }: RestoredWork,
): void {
  if (!index) return;
  const clean = new Set(planned.filter(({ isClean }) => isClean).map(({ path }) => path));
  const entries = index.entries.map((entry) => {
    const path = top && clean.has(entry.path) && join(top, entry.path);
    return path && !writer.unwritten.has(path)
      ? { ...entry, stat: statFields(exactStatusOf(fs, path)) }
      : entry;
  });
  writeFileDurably(fs, join(gitDir, "index"), encodeIndexFile(entries, hash, index.extensions));
}

/**
 * Warns of symlinks that point into the original repository. A symlink keeps its saved target, so an edit through it
 * would change the original.
 */
function warnOfLinksToSource({ job, layout }: RestoreContext, top: string, planned: PlannedFile[]): void {
  const sources = layout.workTrees.flatMap(({ source }) => source ?? []);
  const links = planned.filter(({ path, target }) => {
    const end = target && resolve(layout.finalPathOf(dirname(join(top, path))), target);
    const isIn = (folder: string): boolean => pathBelow(folder, end as string) !== undefined;
    return end && !isIn(layout.finalPathOf(layout.root)) && sources.some(isIn);
  });
  if (links.length > 0)
    job.findings.add(
      "needs-attention",
      layout.finalPathOf(top),
      `these links lead into the source:${listed(links.map(({ path, target }) => `${layout.finalPathOf(join(top, path))} -> ${target}`))}`,
    );
}

/** Writes what `git worktree add` would: the work tree's own refs, and the files that tie it to the repository. */
function addLinkedWorkTree(
  { layout, writer }: RestoreContext,
  tree: SavedWorkTree,
  repository: Repository,
  top: string,
  logs: Map<string, Buffer>,
): void {
  const { fs, commonDir } = repository;
  const gitDir = layout.ownGitDirOf(tree);
  for (const folder of [gitDir, top]) writer.makeFolder(folder);
  writeNewRefs(repository, gitDir, refValues(tree.refs), logs);
  removeFile(fs, join(gitDir, "packed-refs"));
  writeFileDurably(fs, join(gitDir, "commondir"), Buffer.from("../..\n"));
  // Git before 2.48 takes a work tree for deleted unless the path in `gitdir` is absolute.
  writeFileDurably(fs, join(gitDir, "gitdir"), encodeText(`${slashed(layout.finalPathOf(top))}/.git\n`));
  const hasAnnex =
    statusOf(fs, join(commonDir, "annex")) && tree.gitFiles.some(({ path }) => path === "annex");
  pointAtGitFolder(fs, top, gitDir, Boolean(hasAnnex));
}

async function writeFile(
  { job, storedRepository, writer }: RestoreContext,
  { objects }: Repository,
  top: string,
  file: PlannedFile,
): Promise<void> {
  const { blob, type, crlf } = file;
  const path = join(top, file.path);
  if (blob && !objects.isListed(Buffer.from(blob, "hex")))
    return writer.reportUnwritten(path, `its blob ${blob} is not in the snapshot`);
  const whole = blob && (crlf || type === "symlink") ? readAs(objects, blob, BLOB).data : undefined;
  let content: Blocks = contentOfFile(storedRepository, file);
  if (blob)
    content = whole ? [withCrlf(whole, "text")] : (objects.open(Buffer.from(blob, "hex"))?.blocks ?? []);
  await writer.add(top, whole && !crlf ? { ...file, target: decodeText(whole) } : file, content);
  const earlier = Date.now() / 1000 - BACKDATE_SECONDS;
  if (type === "file" && !writer.unwritten.has(path)) job.fs.utimesSync(systemPath(path), earlier, earlier);
}
