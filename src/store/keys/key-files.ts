/**
 * The key files that `keygen --store` keeps in a store. Anyone who can write to the store can add or swap one, so
 * nothing is ever encrypted to a key because the store has its file.
 */
import { GitbaleError, listed } from "../../base/core/errors.js";
import type { Findings } from "../../base/findings/findings.js";
import { collect, putBytes, type Store } from "../backends/store.js";
import type { Recipients } from "../records/age.js";
import { KEYS } from "../records/marker.js";
import { LARGEST_KEY_FILE, looksWhole, type ProtectedKeyFile } from "./protected-key.js";

const KEY_FILE = /^(age1[0-9a-z]+)\.age$/;

export const keyFileOf = (publicKey: string): string => `${KEYS}/${publicKey}.age`;

/** The public keys whose secret keys the store holds. */
export async function keysIn(store: Store): Promise<string[]> {
  const { files } = await store.list(KEYS);
  return files.flatMap(({ name }) => KEY_FILE.exec(name)?.[1] ?? []).sort();
}

/** Reads a key file. A file over the size limit is cut short, and so counts as damaged. */
export async function readKeyFile(store: Store, publicKey: string): Promise<ProtectedKeyFile> {
  const key = keyFileOf(publicKey);
  return { label: store.describe(key), bytes: await collect(store.read(key, { end: LARGEST_KEY_FILE })) };
}

export function addKeyFile(store: Store, publicKey: string, bytes: Buffer): Promise<void> {
  return putBytes(store, keyFileOf(publicKey), bytes, "");
}

/** The error for unencrypted snapshots, named by `what`, that are to go into a store with a key file. */
export function takesNoClearSnapshots(store: Store, what: string): GitbaleError {
  return new GitbaleError(
    "REFUSED",
    `${store.describe()} holds a key, so it takes only encrypted snapshots, and ${what} would be in the clear; give --recipient with the public key that keygen printed`,
  );
}

/** Refuses a backup in the clear into a store that holds a key, and reports a key file that is damaged or that the recipients leave out. */
export async function checkRecipients(
  store: Store,
  recipients: Recipients | undefined,
  findings: Findings,
): Promise<void> {
  const keys = await keysIn(store);
  if (!recipients && keys.length > 0) throw takesNoClearSnapshots(store, "this backup");
  for (const key of keys.filter((each) => recipients?.includes(each))) {
    const file = await readKeyFile(store, key);
    if (!(await looksWhole(file)))
      findings.add(
        "damaged-key-file",
        keyFileOf(key),
        `${file.label} is damaged, so the passphrase opens no snapshot. Put it back with copy --repair from a second store. Without one, make a new key and remove this file`,
      );
  }
  const leftOut = keys.filter((key) => !recipients?.includes(key));
  if (leftOut.length > 0)
    findings.add(
      "key-left-out",
      "--recipient",
      `the new snapshots are not encrypted to these keys in ${store.describe(KEYS)}, so their passphrase will not open them. If you made such a key, add it with --recipient:${listed(leftOut)}`,
    );
}
