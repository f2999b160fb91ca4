/** Works out which of a repository's records in the catalog a copy must write. */
import { isDeepStrictEqual } from "node:util";
import { resaltAcceptances, withoutOldDigests } from "../reencrypt/reencrypt-catalog.js";
import { Catalog, type CatalogEntry, isRetired } from "../repositories/catalog.js";
import { readSourceRecord, type SourceRecord } from "../repositories/source-records.js";

import type { RepositoryCopy } from "./repository-copy.js";

/**
 * The source store's `SourceRecord` for the repository, if it should be copied. It is copied if the two stores have the
 * same newest snapshot but different records. `there` holds the destination's snapshot ids.
 */
export async function changedSourceRecord(
  { from, to, newKeys }: RepositoryCopy,
  there: string[],
): Promise<SourceRecord | undefined> {
  if (there.length === 0 || there.at(-1) !== from.listedIds.at(-1)) return undefined;
  const original = await readSourceRecord(from);
  const record = original && newKeys ? withoutOldDigests(original, newKeys.recipients) : original;
  return record && !isDeepStrictEqual(record, await readSourceRecord(to)) ? record : undefined;
}

/**
 * The catalog entry to write for the repository in the destination store, or `undefined` if the destination's entry is
 * up to date.
 */
export async function changedEntry(
  { from, to, newKeys }: RepositoryCopy,
  there: string[],
  skipped: string[],
): Promise<CatalogEntry | undefined> {
  if (there.length === 0) return undefined;
  const { name } = to;
  const own = await new Catalog(to.store).entryOf(name);
  const isInStep = there.at(-1) === from.listedIds.findLast((id) => !skipped.includes(id));
  const other = isInStep ? await new Catalog(from.store).entryOf(name) : undefined;
  const retiredAfter = [other, own].find((entry) => isRetired(entry, there))?.retiredAfter;
  const accepted =
    other?.accepted && newKeys
      ? await resaltAcceptances(from, there[there.length - 1], other.accepted, newKeys.recipients)
      : other?.accepted;
  const entry = { name, accepted: accepted ?? own?.accepted, retiredAfter };
  return JSON.stringify(entry) === JSON.stringify(own) ? undefined : entry;
}
