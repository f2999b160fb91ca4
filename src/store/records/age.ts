/** Encryption in the age format. The package that does it is loaded only when a key is given. */
import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import type * as Age from "age-encryption";
import { asBuffer } from "../../base/bytes/bytes.js";
import { damaged, GitbaleError } from "../../base/core/errors.js";
import type { PendingFile } from "../../base/durable/durable.js";
import { readBlocks } from "../../base/fs/file-system.js";
import { readTypedLines } from "../../base/fs/typed-text.js";
import type { Job } from "../../base/jobs/job.js";
import { type Encryption, sha256 } from "./manifest.js";

type Blocks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** One block at a time, as a web stream would otherwise count its limit in blocks of a mebibyte. */
function webStream(blocks: Blocks): ReadableStream<Uint8Array> {
  const source = Readable.from(blocks, { objectMode: true, highWaterMark: 1 });
  return Readable.toWeb(source, { strategy: { highWaterMark: 1 } }) as ReadableStream<Uint8Array>;
}

/** Public keys, which are all that a backup needs. */
export class Recipients {
  readonly encryption: Encryption;
  /** Put before a small file, so that its hash confirms a guess only to someone who knows the public keys. */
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
          "that recipient is a secret key; give its public key, which `age-keygen -y` prints",
        );
      try {
        new age.Encrypter().addRecipient(key);
      } catch {
        throw new GitbaleError("USAGE", `'${key}' is not an age public key, which starts with age1`);
      }
    }
    return new Recipients(age, distinct);
  }

  /** What the user should know of these keys. */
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

  /** Encrypts a file, then proves with the file's own key that the result gives `content` back. Returns its hash. */
  async encrypt(job: Job, path: string, content: string, out: PendingFile): Promise<string> {
    let fileKey: Uint8Array | null = null;
    const encrypter = new this.#age.Encrypter();
    for (const key of this.#keys) encrypter.addRecipient(key);
    encrypter.addRecipient({
      wrapFileKey(key) {
        fileKey = key.slice();
        return [];
      },
    });
    const stored = createHash("sha256");
    for await (const block of await encrypter.encrypt(webStream(readBlocks(job.fs, path)))) {
      out.write(block);
      stored.update(block);
      await job.pause();
    }
    const decrypter = new this.#age.Decrypter();
    decrypter.addIdentity({ unwrapFileKey: () => fileKey });
    const plain = createHash("sha256");
    for await (const block of await decrypter.decrypt(webStream(readBlocks(job.fs, out.path)))) {
      plain.update(block);
      await job.pause();
    }
    if (plain.digest("hex") !== content)
      throw damaged(`${out.path} does not decrypt to what was just written to it`);
    return stored.digest("hex");
  }
}

/** Secret keys, from files such as `age-keygen` writes. */
export class Identities {
  readonly #decrypter: Age.Decrypter;

  private constructor(decrypter: Age.Decrypter) {
    this.#decrypter = decrypter;
  }

  static async read(job: Job, paths: readonly string[] = []): Promise<Identities | undefined> {
    if (paths.length === 0) return undefined;
    const decrypter = new (await import("age-encryption")).Decrypter();
    for (const path of paths) {
      // No line is ever quoted, as it may be a secret.
      const notAKey = new GitbaleError(
        "USAGE",
        `${path} is not a file of plain age keys, each a line that starts with AGE-SECRET-KEY-`,
      );
      const lines = readTypedLines(job.fs, path);
      try {
        for (const line of lines) decrypter.addIdentity(line);
      } catch {
        throw notAKey;
      }
      if (lines.length === 0) throw notAKey;
    }
    return new Identities(decrypter);
  }

  async *decrypt(blocks: Blocks): AsyncGenerator<Buffer> {
    for await (const block of await this.#decrypter.decrypt(webStream(blocks))) yield asBuffer(block);
  }
}
