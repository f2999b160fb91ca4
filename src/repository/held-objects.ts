import { basename, join } from "node:path";
import { type FileSystem, listFolder, readLines, statusOf } from "../base/file-system.js";
import { isHexId } from "../base/hash.js";
import { KiB } from "../base/limits.js";
import { movesIn } from "../refs/log-text.js";
import { isPerWorkTree } from "../refs/names.js";
import { resolveRef } from "../refs/ref-store.js";
import type { Repository } from "./repository.js";

/** Files in which a merge, rebase, cherry-pick or bisection under way names commits. */
const OPERATION_FILES = [
  "MERGE_HEAD",
  "MERGE_AUTOSTASH",
  "CHERRY_PICK_HEAD",
  "REVERT_HEAD",
  "REBASE_HEAD",
  "BISECT_HEAD",
  "BISECT_START",
  "AUTO_MERGE",
  "ORIG_HEAD",
  "sequencer/head",
  ...["orig-head", "onto", "autostash", "amend", "stopped-sha", "rewritten-list"].map(
    (name) => `rebase-merge/${name}`,
  ),
  ...["orig-head", "onto", "autostash", "original-commit"].map((name) => `rebase-apply/${name}`),
];

/** Files of the steps still to come. They name commits by the start of their ids. */
const STEP_FILES = ["sequencer/todo", "rebase-merge/git-rebase-todo", "rebase-merge/done"];

function isSmallFile(fs: FileSystem, path: string): boolean {
  const status = statusOf(fs, path);
  return status?.isFile() === true && status.size <= KiB;
}

export interface Holder {
  /** Such as `worktrees/w/HEAD` or `the log of refs/stash`. */
  name: string;
  /** Whether its object's absence is a loss. Logs and the like may name objects that Git has pruned. */
  isFirm: boolean;
}

/** The ids that something other than a shared ref keeps alive: work trees' own refs, logs, operations under way. */
export function heldObjects(repository: Repository): Map<string, Holder> {
  const held = new Map<string, Holder>();
  const hold = (id: string | undefined, name: string, isFirm: boolean): void => {
    if (id && isHexId(id, repository.hash) && !/^0+$/.test(id) && !held.get(id)?.isFirm)
      held.set(id.toLowerCase(), { name, isFirm });
  };
  for (const { gitDir, store, refs } of repository.workTrees()) {
    const isMain = gitDir === repository.commonDir;
    const prefix = isMain ? "" : `worktrees/${basename(gitDir)}/`;
    for (const [name, log] of store.readLogs((name) => isMain || isPerWorkTree(name))) {
      for (const [old, id] of movesIn(log)) {
        hold(old, `the log of ${prefix}${name}`, false);
        hold(id, `the log of ${prefix}${name}`, name === "refs/stash");
      }
    }
    // A user may keep a ref of their own beside Git's, such as DEPLOYED.
    const capitals = listFolder(repository.fs, gitDir).filter(
      (name) =>
        /^(?!(FETCH_)?HEAD$|.*MSG$)[A-Z_-]+$/.test(name) && isSmallFile(repository.fs, join(gitDir, name)),
    );
    for (const file of new Set([...OPERATION_FILES, ...capitals, ...(isMain ? ["info/grafts"] : [])])) {
      for (const id of readLines(repository.fs, join(gitDir, file)).flatMap((line) => line.split(" ")))
        hold(id, prefix + file, false);
    }
    for (const file of STEP_FILES) {
      for (const line of readLines(repository.fs, join(gitDir, file))) {
        const [, digits] = /^\s*[a-z]+\s+(?:-[cC]\s+)?([0-9a-f]{4,64})(?:\s|$)/.exec(line) ?? [];
        if (digits)
          for (const id of repository.objects.idsStartingWith(digits)) hold(id, prefix + file, false);
      }
    }
    for (const [name, id] of refs.rootRefs) hold(id, prefix + name, false);
    for (const name of refs.values.keys())
      if (isPerWorkTree(name)) hold(resolveRef(refs.values, name), prefix + name, true);
  }
  return held;
}
