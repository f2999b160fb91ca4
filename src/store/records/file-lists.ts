/**
 * The lists of a snapshot's files that are stored as data files of their own, outside the snapshot's archive. The lists
 * hold paths, so they are encrypted if the snapshot is.
 */

import * as v from "valibot";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { isPerWorkTree, isValidName } from "../../format/refs/names.js";
import { countSchema, stringWhere } from "./json.js";
import { type DataFile, dataFileSchema } from "./manifest.js";
import { refSchemaOf, type SavedRef } from "./state.js";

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
  /** Set if the file is that blob with CRLF line ends. */
  crlf?: boolean;
  /** Set if the file was not edited since it was staged. */
  isClean?: boolean;
}

/** The uncommitted state of one work tree: its index, its changed and untracked files, and any operation under way. */
export interface SavedWorkTree {
  /** The `path` of the part (the main repository or a submodule) that the work tree belongs to. */
  part: string;
  /** A linked work tree's name, or `null` for the part's main work tree. */
  name: string | null;
  /**
   * Where a restore puts the files: below the main work tree, or with `isOutside` below the folder for outside work
   * trees. `null` if no files were saved.
   */
  path: string | null;
  isOutside: boolean;
  /** Set for a Got work tree. Its `index` then only lists the files that equal their blobs, and is not restored. */
  isGot?: boolean;
  /** The path at which the work tree lay when it was backed up. */
  source: string | null;
  mode: number | null;
  /** The work tree's own refs, such as `refs/bisect/*`, that the part's state does not hold. */
  refs: SavedRef[];
  /** The work tree's index, rewritten as a single file with no `stat` data except sizes. */
  index: DataFile | null;
  /**
   * The work tree's files in the Git folder: the state of a merge or rebase, and a linked work tree's logs and config.
   */
  gitFiles: SavedFile[];
  /**
   * The files that the index does not describe fully. Any other path of the index has its blob's bytes and the usual
   * mode, unless it is marked skip-worktree, in conflict or `absent`.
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
