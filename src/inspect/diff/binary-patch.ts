/** Git's patch for a binary file: each side's whole content, deflated, in lines of base 85. */

import { evenBlocks } from "../../base/bytes/bytes.js";
import { Deflater } from "../../base/bytes/deflate.js";
import type { ObjectStream } from "../../format/object/types.js";
import type { Line } from "../read/lines.js";

const LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const DIGITS = `0123456789${LETTERS}!#$%&()*+-;<=>?@^_\`{|}~`;

/** Yields a binary patch. `sides` opens the new content, then the old for `git apply -R`. A missing side is empty. */
export function* binaryPatch(sides: ((() => ObjectStream) | undefined)[]): Generator<Line> {
  yield [["plain", "GIT binary patch"]];
  for (const open of sides) {
    const { size, blocks } = open?.() ?? { size: 0, blocks: [] };
    yield [["plain", `literal ${size}`]];
    // Each line starts with a letter that encodes how many bytes the line holds.
    for (const bytes of evenBlocks(new Deflater().deflateBlocks(blocks), LETTERS.length))
      yield [["plain", LETTERS[bytes.length - 1] + base85(bytes)]];
    yield [["plain", ""]];
  }
}

function base85(bytes: Buffer): string {
  const padded = bytes.length % 4 === 0 ? bytes : Buffer.concat([bytes], Math.ceil(bytes.length / 4) * 4);
  let text = "";
  for (let at = 0; at < padded.length; at += 4) {
    const word = padded.readUInt32BE(at);
    for (let scale = 85 ** 4; scale >= 1; scale /= 85) text += DIGITS[Math.floor(word / scale) % 85];
  }
  return text;
}
