import { basename, join, posix } from "node:path";
import { type HashAlgorithm, hashNamed } from "../../base/bytes/hash.js";
import { damaged, listed } from "../../base/core/errors.js";
import { setMode } from "../../base/durable/durable.js";
import { removeFile, statusOf } from "../../base/fs/file-system.js";
import { pathBelow } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import { looseFlag, type OptionsOf } from "../../base/jobs/options.js";
import type { EntryTable } from "../../format/indexer/entry-table.js";
import { resolveRef, symbolic } from "../../format/refs/ref-store.js";
import { layOutBareRepository } from "../../repository/gitdir/create.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { shareAll } from "../../repository/gitdir/sharing.js";
import { GITLINK } from "../../repository/objects/trees.js";
import { collect } from "../../store/backends/store.js";
import { ANNEXED } from "../../store/records/file-lists.js";
import type { Manifest, Part } from "../../store/records/manifest.js";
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
import { dropUnreachable } from "./drop-unreachable.js";
import { readGitFiles } from "./extract-files.js";
import { FolderWriter } from "./folder-writer.js";
import { Layout } from "./layout.js";
import { RestoredConfig } from "./restore-config.js";
import { restoreBundles, restoreLfs } from "./restore-objects.js";
import {
  type RestoreContext,
  type RestoredWork,
  readWorkTrees,
  restoreUncommitted,
  writeSavedIndex,
} from "./restore-uncommitted.js";
import {
  type CheckedOut,
  checkOutHead,
  pointAtGitFolder,
  writeIndexOfHead,
  writeNewRefs,
} from "./restore-work-tree.js";

export const REBUILD_OPTIONS = {
  /** Makes a bare repository even if the source had a work tree. */
  bare: looseFlag,
  /** Leaves out the uncommitted work that the snapshot has. */
  committed: looseFlag,
  /** Leaves out hooks, config and the other files of the Git folder, which could run programs. */
  objectsOnly: looseFlag,
};

export interface RebuildOptions extends OptionsOf<typeof REBUILD_OPTIONS> {
  /** @internal The real path that the folder will be moved to. A drill gives none, as its folder is thrown away. */
  finalPath?: string;
  /**
   * @internal The restore adds each verified pack's entries to this map, keyed by the pack's checksum, so that a drill
   * hashes no pack twice.
   */
  provenPacks?: Map<string, EntryTable>;
}

/** What `rebuild` has written. */
export interface Rebuilt {
  state: State;
  layout: Layout;
  objects: number;
  /**
   * The ids of the restored LFS files, with one list for the main repository and for each submodule, as in
   * `state.parts`.
   */
  lfsIds: string[][];
  /** The work trees that are plain checkouts of HEAD. */
  checkouts: CheckedOut[];
  /** The work trees that came back with their uncommitted work. */
  uncommitted: RestoredWork[];
  /** For each config file, the settings whose values may differ from the snapshot's. */
  changedKeys: ReadonlyMap<string, ReadonlySet<string>>;
  /** The full paths of the files that could not be written as they were saved. */
  unwritten: ReadonlySet<string>;
}

interface PartContext extends RestoreContext, ExtractedFiles {
  state: State;
  config: RestoredConfig;
  options: RebuildOptions;
  /**
   * The folders in which a checkout is allowed, relative to the main work tree: the top folder, and the empty submodule
   * folders that checkouts have made so far. This keeps a forged snapshot from checking a submodule out over other
   * files.
   */
  emptyFolders: Set<string>;
}

interface ExtractedFiles {
  /**
   * The reflogs of the main repository and of each submodule, by ref name. The reflogs are written later, with the
   * refs.
   */
  logs: Map<PartState, Map<string, Buffer>>;
  /** The path of each annexed file, by `GIT_FOLDER/ANNEX_KEY`. */
  annexed: Map<string, string>;
}

