/** The Bloom filters of changed paths in a commit-graph, in version 1 and with Git's default settings. */
export const BLOOM_HEADER = [1, 7, 10];
export const MOST_CHANGED_PATHS = 512;

const [, HASHES, BITS_PER_PATH] = BLOOM_HEADER;

/** The filter that matches every path. */
export const MATCHES_ALL = Uint8Array.of(0xff);

/** Builds a commit's filter. `paths` has one character for each byte, and includes the folders above each file. */
export function bloomFilter(paths: string[]): Uint8Array {
  // A path that is not ASCII gets the match-all filter, as Git's version 1 hash of it differs between processors.
  if (paths.length > MOST_CHANGED_PATHS || paths.some((path) => /[\x80-\xff]/.test(path))) return MATCHES_ALL;
  const filter = new Uint8Array(Math.max(1, Math.ceil((paths.length * BITS_PER_PATH) / 8)));
  for (const path of paths) {
    for (const hash of bloomKey(path) as number[]) {
      const bit = hash % (filter.length * 8);
      filter[bit >> 3] |= 1 << (bit & 7);
    }
  }
  return filter;
}

/** Returns a path's hashes, or undefined if it is not ASCII. For ASCII paths, filter versions 1 and 2 hash alike. */
export function bloomKey(path: string): number[] | undefined {
  if (/[\x80-\uffff]/.test(path)) return undefined;
  const [first, step] = [murmur3(path, 0x293ae76f), murmur3(path, 0x7e646e2c)];
  return Array.from({ length: HASHES }, (_, i) => (first + Math.imul(i, step)) >>> 0);
}

/** Tests a path's `bloomKey` against a commit's filter. False means that the commit certainly left the path alone. */
export function mayContain(filter: Uint8Array, key: number[]): boolean {
  return key.every((hash) => {
    const bit = hash % (filter.length * 8);
    return filter[bit >> 3] & (1 << (bit & 7));
  });
}

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}

function murmur3(text: string, seed: number): number {
  let hash = seed;
  for (let at = 0; at < text.length; at += 4) {
    // Past the end, `charCodeAt` gives NaN, which counts as 0 here.
    const word =
      text.charCodeAt(at) |
      (text.charCodeAt(at + 1) << 8) |
      (text.charCodeAt(at + 2) << 16) |
      (text.charCodeAt(at + 3) << 24);
    hash ^= Math.imul(rotate(Math.imul(word, 0xcc9e2d51), 15), 0x1b873593);
    if (at + 4 <= text.length) hash = (Math.imul(rotate(hash, 13), 5) + 0xe6546b64) | 0;
  }
  hash ^= text.length;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}
