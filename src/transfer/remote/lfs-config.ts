import { MiB } from "../../base/core/limits.js";
import { BLOB } from "../../format/object/types.js";
import { urlInLfsConfig } from "../../network/lfs/endpoint.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { readAs, topEntryOf } from "../../repository/objects/trees.js";

export interface LfsConfig {
  /** The id of the commit's `.lfsconfig` blob, or "" if the commit has no such file. */
  blob: string;
  /** The LFS server's URL from the file, or "" if it names none. Undefined if the blob is missing. */
  url?: string;
}

/** Reads a commit's `.lfsconfig`. Returns undefined if the object store lacks the commit or its root tree. */
export function readLfsConfig(store: ObjectStore, commit: string | undefined): LfsConfig | undefined {
  const blob = topEntryOf(store, commit, ".lfsconfig");
  if (!blob) return blob === undefined ? undefined : { blob, url: "" };
  const id = Buffer.from(blob, "hex");
  if (!store.isListed(id)) return { blob };
  const isText = store.typeOf(id) === BLOB && (store.sizeOf(id) as number) <= MiB;
  return { blob, url: (isText && urlInLfsConfig(readAs(store, blob, BLOB).data.toString())) || "" };
}
