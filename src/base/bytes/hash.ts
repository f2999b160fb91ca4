import { hash as hashOnce } from "node:crypto";

export type HashName = "sha1" | "sha256";

export interface HashAlgorithm {
  readonly name: HashName;
  /** The length of a binary id, in bytes. */
  readonly length: number;
}

export const SHA1: HashAlgorithm = { name: "sha1", length: 20 };
export const SHA256: HashAlgorithm = { name: "sha256", length: 32 };

export function hashNamed(name: string): HashAlgorithm | undefined {
  return [SHA1, SHA256].find((algorithm) => algorithm.name === name);
}

export function isHexId(text: string, hash: HashAlgorithm): boolean {
  return text.length === hash.length * 2 && /^[0-9a-f]+$/i.test(text);
}

export function hexAt(bytes: Uint8Array, at: number, length: number): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset + at, length).toString("hex");
}

/** Hashes `data` into `out`. It asks Node for a binary string, which Node makes much faster than a Buffer. */
export function digestInto(hash: HashAlgorithm, data: Uint8Array, out: Uint8Array, at: number): void {
  const digest = hashOnce(hash.name, data, "binary");
  for (let i = 0; i < digest.length; i++) out[at + i] = digest.charCodeAt(i);
}

/** Whether a file ends with the hash of all that comes before, as most of Git's binary files do. */
export function hasValidTrailer(file: Buffer, hash: HashAlgorithm): boolean {
  const end = file.length - hash.length;
  return end >= 0 && hashOnce(hash.name, file.subarray(0, end), "buffer").equals(file.subarray(end));
}
