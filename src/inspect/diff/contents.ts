import { LARGE_OBJECT } from "../../base/core/limits.js";
import { BLOB } from "../../format/object/types.js";
import { GITLINK } from "../../repository/objects/trees.js";
import type { Reader } from "../read/reader.js";
import type { Version } from "./changes.js";

/** As in Git, a file is binary if it has a zero byte within this many bytes of its start. */
const SNIFF_SIZE = 8000;

export function isBinary(start: Uint8Array): boolean {
  return start.subarray(0, SNIFF_SIZE).includes(0);
}

/** Returns a file's bytes, or undefined if it is binary or too large to diff. A submodule gives Git's one-line text. */
export function bytesAt(reader: Reader, version: Version | undefined, asText = false): Buffer | undefined {
  if (!version) return Buffer.alloc(0);
  if (version.mode === GITLINK) return Buffer.from(`Subproject commit ${version.id}\n`);
  if (reader.sizeOf(version.id) > LARGE_OBJECT) return undefined;
  const data = reader.read(version.id, BLOB);
  return asText || !isBinary(data) ? data : undefined;
}
