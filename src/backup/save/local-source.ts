/** Reads, once, all that a snapshot will say about a repository and its submodules. */

import { basename, join } from "node:path";
import { compareText, decodeText, encodeText } from "../../base/core/byte-text.js";
import { hasCode } from "../../base/core/errors.js";
import { listFolder, readBlocks, statusOf } from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";
import { isSafePath } from "../../base/fs/safe-paths.js";
import type { Job } from "../../base/jobs/job.js";
import { parseConfig } from "../../format/config/config-syntax.js";
import { BLOB, COMMIT } from "../../format/object/types.js";
import { isListedRef } from "../../format/refs/names.js";
import { type RefSnapshot, resolveRef, type SkippedRef } from "../../format/refs/ref-store.js";
import { gitFolderAt, type RepositoryPaths, repositoryAt } from "../../repository/gitdir/discovery.js";
import { findLfsFile, lfsFolders, lfsIdsIn } from "../../repository/gitdir/lfs.js";
import { Repository } from "../../repository/gitdir/repository.js";
import { GITLINK, readAs, readTree, type TreeEntry, treeOfCommit } from "../../repository/objects/trees.js";
import { listFiles } from "../../repository/objects/whole-trees.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { heldObjects } from "../../repository/walk/held-objects.js";
import { findUncommitted } from "../../repository/worktree/uncommitted.js";
import { sha256 } from "../../store/records/manifest.js";
import { type PartState, refValues, savedRef } from "../../store/records/state.js";
import { archiveGitFiles } from "./files/git-files.js";
import { LocalObjects } from "./local-objects.js";
import type { Source, SourceLfs, SourcePart } from "./source.js";

const READS_FOR_A_STEADY_VIEW = 5;

const GITS_OWN_NOTE = /_HEAD$|^(AUTO_MERGE|MERGE_|BISECT_|NOTES_MERGE_)/;

export function originOf(job: Job, { commonDir }: RepositoryPaths): string {
  return sha256(encodeText(realPathFrom(job.fs, commonDir, ".") ?? commonDir));
}

export async function readLocalSource(job: Job, paths: RepositoryPaths): Promise<Source> {
  const reader = new PartReader(job);
  await reader.read(paths);
  return { origin: originOf(job, paths), parts: reader.parts, skipped: reader.skipped };
}

class PartReader {
  readonly parts: SourcePart[] = [];
  readonly skipped: SkippedRef[] = [];
  readonly #job: Job;

  constructor(job: Job) {
    this.#job = job;
  }

