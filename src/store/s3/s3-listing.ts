/**
 * Lists a folder of an S3 store. Some servers, such as s3rver, leave out of a listing every folder that holds only
 * folders. A repository's folder is like that, so the store would seem empty, and `forget` would take every shared file
 * for unneeded. Until a server has shown that it lists such folders, they are also looked for among all keys.
 */
import type { ListObjectsV2CommandOutput } from "@aws-sdk/client-s3";
import type { FileStatus, Listing } from "../backends/store.js";
import type { S3Connection } from "./s3-client.js";

/** The folders of a store in which a folder may hold only folders, and whose subfolders gitbale asks for. */
const NESTED = ["", "repositories", "shared"];
const MOST_FOLDERS_TO_TRY = 3;

/** A cursor is one of these letters, followed by the server's token for the next page, if any. */
const BY_FOLDER = "f";
const ALL_KEYS = "k";

/** Asks for one page of the keys that begin with `Prefix`. */
export type ListPage = (query: {
  Prefix: string;
  Delimiter?: string;
  ContinuationToken?: string;
}) => Promise<ListObjectsV2CommandOutput>;

/** `Prefix` is the start of all keys in `folder`. */
export async function listFolderPage(
  connection: S3Connection,
  request: ListPage,
  { folder, Prefix, cursor = BY_FOLDER }: { folder: string; Prefix: string; cursor?: string },
): Promise<Listing & { next?: string }> {
  const [stage, ContinuationToken] = [cursor[0], cursor.slice(1) || undefined];
  const page = await request({ Prefix, Delimiter: stage === BY_FOLDER ? "/" : undefined, ContinuationToken });
  const next = page.IsTruncated ? stage + page.NextContinuationToken : undefined;
  const files = (page.Contents ?? [])
    .filter(({ Key }) => Key !== Prefix)
    .map(({ Key = "", Size, LastModified }) => ({
      name: Key.slice(Prefix.length),
      ...fileStatus(Size, LastModified),
    }));
  if (stage === ALL_KEYS) {
    const folders = files.flatMap(({ name }) => /^([^/]+)\//.exec(name)?.[1] ?? []);
    // The top of a bucket may hold anything. One page tells whether it is empty, or holds something other than a store.
    return { files: [], folders: [...new Set(folders)], next: folder === "" ? undefined : next };
  }
  const folders = (page.CommonPrefixes ?? []).map((common) => (common.Prefix ?? "").slice(Prefix.length, -1));
  if (next || !NESTED.includes(folder)) return { files, folders, next };
  for (const name of folders.slice(0, MOST_FOLDERS_TO_TRY)) {
    if (connection.listsAllFolders) break;
    const { Contents, CommonPrefixes, IsTruncated } = await request({
      Prefix: `${Prefix}${name}/`,
      Delimiter: "/",
    });
    if (!Contents?.length && CommonPrefixes?.length && !IsTruncated) connection.listsAllFolders = true;
  }
  return { files, folders, next: connection.listsAllFolders ? undefined : ALL_KEYS };
}

/**
 * If the server gives no modification time, the file counts as just written. A backup then verifies the file again, and
 * `forget` does not delete it.
 */
export function fileStatus(size = 0, modified?: Date): FileStatus {
  return { size, modified: modified?.getTime() ?? Infinity };
}
