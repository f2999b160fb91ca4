/** The private lists of the files that have data files of their own, and are not in a snapshot's archive. */

import * as v from "valibot";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { countSchema, stringWhere } from "./json.js";
import { type DataFile, dataFileSchema } from "./manifest.js";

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
