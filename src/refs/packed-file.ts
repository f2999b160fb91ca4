/** Rewriting `packed-refs`. */
import { join } from "node:path";
import { damaged } from "../base/errors.js";
import { readFile } from "../base/file-system.js";
import { behindLinks } from "../base/paths.js";
import { type PackedRefs, parsePackedRefs } from "./packed-refs.js";
import type { RefLocation } from "./ref-store.js";

/** Git locks and replaces the file behind a link, so that all who share it see the change. */
export function packedRefsPath({ fs, commonDir }: RefLocation): string {
  return behindLinks(fs, join(commonDir, "packed-refs"));
}

export function readPackedForRewrite(
  location: RefLocation,
  file = readFile(location.fs, packedRefsPath(location)),
): PackedRefs {
  const packed = parsePackedRefs(file, location.hash);
  if (packed.broken.length === 0) return packed;
  const { name, reason } = packed.broken[0];
  throw damaged(
    `${packedRefsPath(location)} cannot be rewritten without loss (${name}: ${reason}); mend it first`,
  );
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
