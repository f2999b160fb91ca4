import { type HashAlgorithm, isHexId } from "../../base/bytes/hash.js";
import { compareText, decodeText, encodeText } from "../../base/core/byte-text.js";
import { KiB } from "../../base/core/limits.js";
import { isValidName } from "./names.js";
import type { SkippedRef } from "./ref-store.js";

export interface PackedRefs {
  ids: Map<string, string>;
  /** For refs that name a tag, the object behind it. */
  peeled: Map<string, string>;
  /** Whether `peeled` is known to be complete. */
  fullyPeeled: boolean;
  broken: SkippedRef[];
}

/**
 * After an optional `# pack-refs with: …` header, each line is `<id> <name>`, or `^<id>` for the object behind the
 * tag on the line before. Every line is read, whatever the header says about their order.
 */
export function parsePackedRefs(file: Buffer | undefined, hash: HashAlgorithm): PackedRefs {
  const refs: PackedRefs = { ids: new Map(), peeled: new Map(), fullyPeeled: !file?.length, broken: [] };
  const lines = file ? decodeText(file).split("\n") : [];
  const width = 2 * hash.length;
  let previous = "";
  lines.forEach((raw, index) => {
    const line = raw.endsWith("\r") ? raw.slice(0, -1) : raw;
    const id = line.slice(0, width);
    const name = line.slice(width + 1);
    const skip = (what: string, reason: string): unknown => refs.broken.push({ name: what, reason });
    if (line === "") return;
    if (line.startsWith("#"))
      refs.fullyPeeled ||= index === 0 && /^# pack-refs with:.* fully-peeled( |$)/.test(line);
    else if (line.startsWith("^") && isHexId(line.slice(1), hash)) refs.peeled.set(previous, line.slice(1));
    else if (line[width] !== " " || !isHexId(id, hash))
      skip("packed-refs", `line ${index + 1} cannot be read`);
    else if (index === lines.length - 1) skip("packed-refs", `line ${index + 1} is cut short`);
    else if (!isValidName(name)) skip(name, "Git does not allow this name");
    else if (/^0+$/.test(id)) skip(name, "its id is all zeros");
    else refs.ids.set(name, id.toLowerCase());
    previous = name;
  });
  return refs;
}

export function encodePackedRefs({ ids, peeled, fullyPeeled }: PackedRefs): Buffer {
  let text = `# pack-refs with: ${fullyPeeled ? "peeled fully-peeled " : ""}sorted \n`;
  // A character takes at most three bytes. What is not written takes up no memory.
  let room = text.length;
  for (const [name, id] of ids) room += 3 * name.length + 2 * (id.length + 2);
  const file = Buffer.allocUnsafe(room);
  let used = 0;
  for (const name of [...ids.keys()].sort(compareText)) {
    const behind = peeled.get(name);
    text += behind ? `${ids.get(name)} ${name}\n^${behind}\n` : `${ids.get(name)} ${name}\n`;
    // As bytes, the lines take a third of the memory.
    if (text.length < 64 * KiB) continue;
    used += encodeText(text).copy(file, used);
    text = "";
  }
  return file.subarray(0, used + encodeText(text).copy(file, used));
}
