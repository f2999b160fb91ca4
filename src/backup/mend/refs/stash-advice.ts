/** The commands that put stashes back on their list. They are ordered so that stopping after any one loses no stash. */
import { gitIn } from "../shared/commands.js";
import { LOST_FOUND } from "./damaged-refs.js";
import type { RefContext } from "./ref-repair.js";

export const STASH = "refs/stash";
/** What `git stash store` does, in a form that needs no work tree. */
const STORE = ["update-ref", "--create-reflog", "-m", "found by gitbale mend", STASH];
/** Expires nothing, and moves the ref to the last entry of its log. */
const REWIND = ["reflog", "expire", "--updateref", "--expire=never", "--expire-unreachable=never", STASH];

interface Stashes {
  /** The value of the stash's ref. */
  top: string | undefined;
  /** What is left of the list. */
  listed: string[];
  /** Objects that get a ref in lost-found. Not all need be stashes. */
  kept: string[];
  /** Stashes that no ref reaches. */
  unkept: string[];
  /** Cleared if Git may have left the list as it is, by expiry or in a mirror. */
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
    // Git logs nothing for a ref that already has the value.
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
