/** The catalog's note of which repository of a forge has which name in the store. No snapshot depends on it. */

import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import type { Findings } from "../../base/findings/findings.js";
import { mapRequests, type Store } from "../backends/store.js";
import { sha256 } from "../records/manifest.js";
import { CATALOG } from "../records/marker.js";
import { putCatalogFile, readCatalogFile } from "./catalog-files.js";

const FORGES = `${CATALOG}/forges`;

export interface ForgeEntry {
  /** The forge's own, with `.wiki` after it for a wiki. Once another repository may have that id, `former-` stands before it. */
  id: string;
  /** In the store. */
  name: string;
  /** On the forge, when it was last listed. */
  path: string;
  /** Set until its next snapshot, if its name has passed to it from another id or another forge. */
  replaces?: true;
  /** Set if it was not listed, and another repository has its path. */
  hasLostPath?: true;
}

export interface ForgeRecord {
  /** The forge's address without its scheme, and the path of a user or group there, in lower case. */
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
 * Gives a second store the entries for these names. An entry tells of the newest snapshot, so `isCopy` must say that both
 * stores have the same one. An entry of its own that has the repository under another name stays.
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
      // After a forge was rebuilt, the entry that has this id here is about to get another.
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
