import { basename, join } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { KiB } from "../../base/core/limits.js";
import { type FileSystem, listFolder, readLines, statusOf } from "../../base/fs/file-system.js";
import { movesIn } from "../../format/refs/log-text.js";
import { isPerWorkTree } from "../../format/refs/names.js";
import { finalName, resolveRef } from "../../format/refs/ref-store.js";
import type { Repository } from "../gitdir/repository.js";
import { statusBehindLink } from "../refs/ref-folders.js";

/** The state files of a rebase in progress whose commits `git gc` keeps. */
const GITS_OPERATION_FILES = ["merge", "apply"].flatMap((kind) => [
  `rebase-${kind}/autostash`,
  `rebase-${kind}/orig-head`,
]);

/** More state files that name commits. Files such as ORIG_HEAD are not listed, but found by their upper-case names. */
const OPERATION_FILES = [
  "MERGE_HEAD",
  "sequencer/head",
  ...["onto", "squash-onto", "amend", "stopped-sha", "rewritten-list", "update-refs"].map(
    (name) => `rebase-merge/${name}`,
  ),
  ...["onto", "original-commit"].map((name) => `rebase-apply/${name}`),
];

/** The to-do lists of a rebase, cherry-pick or revert in progress. They name commits by abbreviated ids. */
const STEP_FILES = ["sequencer/todo", "rebase-merge/git-rebase-todo", "rebase-merge/done"];

const OPERATION_REFS = /^(CHERRY_PICK|REVERT)_HEAD$/;

function isSmallFile(fs: FileSystem, path: string): boolean {
  const status = statusBehindLink(fs, path);
  return status?.isFile() === true && status.size <= KiB;
}

/** Something other than a shared ref that names an object, such as a reflog or a work tree's `HEAD`. */
export interface Holder {
  /** The holder's name for messages, such as `worktrees/w/HEAD` or `the log of refs/stash`. */
  name: string;
  /** Whether the object must exist. False for reflogs and state files, which may name objects that Git has pruned. */
  mustExist: boolean;
  /** Whether `git gc` keeps everything that the object reaches. If not, missing objects below it are not damage. */
  isKeptByGit: boolean;
  /** Set if a merge, rebase or the like that is under way names the object. */
  isInOperation?: boolean;
}

/**
 * Returns the ids that something other than a shared ref names: per-work-tree refs, reflogs, and state files. The refs
 * that are named in `omitted`, and their reflogs, hold nothing.
 */
export function heldObjects(
  repository: Repository,
  omitted: ReadonlySet<string> = new Set(),
): Map<string, Holder> {
  const { fs, commonDir, environment } = repository;
  const held = new Map<string, Holder>();
  const hold = (
    text: string | undefined,
    name: string,
    { mustExist = false, isKeptByGit = false, isInOperation = false } = {},
  ): void => {
    if (!text || !isHexId(text, repository.hash) || /^0+$/.test(text)) return;
    const id = text.toLowerCase();
    const earlier = held.get(id);
    held.set(id, {
      name: earlier && (earlier.mustExist || (earlier.isKeptByGit && !mustExist)) ? earlier.name : name,
      mustExist: mustExist || earlier?.mustExist === true,
      isKeptByGit: isKeptByGit || earlier?.isKeptByGit === true,
      isInOperation: isInOperation || earlier?.isInOperation,
    });
  };
  const wordsIn = (path: string): string[] =>
    statusOf(fs, path)?.isFile() ? readLines(fs, path).flatMap((line) => line.split(/\s/)) : [];
  for (const { gitDir, refDir, isCurrent, isKnownToGit, store, refs } of repository.workTrees()) {
    const isMain = gitDir === commonDir;
    const prefix = isMain ? "" : `worktrees/${basename(gitDir)}/`;
    const isOmitted = (name: string): boolean => omitted.has(name) && (isCurrent || !isPerWorkTree(name));
    for (const [name, log] of store.readLogs((each) => isMain || isPerWorkTree(each))) {
      if (isOmitted(name)) continue;
      for (const [old, id] of movesIn(log)) {
        hold(old, `the log of ${prefix}${name}`, { isKeptByGit: isKnownToGit });
        hold(id, `the log of ${prefix}${name}`, {
          isKeptByGit: isKnownToGit,
          mustExist: name === "refs/stash",
        });
      }
    }
    // Find files such as ORIG_HEAD. A user may add refs of this kind too, such as DEPLOYED.
    for (const folder of new Set([gitDir, refDir])) {
      for (const name of listFolder(fs, folder))
        if (/^(?!(FETCH_)?HEAD$|.*MSG$)[A-Z_-]+$/.test(name) && isSmallFile(fs, join(folder, name)))
          for (const id of wordsIn(join(folder, name)))
            hold(id, prefix + name, { isInOperation: OPERATION_REFS.test(name) });
    }
    for (const file of [...GITS_OPERATION_FILES, ...OPERATION_FILES]) {
      for (const id of wordsIn(join(gitDir, file)))
        hold(id, prefix + file, {
          isKeptByGit: isKnownToGit && GITS_OPERATION_FILES.includes(file),
          isInOperation: true,
        });
    }
    for (const file of STEP_FILES) {
      for (const line of readLines(fs, join(gitDir, file))) {
        const [, digits] = /^\s*[a-z]+\s+(?:-[cC]\s+)?([0-9a-f]{4,64})(?:\s|$)/.exec(line) ?? [];
        if (digits)
          for (const id of repository.objects.idsStartingWith(digits))
            hold(id, prefix + file, { isInOperation: true });
      }
    }
    for (const [name, id] of refs.rootRefs)
      hold(id, prefix + name, { isInOperation: OPERATION_REFS.test(name) });
    // Of another work tree's own refs, `git gc` protects only HEAD.
    for (const name of refs.values.keys())
      if (isPerWorkTree(name) && !isOmitted(finalName(refs.values, name)))
        hold(resolveRef(refs.values, name), prefix + name, {
          mustExist: true,
          isKeptByGit: isCurrent || (isKnownToGit && name === "HEAD"),
        });
  }
  for (const path of [
    join(commonDir, "info", "grafts"),
    ...(environment.graftFile ? [environment.graftFile] : []),
  ])
    for (const id of wordsIn(path)) hold(id, "info/grafts");
  return held;
}
