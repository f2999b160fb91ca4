import { type HashAlgorithm, isHexId } from "../../base/bytes/hash.js";
import { compareText, decodeText, encodeText } from "../../base/core/byte-text.js";
import { KiB } from "../../base/core/limits.js";
import { isValidName } from "./names.js";
import type { BrokenRef } from "./ref-store.js";

export interface PackedRefs {
  ids: Map<string, string>;
  /** For each ref that points at a tag object, the id of the object that the tag finally points at. */
  peeled: Map<string, string>;
  /** Whether `peeled` is known to be complete. */
  fullyPeeled: boolean;
  /** The lines that Git would refuse or ignore. Each may once have been a ref. */
  broken: BrokenRef[];
}

const HEADER = "# pack-refs with:";

/**
 * After an optional `# pack-refs with: …` header, each line is `<id> <name>`, or `^<id>` for the object behind the
 * tag on the line before. Every line is read, whatever the header says about their order.
 */
export function parsePackedRefs(file: Buffer | undefined, hash: HashAlgorithm): PackedRefs {
  const refs: PackedRefs = { ids: new Map(), peeled: new Map(), fullyPeeled: !file?.length, broken: [] };
  const lines = file ? decodeText(file).split("\n") : [];
  const width = 2 * hash.length;
  /** The name of the ref on the previous line, or undefined if that line held no ref. */
  let previous: string | undefined;
  let hasCarriageReturn = false;
  const skip = (name: string, reason: string): unknown =>
    refs.broken.push({ name, reason, cause: "corrupt" });
  lines.forEach((raw, index) => {
    const line = raw.endsWith("\r") ? raw.slice(0, -1) : raw;
    const id = line.slice(0, width);
    const name = line.slice(width + 1);
    const tag = previous;
    previous = undefined;
    if (index === lines.length - 1) {
      if (raw !== "") skip("packed-refs", `line ${index + 1} is cut short`);
    } else if (index === 0 && line.startsWith(HEADER)) refs.fullyPeeled = / fully-peeled( |$)/.test(line);
    else if (line.startsWith("^") && isHexId(line.slice(1), hash)) {
      if (tag === undefined) skip("packed-refs", `the ref that line ${index + 1} belongs to is gone`);
      else refs.peeled.set(tag, line.slice(1));
    } else if ((line[width] !== " " && line[width] !== "\t") || !isHexId(id, hash))
      skip("packed-refs", `line ${index + 1} cannot be read`);
    else {
      previous = name;
      if (!isValidName(name)) skip(name, "Git does not allow this name");
      else if (/^0+$/.test(id)) skip(name, "its id is all zeros");
      else refs.ids.set(name, id.toLowerCase());
    }
    hasCarriageReturn ||= line !== raw && !line.startsWith(HEADER);
  });
  if (hasCarriageReturn) skip("packed-refs", "Git cannot read its CR LF line ends");
  return refs;
}

/** Whether the header says `sorted` though the names are out of order or repeated. Git then fails to find some refs. */
export function isMissorted(file: Buffer, hash: HashAlgorithm): boolean {
  const [header, ...lines] = file.toString("latin1").split("\n");
  if (!header.startsWith(HEADER) || !/ sorted( |$)/.test(header)) return false;
  const refLine = new RegExp(`^[0-9a-f]{${2 * hash.length}}[ \\t]`, "i");
  const names = lines.filter((line) => refLine.test(line)).map((line) => line.slice(2 * hash.length + 1));
  return names.some((name, i) => i > 0 && names[i - 1] >= name);
}

export function encodePackedRefs({ ids, peeled, fullyPeeled }: PackedRefs): Buffer {
  let text = `# pack-refs with: ${fullyPeeled ? "peeled fully-peeled " : ""}sorted \n`;
  // Allocate for the worst case of three bytes a character. The part that is never written uses no real memory.
  let room = text.length;
  for (const [name, id] of ids) room += 3 * name.length + 2 * (id.length + 2);
  const file = Buffer.allocUnsafe(room);
  let used = 0;
  for (const name of [...ids.keys()].sort(compareText)) {
    const behind = peeled.get(name);
    text += behind ? `${ids.get(name)} ${name}\n^${behind}\n` : `${ids.get(name)} ${name}\n`;
    // Move the text into `file` every 64 KiB, since bytes take a third of the memory that the string does.
    if (text.length < 64 * KiB) continue;
    used += encodeText(text).copy(file, used);
    text = "";
  }
  return file.subarray(0, used + encodeText(text).copy(file, used));
}
