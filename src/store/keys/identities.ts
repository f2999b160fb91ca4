import type * as Age from "age-encryption";
import { GitbaleError, toGitbaleError } from "../../base/core/errors.js";
import { readFileOrPipe, typedLinesOf, withoutComments } from "../../base/fs/typed-text.js";
import type { Job } from "../../base/jobs/job.js";
import type { PassphraseSource } from "../../base/jobs/passphrase.js";
import type { Store } from "../backends/store.js";
import { decrypted } from "../records/age.js";
import { sha256 } from "../records/manifest.js";
import { keysIn, readKeyFile } from "./key-files.js";
import { isProtected, type ProtectedKeyFile, unprotect } from "./protected-key.js";

const TRIES = 3;

/**
 * The secret keys that a job may use: those in the key files that the user names, and those that the store holds. A
 * key under a passphrase is opened only when the plain keys have failed, so nobody is asked without need.
 */
export class Identities {
  readonly #passphrase: PassphraseSource;
  readonly #plainKeys: string[] = [];
  readonly #protectedFiles: ProtectedKeyFile[] = [];
  #store: Store | undefined;
  #plainDecrypter: Promise<Age.Decrypter> | undefined;
  #unlockedDecrypter: Promise<Age.Decrypter> | undefined;

  private constructor(passphrase: PassphraseSource) {
    this.#passphrase = passphrase;
  }

  static async read(
    job: Job,
    paths: readonly string[] = [],
    passphrase = job.passphrase,
  ): Promise<Identities> {
    const identities = new Identities(passphrase);
    for (const path of paths) {
      const file = { label: path, bytes: readFileOrPipe(job.fs, path) };
      if (isProtected(file)) identities.#protectedFiles.push(file);
      else identities.#plainKeys.push(...(await keysInText(typedLinesOf(file.bytes, path), path)));
    }
    return identities;
  }

  /**
   * The keys for a backup, which only saves work by reading the last snapshot and so never asks for a passphrase.
   * Returns `undefined` if neither a key file nor a passphrase is given.
   */
  static async ofBackup(
    job: Job,
    paths: readonly string[] = [],
    store: Store,
  ): Promise<Identities | undefined> {
    if (paths.length === 0 && job.passphrase.given === undefined) return undefined;
    return (await Identities.read(job, paths, { ...job.passphrase, ask: undefined })).withKeysOf(store);
  }

  /** Adds the key files that `store` holds. They are not looked for until one is needed. */
  withKeysOf(store: Store): this {
    this.#store = store;
    return this;
  }

  /**
   * Opens the protected keys now, for tasks on other threads, which cannot ask for the passphrase. If there are plain
   * keys, the user is not asked, as those are probably enough.
   */
  async unlockForThreads(): Promise<void> {
    if (
      this.#plainKeys.length === 0 ||
      this.#protectedFiles.length > 0 ||
      this.#passphrase.given !== undefined
    )
      await this.#unlocked();
  }

  decrypt(blocks: Iterable<Buffer> | AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const decryptHeader = async (header: Uint8Array): Promise<Uint8Array> => {
      this.#plainDecrypter ??= decrypterOf(this.#plainKeys);
      return (await this.#plainDecrypter)
        .decryptHeader(header)
        .catch(async () => (await this.#unlocked()).decryptHeader(header));
    };
    return decrypted({ decryptHeader }, blocks);
  }

  /** Says what the user can do once `decrypt` has found no key for a file. */
  get advice(): string {
    const { opened } = this.#passphrase;
    const labelsOf = (state: null | undefined): string =>
      this.#protectedFiles
        .flatMap(({ bytes, label }) => (opened.get(sha256(bytes)) === state ? label : []))
        .join(", ");
    const [refused, untried] = [labelsOf(null), labelsOf(undefined)];
    if (refused) return `The passphrase does not open ${refused}: it is wrong, or that file is damaged`;
    if (untried) return `Give the passphrase of ${untried} with --passphrase-file or GITBALE_PASSPHRASE`;
    if (this.#passphrase.given !== undefined && this.#protectedFiles.length === 0)
      return `The store holds no key for the passphrase to open. ${NAME_A_KEY}`;
    return this.#plainKeys.length + this.#protectedFiles.length > 0
      ? "Add the file of the missing key with --identity"
      : NAME_A_KEY;
  }

  #unlocked(): Promise<Age.Decrypter> {
    // A failure to read the store must not look like age's error for a wrong key, which is no `GitbaleError`.
    this.#unlockedDecrypter ??= this.#unlock().catch((error) => Promise.reject(toGitbaleError(error)));
    return this.#unlockedDecrypter;
  }

  async #unlock(): Promise<Age.Decrypter> {
    const store = this.#store;
    if (store)
      for (const key of await keysIn(store)) this.#protectedFiles.push(await readKeyFile(store, key));
    const { opened } = this.#passphrase;
    await this.#tryPassphrase(this.#protectedFiles.filter(({ bytes }) => !opened.has(sha256(bytes))));
    const keys: string[] = [];
    for (const { bytes, label } of this.#protectedFiles) {
      const text = opened.get(sha256(bytes));
      if (typeof text === "string") keys.push(...(await keysInText(text.split("\n"), label)));
    }
    return decrypterOf(keys);
  }

  /** Tries the passphrase on all `files`. A typed passphrase that opens none of them is asked for again. */
  async #tryPassphrase(files: ProtectedKeyFile[]): Promise<void> {
    if (files.length === 0) return;
    const { given, ask, opened } = this.#passphrase;
    const what = files.length === 1 ? files[0].label : "the key";
    for (let tries = 0; tries < (given === undefined ? TRIES : 1); tries++) {
      const passphrase =
        given ?? (await ask?.(tries === 0 ? `Passphrase for ${what}: ` : "Wrong passphrase. Try again: "));
      if (!passphrase) return;
      for (const file of files) opened.set(sha256(file.bytes), await unprotect(file, passphrase));
      if (files.some(({ bytes }) => opened.get(sha256(bytes)) !== null)) return;
    }
  }
}

export const NAME_A_KEY = "Name a key file that exists with --identity or GITBALE_IDENTITY";

async function decrypterOf(keys: string[]): Promise<Age.Decrypter> {
  const decrypter = new (await import("age-encryption")).Decrypter();
  for (const key of keys) decrypter.addIdentity(key);
  return decrypter;
}

/** The secret keys in the `lines` of the key file `label`. */
async function keysInText(lines: string[], label: string): Promise<string[]> {
  const keys = withoutComments(lines);
  if (keys.length > 0 && (await decrypterOf(keys).catch(() => undefined))) return keys;
  // The message quotes no line of the file, since any line may be a secret key.
  throw new GitbaleError(
    "USAGE",
    `${label} is not a file of age's secret keys, each a line that starts with AGE-SECRET-KEY-`,
  );
}
