/** Short digests by which the catalog, which is in the clear, remembers findings from one backup to the next. */
import { encodeText } from "../../base/core/byte-text.js";
import type { Finding } from "../../base/findings/findings.js";
import { sha256 } from "../records/manifest.js";

/** `salt` is an encrypted snapshot's, as the catalog is in the clear. */
export function shortDigest(text: string, salt = ""): string {
  return sha256(encodeText(salt + text)).slice(0, 16);
}

/** Stands for the very thing that a finding is about, whatever its message says. */
export function digestOfFinding({ kind, subject, id }: Finding, salt?: string): string {
  return shortDigest(JSON.stringify([kind, subject, id]), salt);
}

/** Marks as known each note whose digest is among `told`, and returns the digests of all the notes. */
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
