/** Short digests by which the catalog, which is never encrypted, remembers findings from one backup to the next. */
import { encodeText } from "../../base/core/byte-text.js";
import type { Finding } from "../../base/findings/findings.js";
import { sha256 } from "../records/manifest.js";

/**
 * A 16-digit digest of `text`. An encrypted backup passes its `salt`, as the catalog that stores the digest is not
 * encrypted.
 */
export function shortDigest(text: string, salt = ""): string {
  return sha256(encodeText(salt + text)).slice(0, 16);
}

/** A digest of a finding's kind, subject and id. It stays the same if the message is reworded. */
export function digestOfFinding({ kind, subject, id }: Finding, salt?: string): string {
  return shortDigest(JSON.stringify([kind, subject, id]), salt);
}

/**
 * Sets `isNew` to false on each note that the last backup reported too. `told` holds the digests of the last backup's
 * notes. Returns the digests of this backup's notes.
 */
export function markKnownNotes(findings: Finding[], told: string[] = [], salt?: string): string[] {
  const known = new Set(told);
  const digests = new Set<string>();
  for (const note of findings.filter(({ severity }) => severity === "note")) {
    const digest = digestOfFinding(note, salt);
    note.isNew = !known.has(digest);
    digests.add(digest);
  }
  return [...digests].sort();
}
