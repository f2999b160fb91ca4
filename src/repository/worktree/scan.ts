/** Finds the files of a work tree: the tracked ones, and the others that are not ignored. */
import { join, sep } from "node:path";
import { hasCode } from "../../base/core/errors.js";
import { type ExactStatus, exactStatusOf, typeOfFile } from "../../base/fs/exact-status.js";
import {
  type FileStatus,
  ifPresent,
  linkStatusOf,
  listFolder,
  unlessItFails,
} from "../../base/fs/file-system.js";
import { isPlainName } from "../../base/fs/safe-paths.js";
import { folded } from "../../format/refs/names.js";
import { AttributeRules } from "../checkout/attributes.js";
import type { IndexEntry } from "../checkout/index-file.js";
import { readRulesFile } from "../config/config-sources.js";
import { repositoryAt } from "../gitdir/discovery.js";
import { FOLDER, GITLINK } from "../objects/trees.js";
import { IgnoreRules } from "./ignore.js";
import type { WorkTree } from "./work-tree.js";

interface Found {
  /** The path relative to the top of the work tree, with forward slashes. */
  path: string;
  /** The path's entry in the index. For a path in conflict, this is one of its several entries. */
  entry: IndexEntry | undefined;
}

export interface FoundFile extends Found {
  /** A `repository` is a folder with a `.git` of its own. */
  type: "file" | "symlink" | "directory" | "repository" | "other";
  fullPath: string;
  status: ExactStatus;
  rules: AttributeRules;
}

/** A tracked path that is missing from the disk, or a path that gitbale has no permission to read. */
export interface LackingFile extends Found {
  type: "absent" | "unreadable";
}

/** The names in one folder that the index tracks, each with its index entry or the tracked names below it. */
type Tracked = Map<string, { entry?: IndexEntry; below?: Tracked }>;

/** Whether the repository's config hides untracked files, as is usual when the work tree is a whole home folder. */
export function hidesUntracked({ repository }: WorkTree): boolean {
  return repository.localConfig.isOn("status.showuntrackedfiles") === false;
}

/**
 * Yields a work tree's tracked paths, and its untracked paths that are not ignored. Each folder comes before its
 * content. An untracked path also counts as ignored if `isLeftOut` accepts it. As in Git, an untracked folder is left
 * out if all its content is ignored: a `.jj` or `.venv` that was restored as an empty folder would look broken to its
 * program.
 */
