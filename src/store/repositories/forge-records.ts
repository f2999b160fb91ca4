/**
 * The catalog's records of the name under which each repository of a forge is stored. No snapshot depends on these
 * records.
 */

import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import type { Findings } from "../../base/findings/findings.js";
import { mapRequests, type Store } from "../backends/store.js";
import { sha256 } from "../records/manifest.js";
import { CATALOG } from "../records/marker.js";
import { putCatalogFile, readCatalogFile } from "./catalog-files.js";

const FORGES = `${CATALOG}/forges`;

export interface ForgeEntry {
  /**
   * The repository's id on the forge, with `.wiki` appended for a wiki. The id gets the prefix `former-` once the
   * forge may have given it to another repository.
   */
  id: string;
  /** The repository's name in the store. */
  name: string;
  /** The repository's path on the forge when it was last listed. */
  path: string;
  /**
   * Set if the repository's name in the store was last used for another forge id or another forge. The next snapshot
   * clears the flag.
   */
  replaces?: true;
  /** Set if the forge no longer lists the repository, and another repository now has its path. */
  hasLostPath?: true;
  /** Set if a listing without errors has lacked the repository, and no later one has had it. */
  isGone?: true;
}

export interface ForgeRecord {
  /**
   * `forge` is the forge's address without its scheme, and `owner` is the lower-case path of a user or group on the
   * forge.
   */
  forge: string;
  owner: string;
  repositories: ForgeEntry[];
}

const recordSchema: v.GenericSchema<ForgeRecord> = v.object({
  forge: v.string(),
  owner: v.string(),
  repositories: v.array(
    v.object({
      id: v.string(),
      name: v.pipe(v.string(), v.nonEmpty()),
      path: v.string(),
      replaces: v.optional(v.literal(true)),
      hasLostPath: v.optional(v.literal(true)),
      isGone: v.optional(v.literal(true)),
    }),
  ),
});

export async function readForgeRecords(store: Store, findings?: Findings): Promise<ForgeRecord[]> {
  const names = (await store.list(FORGES)).files
    .map(({ name }) => name)
    .filter((name) => /^\w+\.json$/.test(name));
  const records = await mapRequests(store, names, (name) =>
    readCatalogFile(store, `${FORGES}/${name}`, recordSchema, (place) => {
      const message = `${place} is damaged, so a repository that was renamed may be saved under its new name, and one that has gone is not missed`;
      findings?.add("damaged-store-file", `${FORGES}/${name}`, message);
      return undefined;
    }),
  );
  return records.filter((record) => record !== undefined);
}

export function putForgeRecord(store: Store, record: ForgeRecord): Promise<void> {
  return putCatalogFile(store, `${FORGES}/${sha256(record.forge + record.owner)}.json`, record);
}

/**
 * Copies the forge entries for `names` to the store `to`. An entry describes a repository's newest snapshot, so it is
 * copied only if `isCopy` says that both stores have the same newest snapshot. If `to` has the same forge id under a
 * name that the source store `from` does not list, the entry is not copied.
 */
export async function copyForgeRecords(
  from: Store,
  to: Store,
  names: ReadonlySet<string>,
  isCopy: (name: string) => Promise<boolean>,
): Promise<void> {
  const records = await readForgeRecords(from);
  const own = records.length > 0 ? await readForgeRecords(to) : [];
  const before = new Map(own.map((record) => [record, JSON.stringify(record)]));
  const placed = own.flatMap((record) => record.repositories.map((entry) => ({ record, entry })));
  const byName = new Map(placed.map((each) => [each.entry.name, each]));
  const nameById = new Map(placed.map(({ record, entry }) => [record.forge + entry.id, entry.name]));
  const knownThere = new Set(records.flatMap(({ repositories }) => repositories.map(({ name }) => name)));
  for (const { forge, owner, repositories } of records) {
    const there = own.find((record) => record.forge === forge && record.owner === owner) ?? {
      forge,
      owner,
      repositories: [],
    };
    if (!before.has(there)) before.set(there, JSON.stringify(there));
    for (const entry of repositories) {
      const { id, name } = entry;
      // The destination may list this forge id under another name. If the source lists that name too, the forge was
      // rebuilt with new ids, so copy the entry. Otherwise skip it.
      const rival = nameById.get(forge + id) ?? name;
      if (!names.has(name) || (rival !== name && !knownThere.has(rival))) continue;
      const old = byName.get(name);
      if ((old?.record === there && isDeepStrictEqual(old.entry, entry)) || !(await isCopy(name))) continue;
      if (old) old.record.repositories = old.record.repositories.filter((each) => each !== old.entry);
      there.repositories.push(entry);
    }
  }
  for (const [record, text] of before) if (JSON.stringify(record) !== text) await putForgeRecord(to, record);
}
