/** The catalog's note of which repository of a forge has which name in the store. No snapshot depends on it. */

import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import { hasCode } from "../../base/core/errors.js";
import type { Findings } from "../../base/findings/findings.js";
import { checkListSize, collect, mapRequests, putBytes, type Store } from "../backends/store.js";
import { encodeJson, parseJson } from "../records/json.js";
import { sha256 } from "../records/manifest.js";
import { CATALOG } from "../records/marker.js";

const FORGES = `${CATALOG}/forges`;

export interface ForgeEntry {
  /** The forge's own, with `.wiki` after it for a wiki. */
  id: string;
  /** In the store. */
  name: string;
  /** On the forge, when it was last listed. */
  path: string;
  /** Set until its first snapshot, if its name was that of a repository that is gone. */
  replaces?: true;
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
    }),
  ),
});

export async function readForgeRecords(store: Store, findings?: Findings): Promise<ForgeRecord[]> {
  const names = (await store.list(FORGES)).files
    .map(({ name }) => name)
    .filter((name) => /^\w+\.json$/.test(name));
  const records = await mapRequests(store, names, async (name) => {
    const key = `${FORGES}/${name}`;
    try {
      return [
        parseJson(
          await collect(store.read(key), (size) => checkListSize(size, store.describe(key))),
          recordSchema,
        ),
      ];
    } catch (error) {
      if (!hasCode(error, "NOT_FOUND", "DAMAGED")) throw error;
      findings?.add(
        "damaged-store-file",
        key,
        `${store.describe(key)} is damaged, so a repository that was renamed may be saved under its new name`,
      );
      return [];
    }
  });
  return records.flat();
}

export async function putForgeRecord(store: Store, record: ForgeRecord): Promise<void> {
  await putBytes(store, `${FORGES}/${sha256(record.forge + record.owner)}.json`, encodeJson(record), CATALOG);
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
  for (const { forge, owner, repositories } of records) {
    const there = own.find((record) => record.forge === forge && record.owner === owner) ?? {
      forge,
      owner,
      repositories: [],
    };
    if (!before.has(there)) before.set(there, JSON.stringify(there));
    for (const entry of repositories) {
      const { id, name } = entry;
      if (!names.has(name) || (nameById.get(forge + id) ?? name) !== name) continue;
      const old = byName.get(name);
      if ((old?.record === there && isDeepStrictEqual(old.entry, entry)) || !(await isCopy(name))) continue;
      if (old) old.record.repositories = old.record.repositories.filter((each) => each !== old.entry);
      there.repositories.push(entry);
    }
  }
  for (const [record, text] of before) if (JSON.stringify(record) !== text) await putForgeRecord(to, record);
}
