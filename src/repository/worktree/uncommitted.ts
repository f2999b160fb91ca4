import { join } from "node:path";
import { encodeText } from "../../base/core/byte-text.js";
import { hasCode } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import { linkStatusOf, readFile, readLink, statusOf } from "../../base/fs/file-system.js";
import { objectId } from "../../format/object/id.js";
import { BLOB } from "../../format/object/types.js";
import { type IndexEntry, parseIndexFile } from "../checkout/index-file.js";
import type { Repository } from "../gitdir/repository.js";
import { FOLDER, GITLINK, type TreeEntry } from "../objects/trees.js";

/** Beyond these it is no longer cheap to tell. */
const LARGEST_INDEX = 16 * MiB;
const MOST_BYTES_HASHED = 64 * MiB;

/**
 * A tracked path that differs from HEAD, whose files are given. It may miss one: it does not look for untracked
 * files, nor into a large or split index.
 */
export function* findUncommitted(repository: Repository, committed: TreeEntry[]): Work<string | undefined> {
  const { fs, gitDir, workTree, hash } = repository;
  const indexPath = join(gitDir, "index");
  const status = statusOf(fs, indexPath);
  if (!workTree || !status || status.size > LARGEST_INDEX) return undefined;
  let budget = MOST_BYTES_HASHED;
  const hasChanged = ({ path, id, stat }: IndexEntry): boolean => {
    const file = join(workTree, path);
    const now = linkStatusOf(fs, file);
    if (!now || now.isDirectory() || (stat[9] !== 0 && now.size % 2 ** 32 !== stat[9])) return true;
    // A file as new as the index may have changed again within the same second.
    if (Math.floor(now.mtimeMs / 1000) === stat[2] && stat[2] < Math.floor(status.mtimeMs / 1000))
      return false;
    budget -= now.size;
    // Sizes differ where a filter or line ends stand between the file and its blob.
    if (budget < 0 || (stat[9] !== 0 && repository.objects.sizeOf(Buffer.from(id, "hex")) !== now.size))
      return false;
    const data = now.isFile()
      ? readFile(fs, file)
      : now.isSymbolicLink()
        ? encodeText(readLink(fs, file))
        : undefined;
    return !data || objectId(hash, { type: BLOB, data }).toString("hex") !== id;
  };
  try {
    const { entries, extensions } = parseIndexFile(readFile(fs, indexPath) ?? Buffer.alloc(0), hash);
    if (extensions.has("link") || entries.some(({ mode }) => mode === FOLDER)) return undefined;
    const unmatched = new Map(committed.map((entry) => [entry.name, entry]));
    for (const entry of entries) {
      const original = unmatched.get(entry.path);
      if (entry.stage !== 0 || original?.id !== entry.id || original.mode !== entry.mode) return entry.path;
      if (!entry.isSkipped && entry.mode !== GITLINK && hasChanged(entry)) return entry.path;
      unmatched.delete(entry.path);
      yield;
    }
    return unmatched.keys().next().value;
  } catch (error) {
    // This is a courtesy, and no reason to go without a backup.
    if (hasCode(error, "DAMAGED", "EACCES", "EPERM", "ELOOP")) return undefined;
    throw error;
  }
}
