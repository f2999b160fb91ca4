/**
 * A snapshot's state is the file that holds its ref names and paths. It is encrypted if the snapshot is. Like the
 * manifest, and in the same order, it has one part for the main repository and one for each submodule.
 */

import * as v from "valibot";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { type ForgeSettings, forgeSettingsSchema } from "../../format/forge/settings.js";
import { isListedRef } from "../../format/refs/names.js";
import { type RefValue, type SkippedRef, symbolic, targetOf } from "../../format/refs/ref-store.js";
import type { RefFormat } from "../../repository/gitdir/format.js";
import { countSchema, objectIdSchema, stringWhere } from "./json.js";
import { type DataFile, dataFileSchema } from "./manifest.js";

/** The folder, inside a repository's `modules` folder, that holds the submodules of its linked work trees. */
export const OTHER_WORK_TREES = "other-work-trees";
/**
 * The folder, inside the Git folder, into which a restore puts work trees that lay outside the main work tree. `git
 * status` does not look there.
 */
export const LINKED_WORK_TREES = "linked-work-trees";

export type SavedRef = { name: string; id: string } | { name: string; target: string };

/** Where a repository lay when it was backed up. */
export interface SourcePaths {
  /** `gitDir` and `workTree` are absolute, with symbolic links resolved. */
  gitDir: string;
  workTree: string | null;
  /**
   * The config values that point into `gitDir` or `workTree` by way of a symlink or `~`, each with its resolved path.
   */
  aliases: { value: string; path: string }[];
}

export interface Owner {
  uid: number;
  gid: number;
  /** The names of the user and the group, if the system's account files have them. */
  user?: string;
  group?: string;
}

export interface PartState {
  /**
   * The path of this repository's Git folder within the main Git folder: "" for the main repository, and a path such as
   * `modules/lib` for a submodule.
   */
  path: string;
  /** The path of this repository's work tree within the main work tree, or `null` if it has no work tree. */
  workTree: string | null;
  /** The permissions of this repository's Git folder and of its work tree, where known. */
  mode: number | null;
  workTreeMode: number | null;
  refFormat: RefFormat;
  refs: SavedRef[];
  /** Objects that are saved even if no ref reaches them, such as commits in reflogs. */
  held: string[];
  /** More objects that are saved although no ref reaches them: those that only an index names. */
  staged?: string[];
  /** The HEADs and the `refs/worktree/*` refs of the repository's other work trees. */
  otherHeads: { name: string; id: string }[];
  /** A shallow clone's boundary commits. `cutParents` are the parents of those commits, which the clone lacks. */
  shallow: string[];
  cutParents: string[];
  /** For a partial clone, a filter such as `blob:none` that covers the objects which the clone lacks. */
  filter: string | null;
  /**
   * How many entries at the start of the manifest's `Part.lfs` list are LFS objects. The rest are other data files.
   * Default: all.
   */
  lfsCount?: number;
  /**
   * Where this repository lay at the backup, so that a restore can rewrite the config values that name the old paths.
   */
  source?: SourcePaths;
  /** Set for a bare repository that has an index, as a dotfiles repository does. */
  hasIndex?: boolean;
  /**
   * Symlinks that led out of the Git folder. In place of each symlink, the backup saved the file or folder that it
   * pointed at.
   */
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
  /** The exact name of the repository's folder, with any `.git` ending. */
  folderName?: string;
  owner?: Owner;
  /** The repository's path, visibility and other settings on its forge. Only a backup with `--forge` records them. */
  forge?: ForgeSettings;
  /**
   * The salt for the digests by which the catalog records accepted losses. Only an encrypted snapshot has it. The
   * catalog is never encrypted, so it must not show the names of the lost things.
   */
  salt?: string;
  /** What was left out on purpose, a sentence each. */
  leftOut?: string[];
  /** The patterns of `backup --omit`, which apply to the main repository. */
  omit?: string[];
  /** A list of the Git folder's files that are stored one by one, and not in the tar archive `Manifest.files`. */
  separateFiles?: DataFile;
  /** A list of the work trees, each with its uncommitted work. */
  uncommitted?: DataFile;
}

/**
 * A placeholder loss, written when a state has `separateFiles` or `uncommitted`. Older releases ignore those lists but
 * report this loss, so their restores are not silently incomplete.
 */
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
  forge: v.optional(forgeSettingsSchema),
  salt: v.optional(v.string()),
  leftOut: v.optional(v.array(v.string())),
  omit: v.optional(v.array(stringWhere((pattern) => pattern !== ""))),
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
