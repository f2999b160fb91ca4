import { createHash } from "node:crypto";
import { runInThisContext } from "node:vm";

const EDGES = [
  [0],
  [1],
  [0x7f],
  [0x80],
  [0xff],
  [10],
  [32],
  [0xff, 0xff, 0xff, 0xff],
  [0x7f, 0xff, 0xff, 0xff],
  [0x80, 0, 0, 0],
  [0, 0, 0, 0],
  Array(9).fill(0xff),
];
const WORDS = [
  "\\",
  '"',
  "[",
  "]",
  "#",
  ";",
  "=",
  "\r\n",
  "\\\n",
  "^",
  "-",
  "@",
  "/",
  "..",
  "*",
  "**/",
  "\t",
  "\xe9",
  "null",
  "{}",
  "1e99",
];

/** Makes one to four small changes: bits, edge values, signs that parsers look for, and cuts and repeats. */
export function mutated(seed, random) {
  let bytes = Buffer.from(seed);
  for (let left = 1 + random.below(2) * random.below(4); left > 0; left--) {
    // Headers and trailers hold most of what steers a parser.
    const span = Math.min(bytes.length, 64) + 1;
    const at = random.pick([
      random.below(bytes.length + 1),
      random.below(bytes.length + 1),
      random.below(span),
      bytes.length - random.below(span),
    ]);
    const splice = (length, inserted) =>
      Buffer.concat([bytes.subarray(0, at), Buffer.from(inserted, "latin1"), bytes.subarray(at + length)]);
    const [edge, from] = [random.pick(EDGES), random.below(bytes.length + 1)];
    bytes = random.pick([
      () => splice(1, [bytes[at] ^ (1 << random.below(8))]),
      () => splice(1, [bytes[at] + random.pick([-1, 1])]),
      () => splice(edge.length, edge),
      () => splice(edge.length, edge),
      () => splice(random.below(2), random.pick(WORDS)),
      () => splice(1 + random.below(24), []),
      () => splice(0, bytes.subarray(from, from + 1 + random.below(60))),
      () => (random.below(3) === 0 ? bytes.subarray(0, at) : splice(1, [random.below(256)])),
    ])();
  }
  return bytes;
}

/** With its trailing SHA-1 made right again, so that the change gets past the checksum. */
export function resealed(bytes) {
  const body = bytes.subarray(0, Math.max(0, bytes.length - 20));
  return Buffer.concat([body, createHash("sha1").update(body).digest()]);
}

/** Breaks off a loop that never ends, which no test timeout can do. */
export function unlessItHangs(action) {
  globalThis.watchedAction = action;
  return runInThisContext("watchedAction()", { timeout: 20_000 });
}
