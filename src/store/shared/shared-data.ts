import { groupBy } from "../../base/core/grouping.js";
import { type FileStatus, mapRequests, type Store, type StoredFile } from "../backends/store.js";
import { SHARED } from "../records/marker.js";

export const SHARED_DATA = `${SHARED}/data`;

/**
 * If a remote store is asked about this many files of one folder, one listing is used instead of a request for each
 * file.
 */
const WORTH_A_LISTING = 8;

/**
 * The path `FOLDER/ab/abcd…` for the hash `abcd…`. As with Git's loose objects, the extra level keeps folders small.
 */
export function fannedOut(folder: string, hash: string): string {
  return `${folder}/${hash.slice(0, 2)}/${hash}`;
}

/** Looks up shared files by their hashes, without listing all the shared files of the store. */
export async function statShared(
  store: Store,
  hashes: string[],
): Promise<Map<string, FileStatus | undefined>> {
  const byFolder = groupBy(hashes, (hash) => hash.slice(0, 2));
  const found = new Map<string, FileStatus | undefined>();
  await mapRequests(store, [...byFolder], async ([folder, wanted]) => {
    const listing =
      store.requestsAtOnce > 1 &&
      wanted.length >= WORTH_A_LISTING &&
      (await store.list(`${SHARED_DATA}/${folder}`));
    const listed = listing && new Map(listing.files.map((file) => [file.name, file]));
    for (const hash of wanted)
      found.set(hash, listed ? listed.get(hash) : await store.stat(fannedOut(SHARED_DATA, hash)));
  });
  return found;
}

/** The files in the direct subfolders of `folder`, each with its full path in the store as `key`. */
export async function listBelow(store: Store, folder: string): Promise<(StoredFile & { key: string })[]> {
  const lists = await mapRequests(store, (await store.list(folder)).folders, async (inner) =>
    (await store.list(`${folder}/${inner}`)).files.map((file) => ({
      ...file,
      key: `${folder}/${inner}/${file.name}`,
    })),
  );
  return lists.flat();
}
