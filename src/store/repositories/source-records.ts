/**
 * A source record holds the refs, files and work trees that a repository had at its last backup, so that the next
 * backup can notice what has gone. The record is not encrypted, since a backup has no decryption key to read it with.
 * For an encrypted snapshot it therefore holds salted digests in place of names.
 */
import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import type { Findings } from "../../base/findings/findings.js";
import type { Durability } from "../backends/store.js";
import { CATALOG } from "../records/marker.js";
import { putCatalogFile, readCatalogFile } from "./catalog-files.js";
import { folderOfName } from "./names.js";
import type { StoredRepository } from "./stored-repository.js";

/** A ref, a file or a work tree. */
export interface SeenItem {
  name?: string;
  /** The item's value at the last backup, such as the object id that a ref points at. */
  value?: string;
}

/** Lists of items, each item by the digest of its name. */
export type SeenLists = Record<string, Record<string, SeenItem>>;

export interface SourceRecord {
  /**
   * The digest of the public keys, as in `Encryption.recipients`. The record's digests are salted with those keys, so
   * they cannot be compared once the keys have changed.
   */
  recipients?: string;
  seen?: SeenLists;
  /** The digests of the notes that the last backup reported. */
  notes?: string[];
  /** Maps the digest of each thing that could not be saved to the id of the last snapshot that still has the thing. */
  losses?: Record<string, string>;
  /**
   * The repository's new name. Set if a backup of many repositories no longer finds it under its old name, but finds
   * its history under the new name.
   */
  renamedTo?: string;
  /** Set if a backup with `--accept-missing` no longer found the repository. */
  isAbsenceAccepted?: boolean;
}

const optionalText = v.optional(v.string());

const recordSchema: v.GenericSchema<SourceRecord> = v.object({
  recipients: optionalText,
  seen: v.optional(
    v.record(v.string(), v.record(v.string(), v.object({ name: optionalText, value: optionalText }))),
  ),
  notes: v.optional(v.array(v.string())),
  losses: v.optional(v.record(v.string(), v.string())),
  renamedTo: optionalText,
  isAbsenceAccepted: v.optional(v.boolean()),
});

type Place = Pick<StoredRepository, "store" | "name">;

const keyOf = (name: string): string => `${CATALOG}/sources/${folderOfName(name)}.json`;

export function readSourceRecord(
  { store, name }: Place,
  findings?: Findings,
): Promise<SourceRecord | undefined> {
  return readCatalogFile(store, keyOf(name), recordSchema, (place) => {
    const message = `${place} is damaged, so this backup may not notice all that has gone since the last one`;
    findings?.add("damaged-store-file", keyOf(name), message);
    return undefined;
  });
}

/** Writes a repository's record, unless it equals the stored record `before`. */
export async function putSourceRecord(
  { store, name }: Place,
  record: SourceRecord,
  before: SourceRecord | undefined,
  durability?: Durability,
): Promise<void> {
  if (!isDeepStrictEqual(JSON.parse(JSON.stringify(record)), before))
    await putCatalogFile(store, keyOf(name), record, durability);
}

export function removeSourceRecord({ store, name }: Place): Promise<void> {
  return store.remove([keyOf(name)]);
}

export async function amendSourceRecord(place: Place, changes: SourceRecord): Promise<void> {
  const before = await readSourceRecord(place);
  await putSourceRecord(place, { ...before, ...changes }, before);
}