/** Builds a snapshot's repository in `root`, an empty folder that no other program sees yet. */
export async function rebuild(
  job: Job,
  storedRepository: StoredRepository,
  manifest: Manifest,
  root: string,
  options: RebuildOptions,
): Promise<Rebuilt> {
  const state = await storedRepository.readState(manifest);
  const { bare, objectsOnly, committed, finalPath = root } = options;
  const withUncommitted = !committed && !objectsOnly && !(bare && state.parts[0].workTree !== null);
  if (state.uncommitted && !withUncommitted && !committed)
    job.findings.add(
      "not-restored",
      "uncommitted work",
      `the snapshot has uncommitted work, which ${objectsOnly ? "--objects-only" : "--bare"} leaves out`,
    );
  const workTrees = withUncommitted ? await readWorkTrees(storedRepository, state) : [];
  const layout = new Layout(root, finalPath, bare || state.parts[0].workTree === null, workTrees);
  job.findings.adopt(lossesIn(state));
  for (const [i, part] of state.parts.entries()) {
    const hash = hashNamed(manifest.parts[i].hash) as HashAlgorithm;
    layOutBareRepository(job.fs, layout.gitDirOf(part), { hash, filter: part.filter });
  }
  // The Git folders get their modes before anything is written into them, so that other users can never read a private
  // repository.
  for (const part of state.parts) setFolderMode(job, layout.gitDirOf(part), part.mode);
  if (!layout.isBare) setFolderMode(job, root, state.parts[0].workTreeMode);

  const writer = new FolderWriter(job, root);
  const target = { job, storedRepository, layout, writer };
  const extracted = await extractGitFiles(target, manifest, state, objectsOnly);
  const config = new RestoredConfig(job, layout, state, manifest.source);
  const context = { ...target, ...extracted, state, config, options, emptyFolders: new Set([""]) };
  const parts: (RestoredObjects & RestoredFiles)[] = [];
  for (const [i, part] of state.parts.entries()) {
    const pinned = parts.flatMap(({ gitlinks }) => gitlinks);
    const objects = await restoreObjects(context, manifest.parts[i], part, pinned);
    parts.push({ ...objects, ...(await restoreRefsAndFiles(context, manifest.parts[i], part)) });
  }
  await writer.finish(layout.gitDir);
  const uncommitted = parts.flatMap((part) => part.uncommitted);
  for (const work of uncommitted) writeSavedIndex(target, work);

  job.findings.addSkipped("not-written", writer.skipped);
  config.warn();
  warnOfDifferences(context);
  return {
    state,
    layout,
    objects: parts.reduce((total, { objects }) => total + objects, 0),
    lfsIds: parts.map(({ lfsIds }) => lfsIds),
    checkouts: parts.flatMap(({ checkedOut }) => checkedOut ?? []),
    uncommitted,
    changedKeys: config.changed,
    unwritten: writer.unwritten,
  };
}

function setFolderMode({ fs }: Job, folder: string, mode: number | null): void {
  if (mode !== null) setMode(fs, folder, (mode & 0o3777) | 0o700);
}

/**
 * Writes the config, hooks and other files in the Git folders of the main repository and its submodules. With
 * `objectsOnly`, only annexed files are written.
 */
async function extractGitFiles(
  { job, storedRepository, layout, writer }: RestoreContext,
  manifest: Manifest,
  state: State,
  objectsOnly: boolean | undefined,
): Promise<ExtractedFiles> {
  const logs = new Map(state.parts.map((part) => [part, new Map<string, Buffer>()]));
  const annexed = new Map<string, string>();
  // The archive's hash is checked first, so that no file of a damaged archive is written.
  const damage = await storedRepository.examine(manifest.files);
  if (damage) throw damage;
  await readGitFiles(storedRepository, manifest, state, async (file, content) => {
    const { part, path, type, logOf } = file;
    const gitDir = layout.gitDirOf(part);
    const isAnnexed = path.startsWith(ANNEXED) && type === "file";
    if (logOf) logs.get(part)?.set(logOf, await collect(content));
    if (logOf || (objectsOnly && !isAnnexed)) return;
    if (path === "config") removeFile(job.fs, join(gitDir, path));
    if (isAnnexed) annexed.set(join(gitDir, basename(path)), join(gitDir, path));
    await writer.add(gitDir, file, content);
  });
  return { logs, annexed };
}

interface RestoredObjects {
  objects: number;
  lfsIds: string[];
  /** The submodule commits that the restored history points to. */
  gitlinks: string[];
}

/**
 * Restores the packs and LFS files of one part: the main repository or a submodule. `pinned` are the submodule commits
 * named in the history of the repositories restored so far.
 */
async function restoreObjects(
  { job, storedRepository, layout, state, options }: PartContext,
  stored: Part,
  part: PartState,
  pinned: string[],
): Promise<RestoredObjects> {
  const gitDir = layout.gitDirOf(part);
  const staged = layout.workTrees.length > 0 ? (part.staged ?? []) : [];
  const tips = [...idsOfRefs(part.refs), ...part.held, ...staged];
  const chain = await restoreBundles(job, storedRepository, stored, part, gitDir, tips, options.provenPacks);
  const dropped = await dropUnreachable(job, gitDir, {
    tips,
    pinned,
    bundled: chain.bundled,
    hasSubmodules: state.parts.some(({ path }) => path.startsWith(posix.join(part.path, "modules/"))),
    hasLfs: stored.lfs !== null,
    isPartial: part.filter !== null,
  });
  const lfsIds = await restoreLfs(job, storedRepository, stored, part, gitDir, dropped.lfsIds);
  return { objects: chain.objects - dropped.objects, lfsIds, gitlinks: dropped.gitlinks };
}

interface RestoredFiles {
  checkedOut: CheckedOut | undefined;
  uncommitted: RestoredWork[];
}

/**
 * Adjusts the config of the main repository or a submodule, and writes its refs and work trees. Its objects must have
 * been restored already.
 */