export function* scanWorkTree(
  tree: WorkTree,
  top: string,
  isLeftOut: (fullPath: string) => boolean,
): Generator<FoundFile | LackingFile> {
  const { repository } = tree;
  const { fs } = repository;
  const start = join(top, "/");
  const namesIn = (path: string): Names => unlessForbidden(() => listFolder(fs, path));
  /** Returns a file's status. If the folder's listing `names` is known and lacks the name, the disk is not asked. */
  const statusIn = (folder: string, names: Names | undefined, name: string): FileStatus | undefined =>
    Array.isArray(names) && !names.includes(name)
      ? undefined
      : unlessItFails(() => linkStatusOf(fs, join(folder, name)));

  /**
   * Scans one folder. `outer` holds the ignore rules of the folders above, and `listed` the folder's listing. Both are
   * undefined for an ignored folder, in which only tracked files are visited.
   */
  function* visit(
    folder: string,
    tracked: Tracked,
    inherited: AttributeRules,
    outer: IgnoreRules | undefined,
    listed: Names | undefined,
  ): Generator<FoundFile | LackingFile> {
    // As in Git, a `.gitattributes` or `.gitignore` that is a symbolic link is not read.
    const rulesIn = (name: string): string =>
      statusIn(start + folder, listed, name)?.isFile() ? readRulesFile(fs, start + folder + name) : "";
    const [ownRules, ownIgnores] = [rulesIn(".gitattributes"), outer && rulesIn(".gitignore")];
    const rules = ownRules ? inherited.with(ownRules, folder) : inherited;
    const ignores = ownIgnores ? outer?.with(ownIgnores, folder) : outer;
    if (listed === FORBIDDEN)
      yield { type: "unreadable", path: folder.slice(0, -1) || ".", entry: undefined };
    const unknown = Array.isArray(listed)
      ? listed.filter((name) => name !== ".git" && !tracked.has(name))
      : [];
    // Where the disk ignores case or Unicode form, it may list a tracked name in another spelling.
    const spellings = new Set(unknown.length > 0 ? (listed as string[]) : []);
    const respelled = new Set(
      (unknown.length > 0 ? [...tracked.keys()] : [])
        .filter((name) => !spellings.has(name) && statusIn(start + folder, undefined, name))
        .map(folded),
    );
    const untracked = respelled.size > 0 ? unknown.filter((name) => !respelled.has(folded(name))) : unknown;
    for (const name of [...tracked.keys(), ...untracked].filter(isPlainName).sort()) {
      const { entry, below } = tracked.get(name) ?? {};
      const path = folder + name;
      const fullPath = sep === "/" ? start + path : join(top, path);
      const status = unlessForbidden(() => ifPresent(() => exactStatusOf(fs, fullPath)));
      if (status === FORBIDDEN) {
        if (entry || below || !ignores?.ignores(path, false)) yield { type: "unreadable", path, entry };
        continue;
      }
      const type = status && typeOfFile(status);
      const isIgnored = (): boolean =>
        !ignores || ignores.ignores(path, type === "directory") || isLeftOut(fullPath);
      if (entry && (!status || (type === "directory") !== (entry.mode === GITLINK)))
        yield { type: "absent", path, entry };
      if (below && type !== "directory") yield* absentBelow(`${path}/`, below);
      if (!status || !type) continue;
      const found = { path, entry, fullPath, status, rules };
      if (type !== "directory") {
        if (entry || !isIgnored()) yield { ...found, type };
        continue;
      }
      const isTracked = below !== undefined || entry?.mode === GITLINK;
      const isShown = !isIgnored();
      if (!isTracked && !isShown) continue;
      const names = isShown ? namesIn(fullPath) : undefined;
      const isRepository =
        statusIn(fullPath, names, ".git") && unlessItFails(() => repositoryAt(fs, fullPath));
      if (isRepository) yield { ...found, type: "repository" };
      if (isRepository && !below) continue;
      const content = visit(`${path}/`, below ?? new Map(), rules, isShown ? ignores : undefined, names);
      const first = content.next();
      if (first.done && !isTracked && Array.isArray(names) && names.length > 0) continue;
      yield { ...found, type };
      if (!first.done) yield first.value;
      yield* content;
    }
  }
  const ignores = hidesUntracked(tree) ? undefined : IgnoreRules.of(repository);
  yield* visit(
    "",
    trackedNames(tree.index?.entries ?? []),
    AttributeRules.of(repository),
    ignores,
    ignores && namesIn(top),
  );
}

const FORBIDDEN = Symbol();

type Names = string[] | typeof FORBIDDEN;

function unlessForbidden<T>(action: () => T): T | typeof FORBIDDEN {
  try {
    return action();
  } catch (error) {
    if (hasCode(error, "EACCES", "EPERM", "ENAMETOOLONG")) return FORBIDDEN;
    throw error;
  }
}

function* absentBelow(folder: string, tracked: Tracked): Generator<LackingFile> {
  for (const [name, { entry, below }] of tracked) {
    if (entry) yield { type: "absent", path: folder + name, entry };
    if (below) yield* absentBelow(`${folder}${name}/`, below);
  }
}

function trackedNames(entries: IndexEntry[]): Tracked {
  const top: Tracked = new Map();
  for (const entry of entries.filter(({ mode }) => mode !== FOLDER)) {
    const names = entry.path.split("/");
    let folder = top;
    for (const [depth, name] of names.entries()) {
      const node = folder.get(name) ?? {};
      folder.set(name, node);
      if (depth === names.length - 1) node.entry = entry;
      else folder = node.below ??= new Map();
    }
  }
  return top;
}
