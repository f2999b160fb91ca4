/** The private part of a snapshot: names and paths. Its parts are in the order of the manifest's. */

import * as v from "valibot";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { isListedRef } from "../../format/refs/names.js";
import { type RefValue, type SkippedRef, symbolic, targetOf } from "../../format/refs/ref-store.js";
import type { RefFormat } from "../../repository/gitdir/format.js";
import { countSchema, objectIdSchema, stringWhere } from "./json.js";
import { type DataFile, dataFileSchema } from "./manifest.js";

/** The folder, below a part's `modules`, that has the submodules of its other work trees. */
export const OTHER_WORK_TREES = "other-work-trees";
/** Work trees that lay outside the main one go below this folder of the Git folder, where `git status` does not look. */
export const LINKED_WORK_TREES = "linked-work-trees";

export type SavedRef = { name: string; id: string } | { name: string; target: string };

export interface SourcePaths {
  /** Full paths with no link in them. */
  gitDir: string;
  workTree: string | null;
  /** Values in its config that reach those folders by way of a link or of `~`, with their real paths. */
  aliases: { value: string; path: string }[];
}

export interface Owner {
  uid: number;
  gid: number;
  /** Their names, where the system's files have them. */
  user?: string;
  group?: string;
}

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
  /** More of them, which only an index names. */
  staged?: string[];
  /** The HEADs of other work trees. */
  otherHeads: { name: string; id: string }[];
  /** A shallow clone's last commits, and the parents that they lack. */
  shallow: string[];
  cutParents: string[];
  /** For a partial clone, a filter that allows its gaps. */
  filter: string | null;
  /** How many at the start of its list of data files are LFS objects. Default: all. */
  lfsCount?: number;
  /** Where it lay, so that a restore can mend the settings that name those places. */
  source?: SourcePaths;
  /** Set for a bare repository that has an index, as one of dotfiles does. */
  hasIndex?: boolean;
  /** Links that led out of the Git folder, and in whose place their targets were saved. */
  copiedLinks?: { path: string; target: string }[];
}

/** Something that the backup could not save. Older releases give it no kind and no id. */
export interface StoredLoss extends SkippedRef {
  kind?: string;
  id?: string;
}

export interface State {
  parts: PartState[];
  skipped: StoredLoss[];
  /** The exact name of the source's folder, and whose it was. */
  folderName?: string;
  owner?: Owner;
  /** If it is encrypted, what goes into the catalog's digests of its names. */
  salt?: string;
  /** What was left out on purpose, a sentence each. */
  leftOut?: string[];
  /** A list of the Git folder's files that are not in the archive. */
  separateFiles?: DataFile;
  /** A list of the work trees, with what no commit has. */
  uncommitted?: DataFile;
}

/** A release that knows nothing of the state's lists of files shows this, and so never leaves them out in silence. */
export const NEEDS_NEWER_RELEASE: SkippedRef = {
  name: "annexed, uncommitted or other files",
  reason: "they are in the store, but only a newer gitbale restores them",
};

export function refSchemaOf(isName: (name: string) => boolean): v.GenericSchema<SavedRef> {
  return v.union([
    v.object({ name: stringWhere(isName), id: objectIdSchema }),
    v.object({ name: stringWhere(isName), target: stringWhere(isListedRef), id: v.optional(v.never()) }),
  ]);
}

export const refListSchema = v.array(refSchemaOf(isListedRef));

export const stateSchema: v.GenericSchema<State> = v.object({
  parts: v.array(
    v.object({
      path: stringWhere((path) => path === "" || (path.startsWith("modules/") && isSafePath(path))),
      workTree: v.nullable(stringWhere((path) => path === "" || isSafePath(path))),
      mode: v.nullable(countSchema),
      workTreeMode: v.nullable(countSchema),
      refFormat: v.picklist(["files", "reftable"]),
      refs: refListSchema,
      held: v.array(objectIdSchema),
      staged: v.optional(v.array(objectIdSchema)),
      otherHeads: v.array(v.object({ name: v.string(), id: objectIdSchema })),
      shallow: v.array(objectIdSchema),
      cutParents: v.array(objectIdSchema),
      filter: v.nullable(stringWhere((filter) => /^[!-~]+$/.test(filter))),
      lfsCount: v.optional(countSchema),
      source: v.optional(
        v.object({
          gitDir: v.string(),
          workTree: v.nullable(v.string()),
          aliases: v.array(v.object({ value: v.string(), path: v.string() })),
        }),
      ),
      hasIndex: v.optional(v.boolean()),
      copiedLinks: v.optional(v.array(v.object({ path: v.string(), target: v.string() }))),
    }),
  ),
  skipped: v.array(
    v.object({
      name: v.string(),
      reason: v.string(),
      kind: v.optional(v.string()),
      id: v.optional(v.string()),
    }),
  ),
  folderName: v.optional(v.string()),
  owner: v.optional(
    v.object({
      uid: countSchema,
      gid: countSchema,
      user: v.optional(v.string()),
      group: v.optional(v.string()),
    }),
  ),
  salt: v.optional(v.string()),
  leftOut: v.optional(v.array(v.string())),
  separateFiles: v.optional(dataFileSchema),
  uncommitted: v.optional(dataFileSchema),
});

export function savedRef(name: string, value: RefValue): SavedRef {
  const target = targetOf(value);
  return target ? { name, target } : { name, id: value };
}

export function refValues(refs: SavedRef[]): Map<string, RefValue> {
  return new Map(refs.map((ref) => [ref.name, "id" in ref ? ref.id : symbolic(ref.target)]));
}

export function idsOfRefs(refs: SavedRef[]): string[] {
  return refs.flatMap((ref) => ("id" in ref ? ref.id : []));
}

export function countRefs({ refs }: PartState): number {
  return refs.filter((ref) => ref.name !== "HEAD" && "id" in ref).length;
}
