/**
 * Lists of the files that a snapshot stores one by one, instead of in its tar archive of the Git folder. The lists hold
 * paths, so they are encrypted if the snapshot is.
 */

import * as v from "valibot";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { isPerWorkTree, isValidName } from "../../format/refs/names.js";
import { countSchema, stringWhere } from "./json.js";
import { type DataFile, dataFileSchema } from "./manifest.js";
import { refSchemaOf, type SavedRef } from "./state.js";

/** The folder of annexed files, below a Git folder. */
export const ANNEXED = "annex/objects/";

export interface SavedFile {
  path: string;
  type: "file" | "directory" | "symlink";
  mode: number;
  data?: DataFile;
  /** The length of the salt at the start of `data`, which a restore must skip. */
  saltSize?: number;
  target?: string;
}

const savedFileEntries = {
  path: stringWhere(isSafePath),
  type: v.picklist(["file", "directory", "symlink"]),
  mode: countSchema,
  data: v.optional(dataFileSchema),
  saltSize: v.optional(countSchema),
  target: v.optional(v.string()),
};

export const separateFilesSchema: v.GenericSchema<SavedFile[]> = v.array(v.object(savedFileEntries));

/** A file of a work tree. If it has no `data`, its content is the blob that the index names for its path. */
export interface WorkFile extends SavedFile {
  /** Set if the file's content is the index's blob with its line ends converted to CRLF. */
  crlf?: boolean;
  /** Set if the file was not edited since it was staged. */
  isClean?: boolean;
}

/** The uncommitted state of one work tree: its index, its changed and untracked files, and any operation under way. */
export interface SavedWorkTree {
  /** The `path` of the part (the main repository or a submodule) that the work tree belongs to. */
  part: string;
  /** A linked work tree's name, or `null` for the repository's main work tree. */
  name: string | null;
  /**
   * Where a restore puts the files, or `null` if no files were saved. The path is relative to the main work tree. With
   * `isOutside`, it is relative to the folder for work trees that lay outside the main work tree.
   */
  path: string | null;
  isOutside: boolean;
  /** Set for a Got work tree. Its `index` then only lists the files that equal their blobs, and is not restored. */
  isGot?: boolean;
  /** The path at which the work tree lay when it was backed up. */
  source: string | null;
  mode: number | null;
  /**
   * The refs that belong to this work tree alone, such as `refs/bisect/*`, unless `PartState.refs` has them already.
   */
  refs: SavedRef[];
  /** The work tree's index, rewritten as a single file with no `stat` data except sizes. */
  index: DataFile | null;
  /**
   * The work tree's files in the Git folder: the state of a merge or rebase, and a linked work tree's logs and config.
   */
  gitFiles: SavedFile[];
  /**
   * The files that cannot be rebuilt from the index alone. A path of the index that is not listed here is restored from
   * its blob, with the permissions in `usualModes`, unless it is marked skip-worktree, in conflict or `absent`.
   */
  files: WorkFile[];
  /** The paths that are in the index but were not on disk. */
  absent: string[];
  /** The permissions of the files and folders that `files` does not list. */
  usualModes: Record<"file" | "executable" | "directory", number>;
}

export const uncommittedSchema: v.GenericSchema<SavedWorkTree[]> = v.array(
  v.object({
    part: v.string(),
    name: v.nullable(stringWhere((name) => isSafePath(name) && !name.includes("/"))),
    path: v.nullable(stringWhere((path) => path === "" || isSafePath(path))),
    isOutside: v.boolean(),
    isGot: v.optional(v.boolean()),
    source: v.nullable(v.string()),
    mode: v.nullable(countSchema),
    refs: v.array(refSchemaOf((name) => isValidName(name) && isPerWorkTree(name))),
    index: v.nullable(dataFileSchema),
    gitFiles: separateFilesSchema,
    files: v.array(
      v.object({ ...savedFileEntries, crlf: v.optional(v.boolean()), isClean: v.optional(v.boolean()) }),
    ),
    absent: v.array(v.string()),
    usualModes: v.object({ file: countSchema, executable: countSchema, directory: countSchema }),
  }),
);
