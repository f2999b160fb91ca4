/**
 * A description is an unencrypted JSON file beside a bundle, which says what the bundle holds. Backups read it, and no
 * restore needs it.
 */
import * as v from "valibot";
import { objectIdSchema, sha256Schema } from "./json.js";
import { type DataFile, dataFileSchema } from "./manifest.js";

export interface BundleDescription {
  bundle: DataFile;
  tips: string[];
  prerequisites: string[];
  /**
   * A sample of the commits that the tips reach. If a force push removes the tips, the next incremental bundle can
   * still use these commits as prerequisites.
   */
  ancestors: string[];
  /** The ids of the LFS files that the pointers in the bundle name. */
  lfsIds: string[];
}

export const DESCRIPTION_SUFFIX = ".json";

export const descriptionSchema: v.GenericSchema<BundleDescription> = v.object({
  bundle: dataFileSchema,
  tips: v.array(objectIdSchema),
  prerequisites: v.array(objectIdSchema),
  ancestors: v.array(objectIdSchema),
  lfsIds: v.array(sha256Schema),
});

/**
 * For the name of a data file or of its description, returns the data file's hash. Returns `undefined` for any other
 * name.
 */
export function dataFileNamed(name: string): string | undefined {
  return /^([0-9a-f]{64})(\.json)?$/.exec(name)?.[1];
}
