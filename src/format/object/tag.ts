import { findByte, hasText } from "../../base/bytes/bytes.js";
import { damaged } from "../../base/core/errors.js";
import { Flaw } from "./flaws.js";
import { decodeHex } from "./id.js";
import { identityFlaws } from "./identity.js";
import { typeNamed } from "./types.js";

export interface Tag {
  target: Buffer;
  targetType: number;
  flaws: number;
}

export function parseTag(data: Buffer, idLength: number): Tag {
  const end = data.length;
  const lineAfter = (at: number): number => findByte(data, 10, at, end) + 1;
  const target = Buffer.allocUnsafe(idLength);
  const typeLine = 8 + 2 * idLength;
  const hasTarget = hasText(data, 0, end, "object ") && hasText(data, typeLine - 1, end, "\ntype ");
  if (!hasTarget || !decodeHex(data, 7, idLength, target, 0)) throw damaged("the tag names no object");
  const nameLine = lineAfter(typeLine);
  const targetType = typeNamed(data.toString("latin1", typeLine + 5, Math.min(nameLine - 1, typeLine + 16)));
  if (targetType === 0) throw damaged("the tag names an unknown type");
  const taggerLine = lineAfter(nameLine);
  if (!hasText(data, nameLine, end, "tag ") || taggerLine > end) throw damaged("the tag has no name");
  // Tags made by early versions of Git have no tagger line, so a missing tagger is not a flaw.
  if (!hasText(data, taggerLine, end, "tagger ")) return { target, targetType, flaws: 0 };
  const taggerEnd = lineAfter(taggerLine) - 1;
  const flaws = identityFlaws(data, taggerLine + 7, taggerEnd) | (taggerEnd === end ? Flaw.badHeader : 0);
  return { target, targetType, flaws };
}
