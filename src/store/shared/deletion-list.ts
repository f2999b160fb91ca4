/**
 * Protects new snapshots from a `forget` that is suspended until its lock goes stale, and then wakes and goes on
 * deleting. `forget` first writes a list of the shared files that it will delete, and no backup refers to a listed file
 * while the list exists.
 */
import { hasCode } from "../../base/core/errors.js";
import { isAbandoned, OwnerMark } from "../../base/durable/owner-mark.js";
import { collect, isOutOfSpace, LOCKS, putBytes, type Store, type StoredFile } from "../backends/store.js";
import { SHARED } from "../records/marker.js";

const FOLDER = `${SHARED}/${LOCKS}`;
const SUFFIX = ".deleting";

export function isDeletionList(name: string): boolean {
  return name.endsWith(SUFFIX) && !name.startsWith(".");
}

/** Writes the list of `hashes`, runs `body`, which deletes those files, and then removes the list. */
export async function withDeletionList(
  store: Store,
  hashes: string[],
  body: () => Promise<void>,
): Promise<void> {
  const ownerMark = new OwnerMark();
  const key = `${FOLDER}/${ownerMark.text}${SUFFIX}`;
  try {
    await putBytes(store, key, Buffer.from(`${hashes.join("\n")}\n`), FOLDER, "never").catch((error) => {
      // On a full disk the list is skipped, because `forget` is the only way to free space.
      if (!isOutOfSpace(error)) throw error;
    });
    await body();
    // If `body` fails, a delete request may still be under way. The list then stays, until it counts as abandoned.
    await store.remove([key]);
  } finally {
    ownerMark.release();
  }
}

/**
 * The hashes of the shared files that a `forget` may be deleting. `files` is the listing of the shared locks' folder.
 */
export async function hashesBeingDeleted(store: Store, files: StoredFile[]): Promise<Set<string>> {
  const hashes = new Set<string>();
  for (const { name } of files.filter((file) => isDeletionList(file.name) && !isAbandoned(file.name))) {
    const bytes = await collect(store.read(`${FOLDER}/${name}`)).catch((error) => {
      if (!hasCode(error, "NOT_FOUND", "ENOENT")) throw error;
      return "";
    });
    for (const hash of String(bytes).split("\n")) hashes.add(hash);
  }
  return hashes;
}
