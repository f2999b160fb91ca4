/** Remembers the notes that concern a whole run and no single repository, so that `-q` prints each note only once. */
import * as v from "valibot";
import { encodeText } from "../../base/core/byte-text.js";
import type { Finding } from "../../base/findings/findings.js";
import type { Store } from "../../store/backends/store.js";
import { sha256 } from "../../store/records/manifest.js";
import { CATALOG } from "../../store/records/marker.js";
import { putCatalogFile, readCatalogFile } from "../../store/repositories/catalog-files.js";
import { markKnownNotes } from "../../store/repositories/finding-digests.js";

const recordSchema = v.object({ notes: v.array(v.string()) });

/**
 * Sets `isNew` to false on each note that the last run over the same `places` (folders and forges) has printed already.
 * Then records this run's notes for the next run. `salt` is set if the snapshots are encrypted.
 */
export async function rememberNotes(
  store: Store,
  findings: Finding[],
  { places, salt, dryRun }: { places: string[]; salt: string | undefined; dryRun: boolean },
): Promise<void> {
  const key = `${CATALOG}/notes/${sha256(encodeText(places.toSorted().join("\0")))}.json`;
  // A damaged record of the last run's notes is ignored, which only means that the notes are printed again.
  const told = (await readCatalogFile(store, key, recordSchema, () => undefined))?.notes ?? [];
  const notes = markKnownNotes(
    findings.filter(({ repository }) => repository === null),
    told,
    salt,
  );
  if (!dryRun && notes.join() !== told.join()) await putCatalogFile(store, key, { notes });
}
