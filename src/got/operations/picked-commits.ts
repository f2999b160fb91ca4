/**
 * A commit that was cherry-picked or backed out. A ref records it, so that the next commit can offer its log message.
 */

import { changesOfCommit } from "../repository/changes.js";
import type { GotRepository } from "../repository/got-repository.js";
import { isAtOrBelow } from "../repository/paths.js";
import { gotCommandIn } from "../worktree/advice.js";
import { refused } from "../worktree/preconditions.js";
import { localChanges } from "../worktree/status.js";
import { OWN_REFS, type WorkTree } from "../worktree/work-tree.js";

export interface PickedCommit {
  ref: string;
  command: string;
  uuid: string;
  id: string;
}

/** Lists the recorded cherry-picks and backouts of one work tree, or of all work trees if `tree` is undefined. */
export function pickedCommits(repository: GotRepository, tree: WorkTree | undefined): PickedCommit[] {
  return repository.refsBelow(OWN_REFS).flatMap((ref) => {
    const [, command, uuid, id] = /\/(cherrypick|backout)-(.{36})-([0-9a-f]+)$/.exec(ref) ?? [];
    return id && (!tree || uuid === tree.uuid) ? [{ ref, command, uuid, id }] : [];
  });
}

/**
 * Returns the recorded cherry-picks and backouts whose files still have local changes. Only files at or below `paths`
 * count.
 */
export function picksWithChanges(tree: WorkTree, paths = [""]): PickedCommit[] {
  const { repository, prefix } = tree;
  return pickedCommits(repository, tree).filter(({ id }) => {
    const touched = repository.reader.has(id)
      ? changesOfCommit(repository, id, prefix).map(({ path }) => path)
      : [];
    return (
      localChanges(
        tree,
        touched.filter((path) => paths.some((each) => isAtOrBelow(path, each))),
      ).length > 0
    );
  });
}

export function forgetPicks(repository: GotRepository, picks: PickedCommit[]): void {
  repository.setRefs(Object.fromEntries(picks.map(({ ref }) => [ref, undefined])));
}

/** Throws if the work tree has a recorded cherry-pick or backout that is not committed yet. */
export function refusePicks(tree: WorkTree): void {
  const [pick] = pickedCommits(tree.repository, tree);
  if (pick)
    throw refused(
      `the log message of a ${pick.command} still waits for a commit; ${gotCommandIn(tree.files.root, pick.command, "-X")} drops it`,
    );
}
