import { basename, join } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { KiB } from "../../base/core/limits.js";
import { type FileSystem, listFolder, readLines, statusOf } from "../../base/fs/file-system.js";
import { movesIn } from "../../format/refs/log-text.js";
import { isPerWorkTree } from "../../format/refs/names.js";
import { resolveRef } from "../../format/refs/ref-store.js";
import type { Repository } from "../gitdir/repository.js";
import { statusBehindLink } from "../refs/ref-folders.js";

/** The files of a rebase under way that `git gc` keeps commits for. */
const GITS_OPERATION_FILES = ["merge", "apply"].flatMap((kind) => [
  `rebase-${kind}/autostash`,
  `rebase-${kind}/orig-head`,
]);

/** More files in which an operation under way names commits. Others, such as ORIG_HEAD, are known by their capitals. */
const OPERATION_FILES = [
  "MERGE_HEAD",
  "sequencer/head",
  ...["onto", "squash-onto", "amend", "stopped-sha", "rewritten-list", "update-refs"].map(
    (name) => `rebase-merge/${name}`,
  ),
  ...["onto", "original-commit"].map((name) => `rebase-apply/${name}`),
];

/** Files of the steps still to come. They name commits by the start of their ids. */
const STEP_FILES = ["sequencer/todo", "rebase-merge/git-rebase-todo", "rebase-merge/done"];

function isSmallFile(fs: FileSystem, path: string): boolean {
  const status = statusBehindLink(fs, path);
  return status?.isFile() === true && status.size <= KiB;
}

export interface Holder {
  /** Such as `worktrees/w/HEAD` or `the log of refs/stash`. */
  name: string;
  /** Whether its object's absence is a loss. Logs and the like may name objects that Git has pruned. */
  isFirm: boolean;
  /** Whether `git gc` keeps all that its object reaches. If not, gaps there are no damage. */
  isKeptByGit: boolean;
}

/** The ids that something other than a shared ref keeps alive: work trees' own refs, logs, operations under way. */
export function heldObjects(repository: Repository): Map<string, Holder> {
  const { fs, commonDir, environment } = repository;
  const held = new Map<string, Holder>();
  const hold = (
    text: string | undefined,
    name: string,
    { isFirm = false, isKeptByGit = false } = {},
  ): void => {
    if (!text || !isHexId(text, repository.hash) || /^0+$/.test(text)) return;
    const id = text.toLowerCase();
    const earlier = held.get(id);
    held.set(id, {
      name: earlier && (earlier.isFirm || (earlier.isKeptByGit && !isFirm)) ? earlier.name : name,
      isFirm: isFirm || earlier?.isFirm === true,
      isKeptByGit: isKeptByGit || earlier?.isKeptByGit === true,
    });
  };
  const wordsIn = (path: string): string[] =>
    statusOf(fs, path)?.isFile() ? readLines(fs, path).flatMap((line) => line.split(/\s/)) : [];
  for (const { gitDir, refDir, isCurrent, isKnownToGit, store, refs } of repository.workTrees()) {
    const isMain = gitDir === commonDir;
    const prefix = isMain ? "" : `worktrees/${basename(gitDir)}/`;
    for (const [name, log] of store.readLogs((each) => isMain || isPerWorkTree(each))) {
      for (const [old, id] of movesIn(log)) {
        hold(old, `the log of ${prefix}${name}`, { isKeptByGit: isKnownToGit });
        hold(id, `the log of ${prefix}${name}`, { isKeptByGit: isKnownToGit, isFirm: name === "refs/stash" });
      }
    }
    // A user may keep a ref of their own beside Git's, such as DEPLOYED.
    for (const folder of new Set([gitDir, refDir])) {
      for (const name of listFolder(fs, folder))
        if (/^(?!(FETCH_)?HEAD$|.*MSG$)[A-Z_-]+$/.test(name) && isSmallFile(fs, join(folder, name)))
          for (const id of wordsIn(join(folder, name))) hold(id, prefix + name);
    }
    for (const file of [...GITS_OPERATION_FILES, ...OPERATION_FILES]) {
      for (const id of wordsIn(join(gitDir, file)))
        hold(id, prefix + file, { isKeptByGit: isKnownToGit && GITS_OPERATION_FILES.includes(file) });
    }
    for (const file of STEP_FILES) {
      for (const line of readLines(fs, join(gitDir, file))) {
        const [, digits] = /^\s*[a-z]+\s+(?:-[cC]\s+)?([0-9a-f]{4,64})(?:\s|$)/.exec(line) ?? [];
        if (digits) for (const id of repository.objects.idsStartingWith(digits)) hold(id, prefix + file);
      }
    }
    for (const [name, id] of refs.rootRefs) hold(id, prefix + name);
    // Of another work tree's refs, Git keeps only HEAD.
    for (const name of refs.values.keys())
      if (isPerWorkTree(name))
        hold(resolveRef(refs.values, name), prefix + name, {
          isFirm: true,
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
