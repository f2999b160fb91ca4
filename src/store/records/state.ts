/** The private part of a snapshot: names and paths. Its parts are in the order of the manifest's. */

import { isSafePath } from "../../base/fs/safe-paths.js";
import { isValidRefName } from "../../format/refs/names.js";
import { type RefValue, type SkippedRef, symbolic, targetOf } from "../../format/refs/ref-store.js";
import type { RefFormat } from "../../repository/gitdir/format.js";
import { isCount, isObjectId, isString, listOf, orNull, record, type Shape, stringWhere } from "./json.js";

export type SavedRef = { name: string; id: string } | { name: string; target: string };

export interface PartState {
  /** Where the part's Git folder lies below the main one: empty, or such as `modules/lib`. */
  path: string;
  /** Where its files lie below the main work tree, or `null` if it has none. */
  workTree: string | null;
  /** The permissions of its Git folder and of its work tree, where known. */
  mode: number | null;
  workTreeMode: number | null;
  refFormat: RefFormat;
  refs: SavedRef[];
  /** Objects that are saved though no ref may reach them. */
  held: string[];
  /** The HEADs of other work trees. */
  otherHeads: { name: string; id: string }[];
  /** A shallow clone's last commits, and the parents that they lack. */
  shallow: string[];
  cutParents: string[];
  /** For a partial clone, a filter that allows its gaps. */
  filter: string | null;
}

export interface State {
  parts: PartState[];
  skipped: SkippedRef[];
}

const isRefName = stringWhere((name) => name === "HEAD" || isValidRefName(name));
const isDirect = record({ name: isRefName, id: isObjectId });
const isSymbolic = record({ name: isRefName, target: isRefName, id: (id) => id === undefined });

export const isState: Shape = record({
  parts: listOf(
    record({
      path: stringWhere((path) => path === "" || (path.startsWith("modules/") && isSafePath(path))),
      workTree: orNull(stringWhere((path) => path === "" || isSafePath(path))),
      mode: orNull(isCount),
      workTreeMode: orNull(isCount),
      refFormat: stringWhere((format) => format === "files" || format === "reftable"),
      refs: listOf((ref) => isDirect(ref) || isSymbolic(ref)),
      held: listOf(isObjectId),
      otherHeads: listOf(record({ name: isString, id: isObjectId })),
      shallow: listOf(isObjectId),
      cutParents: listOf(isObjectId),
      filter: orNull(stringWhere((filter) => /^[!-~]+$/.test(filter))),
    }),
  ),
  skipped: listOf(record({ name: isString, reason: isString })),
});

export function savedRef(name: string, value: RefValue): SavedRef {
  const target = targetOf(value);
  return target ? { name, target } : { name, id: value };
}

export function refValues(refs: SavedRef[]): Map<string, RefValue> {
  return new Map(refs.map((ref) => [ref.name, "id" in ref ? ref.id : symbolic(ref.target)]));
}
