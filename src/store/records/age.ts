/**
 * Encryption in the age format. The package `age-encryption` handles keys and headers, and is loaded only when a public
 * or secret key is given.
 */

import { createHash } from "node:crypto";
import type * as Age from "age-encryption";
import { damaged, GitbaleError } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { scanBlocks } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { decryptPayload, EMPTY_PAYLOAD_SIZE, encryptPayload } from "./age-payload.js";
import { type Encryption, sha256 } from "./manifest.js";

/** The size limit for an age header. It leaves room for hundreds of post-quantum recipients. */
const LONGEST_HEADER = MiB;

/** Decrypts an age file. `decrypter` gets only the header, which ends with the line that starts with `--- `. */
export async function* decrypted(
  decrypter: { decryptHeader(header: Uint8Array): Promise<Uint8Array> },
  blocks: Iterable<Buffer> | AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const rest = (async function* () {
    yield* blocks;
  })();
  try {
    let start: Buffer = Buffer.alloc(0);
    let end = 0;
    while (end === 0) {
      const { done, value } = await rest.next();
      if (done || start.length > LONGEST_HEADER) throw new Error("its header has no end");
      start = Buffer.concat([start, value]);
      const last = start.indexOf("\n--- ");
      end = last < 0 ? 0 : start.indexOf(10, last + 1) + 1;
    }
    const fileKey = await decrypter.decryptHeader(start.subarray(0, end));
    yield* decryptPayload(
      fileKey,
      (async function* () {
        yield start.subarray(end);
        yield* rest;
      })(),
    );
  } finally {
    await rest.return();
  }
}

/** Public keys, which are all that a backup needs. */
export class Recipients {
  readonly encryption: Encryption;
  /** A salt that is derived from the public keys. `salt.ts` says where it is used, and why. */
  readonly salt: Buffer;
  readonly #age: typeof Age;
  readonly #keys: string[];

  private constructor(age: typeof Age, keys: string[]) {
    this.#age = age;
    this.#keys = keys;
    this.encryption = { kind: "age", recipients: sha256(keys.join("\n")) };
    this.salt = Buffer.from(sha256(["salt", ...keys].join("\n")), "hex");
  }

  static async of(keys: readonly string[] = []): Promise<Recipients | undefined> {
    if (keys.length === 0) return undefined;
    const age = await import("age-encryption");
    const distinct = [...new Set(keys.map((key) => String(key).trim()))].sort();
    for (const key of distinct) {
      if (/SECRET-KEY/i.test(key))
        throw new GitbaleError(
          "USAGE",
          "that recipient is a secret key; give its public key, which stands in a comment of the key's file",
        );
      try {
        new age.Encrypter().addRecipient(key);
      } catch {
        throw new GitbaleError("USAGE", `'${key}' is not an age public key, which starts with age1`);
      }
    }
    return new Recipients(age, distinct);
  }

  /** Whether a snapshot with this `encryption` is encrypted to exactly these keys. */
  are(encryption: Encryption | null): boolean {
    return encryption?.recipients === this.encryption.recipients;
  }

  includes(publicKey: string): boolean {
    return this.#keys.includes(publicKey);
  }

  /** Warnings about these public keys, such as that gitbale could not decrypt with one of them. */
  doubts(): string[] {
    const kinds = new Set(this.#keys.map((key) => key.slice(0, key.lastIndexOf("1")).toLowerCase()));
    return [
      [...kinds].some((kind) => kind !== "age" && kind !== "age1pq") &&
        "gitbale cannot decrypt with a hardware key, so it cannot drill or restore with that key; only `age` with its plugin can read these files",
      kinds.has("age1pq") &&
        kinds.size > 1 &&
        "a post-quantum key protects no better than the other keys beside it",
    ].filter((doubt) => doubt !== false);
  }

  /**
   * Encrypts the file at `path` into `out`, then decrypts `out` again to check that the plain bytes have the SHA-256
   * `content`. The check uses the symmetric key that age has just made for this file, so it needs no secret key.
   * Returns the SHA-256 of the encrypted file.
   */
  async encrypt(
    job: Job,
    path: string,
    content: string,
    out: PendingFile,
    syncsMeanwhile = false,
  ): Promise<string> {
    let fileKey: Uint8Array = new Uint8Array(0);
    const encrypter = new this.#age.Encrypter();
    for (const key of this.#keys) encrypter.addRecipient(key);
    encrypter.addRecipient({
      wrapFileKey(key) {
        fileKey = key.slice();
        return [];
      },
    });
    const header = (await encrypter.encrypt("")).subarray(0, -EMPTY_PAYLOAD_SIZE);
    const stored = createHash("sha256").update(header);
    out.write(header);
    for (const block of encryptPayload(fileKey, scanBlocks(job.fs, path))) {
      out.write(block);
      stored.update(block);
      await job.pause();
    }
    const proof = this.#prove(job, out.path, fileKey, content);
    await (syncsMeanwhile ? out.syncDuring(proof) : proof);
    return stored.digest("hex");
  }

  async #prove(job: Job, path: string, fileKey: Uint8Array, content: string): Promise<void> {
    const decrypter = new this.#age.Decrypter();
    decrypter.addIdentity({ unwrapFileKey: () => fileKey });
    const plain = createHash("sha256");
    for await (const block of decrypted(decrypter, scanBlocks(job.fs, path))) {
      plain.update(block);
      await job.pause();
    }
    if (plain.digest("hex") !== content)
      throw damaged(`${path} does not decrypt to what was just written to it`);
  }
}