async function restoreRefsAndFiles(
  context: PartContext,
  stored: Part,
  part: PartState,
): Promise<RestoredFiles> {
  const { job, layout, writer, config, emptyFolders } = context;
  const { fs } = job;
  const gitDir = layout.gitDirOf(part);
  const trees = layout.workTrees.filter((tree) => tree.part === part.path);
  const own = trees.find(({ name }) => name === null);
  const savedTop = own && layout.topOf(own);
  const hasFolder = !layout.isBare && part.workTree !== null && emptyFolders.delete(part.workTree);
  const top = savedTop ?? (hasFolder ? join(layout.root, part.workTree as string) : undefined);
  for (const tree of trees) {
    const folder = layout.topOf(tree);
    if (!folder) continue;
    writer.makeFolder(folder);
    setFolderMode(job, folder, tree.mode);
  }
  const hasAnnex = statusOf(fs, join(gitDir, "annex")) !== undefined;
  const needsCoreWorktree = part.path && top && !pointAtGitFolder(fs, top, gitDir, hasAnnex);
  config.adjustPart(part, needsCoreWorktree ? top : undefined);
  const repository = writeRefs(context, stored, part, own?.refs ?? []);

  const head = resolveRef(refValues(part.refs), "HEAD");
  let checkedOut: CheckedOut | undefined;
  if (head && top && !savedTop) {
    const label = (path: string): string => posix.join(part.workTree ?? "", path);
    const finalPath = context.options.finalPath && layout.finalPathOf(top);
    const findAnnexed = (key: string): string | undefined => context.annexed.get(join(gitDir, key));
    checkedOut = await checkOutHead(job, repository, { head, top, finalPath, label, findAnnexed });
    for (const { mode, path } of checkedOut.checkout.entries)
      if (mode === GITLINK) emptyFolders.add(label(path));
  } else if (head && !top && !part.path && (part.hasIndex || config.keepsWorkTree))
    writeIndexOfHead(repository, head);
  shareAll(fs, repository.config, gitDir);

  const uncommitted: RestoredWork[] = [];
  for (const tree of trees) {
    uncommitted.push(await restoreUncommitted(context, tree, repository));
    if (tree.name !== null && !tree.isGot) config.adjustLinked(part, layout.ownGitDirOf(tree));
  }
  repository.objects.close();
  return { checkedOut, uncommitted };
}

/** Writes the refs and reflogs of the main repository or a submodule, and returns it as an open `Repository`. */
function writeRefs(
  { job, layout, logs }: PartContext,
  { hash }: Part,
  part: PartState,
  workTreeRefs: SavedRef[],
): Repository {
  const gitDir = layout.gitDirOf(part);
  const repository = new Repository(job, { gitDir, commonDir: gitDir });
  if (repository.hash.name !== hash)
    throw damaged(`the snapshot's config is for ${repository.hash.name}, and its objects are ${hash}`);
  const values = refValues([...workTreeRefs, ...part.refs]);
  if (!values.has("HEAD")) {
    const branch = [...values.keys()].find((name) => name.startsWith("refs/heads/"));
    values.set("HEAD", symbolic(branch ?? "refs/heads/main"));
  }
  writeNewRefs(repository, gitDir, values, logs.get(part) ?? new Map());
  const rebuilt = layout.workTrees.filter((tree) => tree.part === part.path && !tree.isGot);
  const named = new Set([...values.values(), ...rebuilt.flatMap(({ refs }) => idsOfRefs(refs))]);
  for (const { name, id } of part.otherHeads.filter((head) => !named.has(head.id))) {
    job.findings.add(
      "not-restored",
      name,
      `other work trees are not rebuilt. ${name} was at ${id}, which is here; a branch keeps it`,
      { id, remedy: ["git", "-C", layout.finalPathOf(gitDir), "branch", `kept-${id.slice(0, 8)}`, id] },
    );
  }
  return repository;
}

/** Reports what the backup left out on purpose, and what comes back in another form than the source had. */
function warnOfDifferences({ job, state, layout, options }: PartContext): void {
  job.findings.adopt(leftOutOf(state));
  const apart = state.parts
    .map((part) => pathBelow(layout.gitDir, layout.gitDirOf(part)) as string)
    .filter((path) => path.includes(`modules/${OTHER_WORK_TREES}/`));
  if (apart.length > 0)
    job.findings.add(
      "restored-differently",
      "submodules",
      `other work trees had their own clones of submodules. Fetch from these in the Git folder to get their commits:${listed(apart)}`,
    );
  const copies = state.parts.flatMap(({ path: part, copiedLinks = [] }) =>
    copiedLinks.map(({ path, target }) => `${posix.join(part, path)} -> ${target}`),
  );
  if (copies.length > 0 && !options.objectsOnly)
    job.findings.add(
      "restored-differently",
      "links",
      `these links led out of the Git folder, and come back as copies of their targets:${listed(copies)}`,
    );
}
