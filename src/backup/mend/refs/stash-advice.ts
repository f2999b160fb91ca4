/**
 * Suggests the commands that put stashes back on the stash list. The commands are ordered so that no stash is lost if
 * the user stops halfway.
 */
import { gitIn } from "../shared/commands.js";
import { LOST_FOUND } from "./damaged-refs.js";
import type { RefContext } from "./ref-repair.js";

export const STASH = "refs/stash";
/** What `git stash store` does, in a form that needs no work tree. */
const STORE = ["update-ref", "--create-reflog", "-m", "found by gitbale mend", STASH];
/** Moves `refs/stash` back to the last entry of its reflog, and expires no entry. */
const REWIND = ["reflog", "expire", "--updateref", "--expire=never", "--expire-unreachable=never", STASH];

interface Stashes {
  /** The value of `refs/stash`. */
  top: string | undefined;
  /** The stashes that are still on the stash list. */
  listed: string[];
  /** The objects that get a ref below `refs/lost-found`. Some may not be stashes. */
  kept: string[];
  /** Stashes that no ref reaches. */
  unkept: string[];
  /** False if an empty stash list may be normal: Git may have expired the entries, or the repository is a mirror. */
  isDamaged: boolean;
}

export function adviseOnStashes(
  { pool, lostAndFound }: RefContext,
  { top, listed, kept, unkept, isDamaged }: Stashes,
): void {
  const advise = (id: string, message: string, args: string[]): void =>
    pool.job.findings.add("needs-attention", STASH, message, { id, remedy: gitIn(pool.repository, ...args) });
  const others = lostAndFound.stashesOldestFirst([...kept, ...unkept]).filter((id) => id !== top);
  const isTopUnlisted =
    top !== undefined &&
    pool.has(top) &&
    !listed.includes(top) &&
    (others.length > 0 || (isDamaged && lostAndFound.isStash(top)));
  if (isTopUnlisted) {
    advise(
      top,
      `the newest stash, ${top}, is not on the list of stashes. The commands that follow move ${STASH} off it, so run them in order, and first give it a ref of its own`,
      ["update-ref", LOST_FOUND + top, top],
    );
    // The stash list is the reflog of `refs/stash`, and Git logs nothing if a ref is set to the value that it has
    // already. So `refs/stash` must be moved off the stash before the stash can be listed again.
    if (others.length === 0)
      advise(top, `then take ${STASH} off it`, listed.length > 0 ? REWIND : ["update-ref", "-d", STASH, top]);
  }
  for (const id of others)
    advise(
      id,
      kept.includes(id)
        ? `the list of stashes is damaged; put ${LOST_FOUND}${id} back on it`
        : `the list of stashes is empty, and no ref keeps the stash ${id}; if that is not on purpose, put the stash back`,
      [...STORE, id],
    );
  if (isTopUnlisted) advise(top, "last, put the newest stash on top of the list", [...STORE, top]);
}
