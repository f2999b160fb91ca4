/** Checks the state files that Git keeps during a merge, cherry-pick, revert or rebase. */
import { join } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { readText } from "../../base/fs/file-system.js";
import type { Repository } from "../gitdir/repository.js";

/** The state files of each command. */
const OPERATIONS = {
  merge: ["MERGE_HEAD"],
  "cherry-pick": ["CHERRY_PICK_HEAD"],
  revert: ["REVERT_HEAD"],
  rebase: ["merge", "apply"].flatMap((kind) =>
    ["onto", "orig-head", "head-name"].map((name) => `rebase-${kind}/${name}`),
  ),
};

/** Matches the content of a rebase's `head-name` file, which names the branch being rebased. */
const HEAD_NAME = /^((ref: *)?refs\/[^\0]*|detached HEAD)$/;

/** Lists the Git commands that are in progress in a work tree but cannot continue, each with its damaged state file. */
export function damagedOperations(
  { fs, hash }: Repository,
  gitDir: string,
  isCommit: (id: string) => boolean,
): { command: string; name: string }[] {
  const isSound = (name: string): boolean => {
    const text = readText(fs, join(gitDir, name))?.trim();
    return (
      text === undefined ||
      HEAD_NAME.test(text) ||
      text.split(/\s+/).every((id) => isHexId(id, hash) && isCommit(id))
    );
  };
  return Object.entries(OPERATIONS).flatMap(([command, names]) => {
    const name = names.find((each) => !isSound(each));
    return name ? { command, name } : [];
  });
}

export function hasDamagedOrigHead({ fs, hash }: Repository, gitDir: string): boolean {
  const text = readText(fs, join(gitDir, "ORIG_HEAD"));
  return text !== undefined && !isHexId(text.trim(), hash) && !text.startsWith("ref:");
}
