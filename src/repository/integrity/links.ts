import { hexAt } from "../../base/bytes/hash.js";
import { damaged } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { typesLeftOutBy } from "../../format/bundle/filter.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import { unmetType } from "../../format/fsck/links.js";
import type { EntryTable } from "../../format/indexer/entry-table.js";
import type { ResolvedPack } from "../../format/indexer/indexer.js";
import { IdTable } from "../../format/object/id-table.js";
import { COMMIT, TYPE_NAMES } from "../../format/object/types.js";
import { BRANCHES } from "../../format/refs/names.js";

/** Objects that were hashed and whose links were followed. */
export interface ProvenObjects {
  ids: IdTable;
  types: Uint8Array;
}

/** A link from an object or ref in a bundle to an object that the bundle's pack does not contain. */
export interface OutsideLink {
  roles: number;
  /** The object or ref that has the link, named for messages. */
  source: string;
}

/** Numbers a pack's objects, which may have duplicates. `objectOf` maps each pack entry to its object's number. */
export function distinctObjects({
  count,
  hash,
  ids,
  types,
}: EntryTable): ProvenObjects & { objectOf: Int32Array } {
  const objects = {
    ids: new IdTable(hash.length, count),
    types: new Uint8Array(count),
    objectOf: new Int32Array(count),
  };
  for (let packPosition = 0; packPosition < count; packPosition++) {
    const number = objects.ids.add(ids, packPosition * hash.length);
    objects.objectOf[packPosition] = number;
    objects.types[number] = types[packPosition];
  }
  return objects;
}

/**
 * Follows the links of every object and ref in a bundle, and checks the types of their targets. Returns the links whose
 * targets are not in the pack, by the target's hex id.
 */
export function* followLinks(
  { entries, links, borrowed }: ResolvedPack,
  objects: ProvenObjects,
  header: BundleHeader,
): Work<Map<string, OutsideLink>> {
  const idLength = entries.hash.length;
  const leftOut = typesLeftOutBy(header.filter);
  const outside = new Map<string, OutsideLink>();
  const follow = (ids: Uint8Array, at: number, roles: number, source: string | number): void => {
    const number = objects.ids.find(ids, at);
    if (number >= 0 ? unmetType(roles, objects.types[number]) === 0 : leftOut.includes(unmetType(roles)))
      return;
    const hex = hexAt(ids, at, idLength);
    const link = { roles, source: typeof source === "string" ? source : entries.name(source) };
    if (number >= 0) throw wrongType(hex, link, objects.types[number]);
    outside.set(hex, { roles: roles | (outside.get(hex)?.roles ?? 0), source: link.source });
  };
  for (const number of borrowed) follow(entries.baseIds.bytes, number * idLength, 0, "a delta");
  for (const { ids, roles, sources } of links) {
    for (let link = 0; link < roles.length; link++) {
      follow(ids, link * idLength, roles[link], sources[link]);
      if (link % 8192 === 0) yield;
    }
  }
  for (const { name, id } of header.refs) {
    follow(Buffer.from(id, "hex"), 0, name === "HEAD" || name.startsWith(BRANCHES) ? 1 << COMMIT : 0, name);
    yield;
  }
  return outside;
}

/** Names a link's target for a message, as in `tree 4b825d… (needed by commit 1234…)`. */
export function describeLink(hex: string, { roles, source }: OutsideLink): string {
  return `${TYPE_NAMES[unmetType(roles)]} ${hex} (needed by ${source})`;
}

export function wrongType(hex: string, { roles, source }: OutsideLink, type: number): Error {
  return damaged(
    `${source} takes ${hex} for a ${TYPE_NAMES[unmetType(roles, type)]}, but it is a ${TYPE_NAMES[type]}`,
  );
}
