/** Lists, makes and syncs the folders of a store on an SFTP server. */
import { dirname } from "node:path/posix";
import { GitbaleError } from "../../base/core/errors.js";
import { isRefusal, OPEN, type SftpClient, unlessRefused } from "../../network/sftp/client.js";
import { type Attributes, STATUS } from "../../network/sftp/packets.js";
import { readWholeFolder } from "../../network/sftp/transfers.js";
import { type FileStatus, type Listing, mapAtOnce } from "../backends/store.js";

const TYPE = { mask: 0o170000, file: 0o100000, folder: 0o040000 };
const STATS_AT_ONCE = 16;

const typeOf = ({ mode = 0 }: Attributes): number => mode & TYPE.mask;

export function isFolder(attributes: Attributes | undefined): boolean {
  return attributes !== undefined && typeOf(attributes) === TYPE.folder;
}

/** Returns `undefined` for anything but a file. */
export function statusOfFile(attributes: Attributes | undefined): FileStatus | undefined {
  // Some servers leave the type out of a file's mode.
  if (!attributes || ![TYPE.file, 0].includes(typeOf(attributes))) return undefined;
  const { size, modified = Infinity } = attributes;
  if (size === undefined)
    throw new GitbaleError("UNSUPPORTED", "the server does not tell the sizes of files");
  return { size, modified: 1000 * modified };
}

/** Lists a folder in the order of its names. Symbolic links are followed, as in a store on this machine. */
export async function listFolder(client: SftpClient, path: string): Promise<Listing> {
  const entries = (await unlessRefused(readWholeFolder(client, path), STATUS.missing)) ?? [];
  const byName = new Map<string, Attributes | undefined>(entries.map((entry) => [entry.name, entry]));
  const unclear = entries.filter(
    (entry) =>
      !isFolder(entry) &&
      (typeOf(entry) !== TYPE.file || entry.size === undefined || entry.modified === undefined),
  );
  await mapAtOnce(STATS_AT_ONCE, unclear, async ({ name }) =>
    byName.set(name, await client.stat(`${path}/${name}`)),
  );
  const listing: Listing = { files: [], folders: [] };
  for (const name of [...byName.keys()].sort()) {
    const status = statusOfFile(byName.get(name));
    if (status) listing.files.push({ name, ...status });
    else if (isFolder(byName.get(name))) listing.folders.push(name);
  }
  return listing;
}

/** Makes the changes to a folder survive a crash, if the server can. OpenSSH can, as it opens a folder like a file. */
export async function syncFolder(client: SftpClient, path: string): Promise<void> {
  const handle = client.offersSync && (await unlessRefused(client.open(path, OPEN.read)));
  if (!handle) return;
  const synced = unlessRefused(client.sync(handle));
  client.release(handle);
  await synced;
}

/** Makes folders as they turn out to be missing. Most exist, so asking first would waste a round trip. */
export class SftpFolders {
  readonly #onMade: (path: string) => void;

  constructor(onMade: (path: string) => void) {
    this.#onMade = onMade;
  }

  /** Makes `request`. If that finds something missing, makes `folder` and repeats the request. */
  async makingIfMissing<T>(client: SftpClient, folder: string, request: () => Promise<T>): Promise<T> {
    try {
      return await request();
    } catch (error) {
      if (!isRefusal(error, STATUS.missing) || folder === dirname(folder)) throw error;
    }
    try {
      await this.makingIfMissing(client, dirname(folder), () => client.makeFolder(folder, 0o700));
      this.#onMade(folder);
    } catch (error) {
      // Another request may have made the folder meanwhile.
      const found = isRefusal(error) ? await client.stat(folder) : undefined;
      if (!found) throw error;
      if (!isFolder(found)) throw new GitbaleError("REFUSED", `${folder} on the server is not a folder`);
    }
    await syncFolder(client, dirname(folder));
    return request();
  }
}
