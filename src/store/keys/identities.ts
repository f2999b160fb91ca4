import type * as Age from "age-encryption";
import { GitbaleError } from "../../base/core/errors.js";
import { readTypedLines } from "../../base/fs/typed-text.js";
import type { Job } from "../../base/jobs/job.js";
import { decrypted } from "../records/age.js";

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
      // The message quotes no line of the file, since any line may be a secret key.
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

  decrypt(blocks: Iterable<Buffer> | AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    return decrypted(this.#decrypter, blocks);
  }
}
