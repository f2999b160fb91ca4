/** The private lists of the files that have data files of their own, and are not in a snapshot's archive. */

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
  /** How many bytes at the start of `data` are not the file's. */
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

/** A file with no `data` has the bytes of the blob that the index names. */
export interface WorkFile extends SavedFile {
  /** Set if the blob's line ends are to be CRLF. */
  crlf?: boolean;
  /** Set if it was not edited since it was staged. */
  isClean?: boolean;
}

/** All of one work tree that no commit has. */
export interface SavedWorkTree {
  /** The `path` of the part that it belongs to. */
  part: string;
  /** A linked work tree's name, or `null` for the part's own. */
  name: string | null;
  /** Where its files go below the main work tree, or with `isOutside` below a folder for the others. `null` if it has none. */
  path: string | null;
  isOutside: boolean;
  /** Set for a Got work tree. Its `index` then only lists the files that are as their blobs, and is not restored. */
  isGot?: boolean;
  /** Where they lay. */
  source: string | null;
  mode: number | null;
  /** Its own refs that the part's state does not have. */
  refs: SavedRef[];
  /** An index that is not split, and has no `stat` data but sizes. */
  index: DataFile | null;
  /** Its files in the Git folder: the operation under way, and a linked one's logs and config. */
  gitFiles: SavedFile[];
  /** Each path of the index has its blob's bytes and the usual mode, unless it is skipped, in conflict, or named here. */
  files: WorkFile[];
  absent: string[];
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
