/**
 * Where an encrypted snapshot is salted. A store shows the hash of each file's unencrypted content, and without a salt
 * anyone could use that hash to confirm a guess at the content. `Recipients.salt` is the salt.
 */
import { MiB } from "../../base/core/limits.js";
import { sha256 } from "./manifest.js";

/** Larger files are too hard to guess. They get no salt, so a large file that equals an LFS file is stored only once. */
const LARGEST_SALTED = MiB;

/** The name of the first tip in the header of a bundle of format 2. */
export const FIRST_TIP = "refs/gitbale/0";

/** The salt to put before the content of a separately stored file of this size, unless the file is annexed. */
export function saltForFile(salt: Buffer | undefined, size: number | bigint): Buffer | undefined {
  return size <= LARGEST_SALTED ? salt : undefined;
}

/** The name of an encrypted bundle's first tip. Without it, anyone could build a bundle of one guessed file. */
export function saltedFirstTip(salt: Buffer): string {
  return `${FIRST_TIP}-${salt.toString("hex")}`;
}

/** What stands for the id of a staged blob in a chain's list of tips, which is not encrypted. */
export function saltedId(salt: Buffer, id: string): string {
  return sha256(Buffer.concat([salt, Buffer.from(id)])).slice(0, id.length);
}