  /** `workTree` is where the part's files lie below the main work tree. */
  async read(paths: RepositoryPaths, path = "", workTree: string | null = ""): Promise<SourcePart> {
    const repository = new Repository(this.#job, paths);
    const { refs, logs } = steadyView(repository);
    const held = heldObjects(repository);
    const label = (name: string): string => (path ? `${path}/${name}` : name);
    for (const { name, reason } of refs.broken) this.skipped.push({ name: label(name), reason });
    for (const [name, id] of refs.rootRefs)
      if (!GITS_OWN_NOTE.test(name) && !statusOf(repository.fs, join(repository.commonDir, name)))
        this.#job.warn(`${label(name)} lies outside refs/, so ${id} is saved but not under that name`);
    const otherHeads: PartState["otherHeads"] = [];
    for (const other of repository.workTrees().filter(({ gitDir }) => gitDir !== repository.gitDir)) {
      const name =
        other.gitDir === repository.commonDir
          ? "main-worktree/HEAD"
          : `worktrees/${basename(other.gitDir)}/HEAD`;
      const id = resolveRef(other.refs.values, "HEAD");
      if (id) otherHeads.push({ name, id });
      for (const { reason } of other.refs.broken.filter((broken) => broken.name === "HEAD"))
        this.skipped.push({ name: label(name), reason });
    }
    const modeOf = (folder: string | undefined): number | null => {
      const status = folder ? statusOf(repository.fs, folder) : undefined;
      return status ? status.mode & 0o7777 : null;
    };
    const isBare = repository.isBare && repository.gitDir === repository.commonDir;
    const filters = repository.partialFilters();
    const state: PartState = {
      path,
      workTree: isBare ? null : workTree,
      mode: modeOf(repository.commonDir),
      workTreeMode: modeOf(repository.workTree),
      refFormat: repository.refFormat,
      refs: [...refs.values.keys()]
        .sort(compareText)
        .map((name) => savedRef(name, refs.values.get(name) as string)),
      held: [],
      otherHeads,
      ...shallowBoundary(repository),
      filter: filters ? (filters.find((filter) => /^[!-~]+$/.test(filter)) ?? "blob:none") : null,
    };
    const part: SourcePart = {
      label: repository.commonDir,
      hash: repository.hash.name,
      state,
      held,
      objects: new LocalObjects(this.#job, repository, state),
      lfs: lfsOf(repository),
      archiveFiles: (tar, report, keepsSecrets) =>
        archiveGitFiles(tar, { repository, state, logs }, report, keepsSecrets),
    };
    this.parts.push(part);
    await this.#readSubmodules(repository, state);
    return part;
  }

  async #readSubmodules(repository: Repository, state: PartState): Promise<void> {
    const { objects, workTree } = repository;
    const below = (name: string): string => `${state.path && `${state.path}/`}modules/${name}`;
    const head = resolveRef(refValues(state.refs), "HEAD");
    const tree = head && objects.isListed(Buffer.from(head, "hex")) ? treeOfCommit(objects, head) : undefined;
    const names = tree ? submoduleNames(repository, tree) : new Map<string, string>();
    const files: TreeEntry[] = tree && state.workTree !== null ? [...listFiles(objects, tree)] : [];
    if (state.workTree !== null) {
      const changed = await this.#job.run(findUncommitted(repository, files));
      if (changed)
        this.#job.warn(`${workTree} has uncommitted changes, such as in ${changed}; they are not saved`);
    } else if (names.size > 0 && !state.path) {
      this.#job.warn(
        `submodules are repositories of their own, and need their own backups: ${[...names.keys()].join(", ")}`,
      );
    }

    const stored = new Map(moduleFolders(repository, repository.gitDir));
    // Each work tree has its own clones of the submodules, which may hold commits that are nowhere else.
    for (const { gitDir } of repository.workTrees().filter((other) => other.gitDir !== repository.gitDir)) {
      for (const [name, paths] of moduleFolders(repository, gitDir))
        stored.set(`other-work-trees/${basename(gitDir).replace(/^\.git$/, "main")}/${name}`, paths);
    }
    const modules = files.filter(({ mode }) => mode === GITLINK);
    const allNames = modules.map(({ name: path }) => names.get(path) ?? path);
    for (const { name: path, id } of modules) {
      const name = folderOfModule(repository, names.get(path) ?? path, allNames);
      const place = state.workTree ? `${state.workTree}/${path}` : path;
      const checkedOut =
        workTree && isSafePath(path) && isSafePath(name)
          ? populated(repository, join(workTree, path))
          : undefined;
      const paths = checkedOut ?? stored.get(name);
      if (!paths || this.parts.some((part) => part.state.path === below(name))) {
        this.skipped.push({
          name: place,
          reason: `this submodule's repository is not here, so commit ${id} is not saved`,
        });
        continue;
      }
      stored.delete(name);
      const module = await this.read(paths, below(name), checkedOut ? place : null);
      module.held.set(id, {
        name: `the commit that ${place} is recorded at`,
        isFirm: true,
        isKeptByGit: false,
      });
    }
    for (const [name, paths] of stored) await this.read(paths, below(name), null);
  }
}

