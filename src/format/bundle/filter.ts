import { GitbaleError } from "../../base/core/errors.js";
import { sizeIn } from "../../base/core/sizes.js";
import { BLOB, COMMIT, TAG, TREE } from "../object/types.js";

/**
 * Returns the size at which a filter starts to leave blobs out. Returns undefined unless the filter is `blob:none` or
 * `blob:limit=…`.
 */
export function blobLimitOf(filter: string): number | undefined {
  if (filter === "blob:none") return 0;
  const limit = sizeIn(/^blob:limit=(.*)$/i.exec(filter)?.[1] ?? "");
  return Number.isSafeInteger(limit) ? limit : undefined;
}

export interface BlobFilter {
  /** The filter as it is written in a bundle's header, such as `blob:limit=1024`. */
  spec: string;
  limit: number;
}

export function parseBlobFilter(filter: string): BlobFilter {
  const limit = blobLimitOf(filter);
  if (limit === undefined) {
    throw new GitbaleError(
      "USAGE",
      `unknown filter '${filter}'; use blob:none or blob:limit=N, where N may end in k, m or g`,
    );
  }
  return { spec: filter === "blob:none" ? filter : `blob:limit=${limit}`, limit };
}

/** Returns the object types that a bundle with this filter may link to without containing them. */
export function typesLeftOutBy(filter: string | null): number[] {
  if (filter === null) return [];
  if (/^(blob|sparse):/.test(filter)) return [BLOB];
  return filter.includes("object:type=") ? [COMMIT, TREE, BLOB, TAG] : [TREE, BLOB];
}
