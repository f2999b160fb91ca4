/** Rewriting `packed-refs`, for whoever holds its lock. */
import { join } from "node:path";
import { PendingFile } from "../base/durable.js";
import { damaged } from "../base/errors.js";
import { readFile } from "../base/file-system.js";
import { encodePackedRefs, type PackedRefs, parsePackedRefs } from "./packed-refs.js";
import type { RefLocation } from "./ref-store.js";

export function readPackedForRewrite({ fs, hash, commonDir }: RefLocation): PackedRefs {
  const path = join(commonDir, "packed-refs");
  const packed = parsePackedRefs(readFile(fs, path), hash);
  if (packed.broken.length === 0) return packed;
  const { name, reason } = packed.broken[0];
  throw damaged(`${path} cannot be rewritten without loss (${name}: ${reason}); mend it first`);
}

export function setPacked(
  packed: PackedRefs,
  name: string,
  id: string | undefined,
  peel: (id: string) => string | undefined,
): void {
  const behind = id && peel(id);
  if (id) packed.ids.set(name, id);
  else packed.ids.delete(name);
  if (behind) packed.peeled.set(name, behind);
  else packed.peeled.delete(name);
}

/** Writes the next content durably, ready to be published. */
export function stagePacked({ fs, commonDir }: RefLocation, packed: PackedRefs): PendingFile {
  // Not Git's `packed-refs.new`: one that a crash left would stop Git.
  const file = PendingFile.beside(fs, join(commonDir, "packed-refs"));
  try {
    file.write(encodePackedRefs(packed));
    file.seal();
    return file;
  } catch (error) {
    file.discard();
    throw error;
  }
}