function lfsOf(repository: Repository): SourceLfs {
  return {
    list: () => lfsIdsIn(repository.fs, lfsFolders(repository)[0]),
    open(id) {
      const path = findLfsFile(repository, id);
      return path ? { label: path, blocks: readBlocks(repository.fs, path) } : undefined;
    },
  };
}

/** Refs and logs are separate reads, and a stash is both. */
function steadyView(repository: Repository): { refs: RefSnapshot; logs: Map<string, Buffer> } {
  let refs = repository.readRefsToSave();
  for (let reads = 1; ; reads++) {
    const logs = repository.refs.readLogs(isListedRef);
    if (logs.size === 0 || reads === READS_FOR_A_STEADY_VIEW) return { refs, logs };
    const before = refs.values;
    refs = repository.readRefsToSave();
    if (
      refs.values.size === before.size &&
      [...before].every(([name, value]) => refs.values.get(name) === value)
    )
      return { refs, logs };
  }
}

function shallowBoundary(repository: Repository): Pick<PartState, "shallow" | "cutParents"> {
  const commits = repository.shallowCommits();
  const shallow = Array.from({ length: commits.count }, (_, number) => commits.hex(number)).sort();
  const cutParents = new Set<string>();
  const history = new CommitHistory(repository.objects);
  for (const id of repository.objects.present(shallow)) {
    const commit = history.objects.meet(Buffer.from(id, "hex"), 0, COMMIT);
    for (let i = 0; history.read(commit) && i < history.parentCount(commit); i++)
      cutParents.add(history.objects.hex(history.parent(commit, i)));
  }
  return { shallow, cutParents: [...cutParents].sort() };
}

/** By path, as the tree's `.gitmodules` has them. */
function submoduleNames({ objects }: Repository, tree: string): Map<string, string> {
  const has = (id: string): boolean => objects.isListed(Buffer.from(id, "hex"));
  const file = has(tree)
    ? readTree(objects, tree).find(
        ({ name, mode, id }) => name === ".gitmodules" && mode >> 12 === 8 && has(id),
      )
    : undefined;
  const text = file ? decodeText(readAs(objects, file.id, BLOB).data) : "";
  const names = new Map<string, string>();
  try {
    for (const { key, value } of parseConfig(text, ".gitmodules")) {
      const name = /^submodule\.(.*)\.path$/s.exec(key)?.[1];
      if (name && value) names.set(value, name);
    }
  } catch (error) {
    // Then each submodule goes by its path.
    if (!hasCode(error, "DAMAGED")) throw error;
  }
  return names;
}

/** Where a submodule's Git folder belongs below `modules`. That is its name, unless it would lie inside another's. */
function folderOfModule({ localConfig: config }: Repository, name: string, allNames: string[]): string {
  const configured = config.isOn("extensions.submodulepathconfig")
    ? config.get(`submodule.${name}.gitdir`)
    : undefined;
  const folder = configured?.split("modules/").at(-1);
  if (folder && folder !== configured && isSafePath(folder)) return folder;
  return allNames.some((other) => name.startsWith(`${other}/`)) ? name.replaceAll("/", "%2f") : name;
}

/** The repositories below `modules`, by name. A name may have slashes. */
function* moduleFolders(
  { fs }: Pick<Repository, "fs">,
  gitDir: string,
  prefix = "",
): Generator<[string, RepositoryPaths]> {
  for (const entry of listFolder(fs, join(gitDir, "modules", prefix)).filter(isSafePath)) {
    const paths = gitFolderAt(fs, join(gitDir, "modules", prefix, entry));
    if (paths) yield [prefix + entry, paths];
    else yield* moduleFolders({ fs }, gitDir, `${prefix}${entry}/`);
  }
}

function populated({ fs }: Repository, folder: string): RepositoryPaths | undefined {
  try {
    return listFolder(fs, folder).includes(".git") ? repositoryAt(fs, folder) : undefined;
  } catch (error) {
    if (hasCode(error, "NOT_FOUND")) return undefined;
    throw error;
  }
}
