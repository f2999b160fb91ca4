/** Remembers the notes of a run that concern no one repository, so that `-q` prints each only once. */
import * as v from "valibot";
import { encodeText } from "../../base/core/byte-text.js";
import type { Finding } from "../../base/findings/findings.js";
import type { Store } from "../../store/backends/store.js";
import { sha256 } from "../../store/records/manifest.js";
import { CATALOG } from "../../store/records/marker.js";
import { putCatalogFile, readCatalogFile } from "../../store/repositories/catalog-files.js";
import { markKnownNotes } from "../../store/repositories/finding-digests.js";

const recordSchema = v.object({ notes: v.array(v.string()) });

/** `places` are where the run has looked. `salt` is set if its snapshots are encrypted. */
export async function rememberNotes(
  store: Store,
  findings: Finding[],
  { places, salt, dryRun }: { places: string[]; salt: string | undefined; dryRun: boolean },
): Promise<void> {
  const key = `${CATALOG}/notes/${sha256(encodeText(places.toSorted().join("\0")))}.json`;
  // A damaged record only has the notes printed again.
  const told = (await readCatalogFile(store, key, recordSchema, () => undefined))?.notes ?? [];
  const notes = markKnownNotes(
    findings.filter(({ repository }) => repository === null),
    told,
    salt,
  );
  if (!dryRun && notes.join() !== told.join()) await putCatalogFile(store, key, { notes });
}
