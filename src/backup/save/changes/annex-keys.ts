/** git-annex names each file by a key such as `MD5E-s3000--<hash>.dat`, which states its size and usually its hash. */
import { getHashes } from "node:crypto";

export interface AnnexKey {
  size: number | undefined;
  /** The hash of the content. Absent if the annex key has no hash, or if Node lacks the hash algorithm. */
  hash: { algorithm: string; hex: string } | undefined;
}

const KEY = /^([A-Z][A-Z0-9_]*)((?:-[a-zA-Z]\d+)*)--(.*)$/s;

/** A git-annex back end whose name ends in E keeps the file's extension after the hash. */
const HASHING_BACK_END = /^(MD5|SHA1|SHA(?:224|256|384|512)|SHA3_\d+|BLAKE2B512|BLAKE2S256)E?$/;

export function parseAnnexKey(name: string): AnnexKey {
  const [, backEnd, fields, rest] = KEY.exec(name) ?? [];
  // A chunk's annex key states the size and hash of the whole file, so neither can be used to check the chunk.
  if (backEnd === undefined || fields.includes("-C")) return { size: undefined, hash: undefined };
  const size = /-s(\d+)/.exec(fields)?.[1];
  const algorithm = HASHING_BACK_END.exec(backEnd)?.[1].toLowerCase().replace("_", "-");
  const hex = /^[0-9a-f]{32,}/.exec(rest)?.[0];
  return {
    size: size === undefined ? undefined : Number(size),
    hash: algorithm && hex && getHashes().includes(algorithm) ? { algorithm, hex } : undefined,
  };
}
