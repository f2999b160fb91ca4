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
 * A ref's value in the newest backup. If that backup is from after the damage and could not save the ref, the value
 * comes from an older backup.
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
 * Collects the refs of the backups, from the newest backup back to the last snapshot that was taken before the damage.
 * If several backups have a ref, the newest value wins.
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

/**
 * Awaits `reading`, and returns nothing if it fails for lack of the backup's decryption key. Use it for reads that a
 * mend can do without.
 */
export function unlessKeyIsMissing<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error) => (hasCode(error, "REFUSED") ? undefined : Promise.reject(error)));
}

export async function newestOf(copies: Copies): Promise<SavedCopy | undefined> {
  for await (const copy of copies()) return copy;
  return undefined;
}
