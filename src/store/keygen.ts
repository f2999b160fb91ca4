import { dirname, join } from "node:path";
import { damaged, GitbaleError, listed } from "../base/core/errors.js";
import { makeFoldersDurably, PendingFile, syncFolder } from "../base/durable/durable.js";
import type { Reported } from "../base/findings/findings.js";
import { linkStatusOf } from "../base/fs/file-system.js";
import { absolutePath, realPathToBe } from "../base/fs/paths.js";
import { refuseRemoteAddress } from "../base/fs/remote-addresses.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { checkOptions, type OptionsOf, text } from "../base/jobs/options.js";
import type { Store } from "./backends/store.js";
import { addKeyFile, keysIn, readKeyFile } from "./keys/key-files.js";
import { protect, unprotect } from "./keys/protected-key.js";
import { StoreLocation } from "./location.js";
import { openOrCreate } from "./open.js";
import { ensureMarker, MARKER, REPOSITORIES } from "./records/marker.js";
import { ANY_STORE_BUT_AN_ARCHIVE } from "./registry.js";

/** Whoever can read a store can try passphrases without limit, so a passphrase shorter than this gets a warning. */
const SHORTEST_GOOD_PASSPHRASE = 16;

const OPTIONS = {
  /** The new file for the secret key. It is not protected by a passphrase. */
  output: text,
  /** A store that is to hold the secret key, under the `passphrase`. It is made if it does not exist. */
  store: text,
};

export interface KeygenOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface KeygenResult extends Reported {
  /** The key to give to `backup` as a recipient. */
  publicKey: string;
  /** The paths or URLs of the files that hold the secret key. */
  files: string[];
}

/** Makes a new age key, and keeps its secret half in a file, in a store, or in both. */
export async function keygen(options: KeygenOptions): Promise<KeygenResult> {
  checkOptions(options, OPTIONS);
  const job = new Job(options);
  return job.finish(async () => {
    if (options.output === undefined && options.store === undefined)
      throw new GitbaleError("USAGE", "say where to keep the secret key, with -o FILE or --store STORE");
    const path = options.output === undefined ? undefined : newKeyPath(job, options.output);
    const store = options.store === undefined ? undefined : await openForKey(job, options.store);
    if (!store) job.ignorePassphrase("without --store, so the key's file is not protected");

    const age = await import("age-encryption");
    // Every version of the `age` program reads an X25519 key, and it is short enough to name a file.
    const secretKey = await age.generateX25519Identity();
    const publicKey = await age.identityToRecipient(secretKey);
    const created = new Date().toISOString().replace(/\.\d+/, "");
    const content = `# created: ${created}\n# public key: ${publicKey}\n${secretKey}\n`;

    const passphrase = store && (await newPassphrase(job));
    if (store) await ensureMarker(store, job.findings);
    const files: string[] = [];
    if (path) files.push(writeKeyFile(job, path, content));
    if (store && passphrase) files.push(await keepInStore(store, publicKey, content, passphrase));
    return { publicKey, files, ...job.findings.reported };
  });
}

function newKeyPath({ fs }: Job, output: string): string {
  if (output === "" || output === "-")
    throw new GitbaleError("USAGE", "name a file with -o; standard output gets only the public key");
  refuseRemoteAddress(fs, output, "name a local file, or a store with --store");
  if (linkStatusOf(fs, output))
    throw new GitbaleError(
      "REFUSED",
      `${output} exists, and may be a key that backups need; name a new file`,
    );
  return absolutePath(fs, output);
}

function writeKeyFile({ fs }: Job, path: string, content: string): string {
  for (let folder = dirname(realPathToBe(fs, path)); folder !== dirname(folder); folder = dirname(folder))
    if (linkStatusOf(fs, join(folder, MARKER)))
      throw new GitbaleError(
        "REFUSED",
        `${path} would lie in the store ${folder}, where it protects nothing; name a file elsewhere`,
      );
  makeFoldersDurably(fs, dirname(path), 0o700);
  // The file is created under its real name, which fails if that exists by now. A rename would replace another key.
  const file = new PendingFile(fs, path, 0o600);
  try {
    file.write(Buffer.from(content));
    file.seal();
  } catch (error) {
    file.discard();
    throw error;
  }
  syncFolder(fs, dirname(path));
  return path;
}

async function openForKey(job: Job, given: string): Promise<Store> {
  const location = new StoreLocation(job.fs, given);
  if (location.isArchive) throw new GitbaleError("USAGE", `only ${ANY_STORE_BUT_AN_ARCHIVE} can hold a key`);
  const store = await openOrCreate(job, location);
  const others = await keysIn(store);
  if (others.length > 0)
    job.findings.add(
      "keys-changed",
      store.describe(),
      `${store.describe()} holds other keys too, which stay. A backup warns unless it is encrypted to all of them:${listed(others)}`,
    );
  else if ((await store.list(REPOSITORIES)).folders.length > 0)
    job.findings.add(
      "keys-changed",
      store.describe(),
      `the snapshots that ${store.describe()} has already are not encrypted to the new key, and it will refuse any further backup in the clear`,
    );
  return store;
}

async function newPassphrase(job: Job): Promise<string> {
  const { given, ask } = job.passphrase;
  const passphrase = given ?? (await ask?.("New passphrase: "));
  if (!passphrase)
    throw new GitbaleError(
      "USAGE",
      "a key in a store needs a passphrase; type one at a terminal, or give it with --passphrase-file or GITBALE_PASSPHRASE",
    );
  if (given === undefined && (await ask?.("The same again: ")) !== passphrase)
    throw new GitbaleError("USAGE", "the two passphrases differ, so no key was made");
  // Bytes that are not UTF-8 would all be encrypted as the same character, and `age` would not open the file.
  if (/[\p{Surrogate}\ufffd]/u.test(passphrase))
    throw new GitbaleError("USAGE", "the passphrase is not valid UTF-8");
  if ([...passphrase].length < SHORTEST_GOOD_PASSPHRASE)
    job.findings.add(
      "doubtful-key",
      "the passphrase",
      "the passphrase is short, and whoever can read the store can try passphrases without limit. Six random words are safe",
    );
  return passphrase;
}

/** Stores the key, and proves that the stored file opens, as every backup to this key will depend on the file. */
async function keepInStore(
  store: Store,
  publicKey: string,
  content: string,
  passphrase: string,
): Promise<string> {
  await addKeyFile(store, publicKey, await protect(content, passphrase));
  store.keepFolders?.();
  const file = await readKeyFile(store, publicKey);
  if ((await unprotect(file, passphrase)) !== content)
    throw damaged(
      `${file.label} does not hold what was just written to it; remove it, and do not use its key`,
    );
  return file.label;
}
