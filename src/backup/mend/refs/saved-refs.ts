import { hasCode } from "../../../base/core/errors.js";
import type { RefValue } from "../../../format/refs/ref-store.js";
import type { SavedCopy } from "../shared/saved-copy.js";

export interface FoundValue {
  value: RefValue;
  /** Where the value is from, in words, such as `its reflog`. */
  source: string;
  /** Which reflog the value is from, if any: the ref's own, or HEAD's. */
  log?: "own" | "HEAD";
}

export type Copies = () => AsyncIterable<SavedCopy>;

/**
 * A ref's value in the newest backup. If that backup is from after the damage and could not save the ref, older
 * backups are asked.
 */
export async function savedValueOf(copies: Copies, name: string): Promise<FoundValue | undefined> {
  for await (const { refs, label, skipped } of copies()) {
    const value = refs.get(name);
    if (value && !skipped?.has(name)) return { value, source: label };
    if (skipped && !skipped.has(name) && !skipped.has("packed-refs")) break;
  }
  return undefined;
}

/**
 * The refs of the newest backup, and of older backups as far back as the first that was taken before the damage. The
 * newest value of each ref wins.
 */
export async function savedRefsOf(
  copies: Copies,
  damagedSince = Infinity,
): Promise<Map<string, FoundValue & { copy: SavedCopy }>> {
  const found = new Map<string, FoundValue & { copy: SavedCopy }>();
  for await (const copy of copies()) {
    for (const [name, value] of copy.refs)
      if (!found.has(name)) found.set(name, { value, source: copy.label, copy });
    // Only a snapshot, which has a `time`, ends the search. A bundle file may list just some of the refs.
    if (copy.time !== undefined && copy.time <= damagedSince && !copy.skipped?.has("packed-refs")) break;
  }
  found.delete("HEAD");
  return found;
}

/** Returns nothing if the backup is encrypted and its key was not given. For reads that a mend can do without. */
export function unlessKeyIsMissing<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error) => (hasCode(error, "REFUSED") ? undefined : Promise.reject(error)));
}

export async function newestOf(copies: Copies): Promise<SavedCopy | undefined> {
  for await (const copy of copies()) return copy;
  return undefined;
}
