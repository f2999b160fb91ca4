/**
 * Reads the config, hooks, reflogs and other files that a snapshot has saved from Git folders. Refuses a path that no
 * backup would write.
 */
import { Readable } from "node:stream";
import { damaged } from "../../base/core/errors.js";
import { groupBy } from "../../base/core/grouping.js";
import { isSafePath } from "../../base/fs/safe-paths.js";
import { isListedRef } from "../../format/refs/names.js";
import { checkListSize, collect, mapRequests } from "../../store/backends/store.js";
import { readTar } from "../../store/backends/tar.js";
import { type SavedFile, separateFilesSchema } from "../../store/records/file-lists.js";
import type { DataFile, Manifest } from "../../store/records/manifest.js";
import type { PartState, State } from "../../store/records/state.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { fitsArchive, isConfigFile, kindOfFile } from "../save/files/file-kinds.js";

/** A saved file whose `path` is relative to the Git folder of `part`, which is the main repository or a submodule. */
export interface GitFile extends SavedFile {
  part: PartState;
  /** Set for a reflog: the name of its ref. */
  logOf?: string;
}

type LogPiece = { name: string; bytes: Buffer };

/**
 * The ref name for a reflog's path in a Git folder, such as `HEAD` for `logs/HEAD`. Returns nothing for any other
 * path.
 */
export function refOfLog(path: string): string | undefined {
  const ref = path.slice("logs/".length);
  return path.startsWith("logs/") && isListedRef(ref) ? ref : undefined;
}

/**
 * Calls `take` for each file: first those in the snapshot's tar archive, then the reflogs, then the files that are
 * stored separately. `take` need not read the content.
 */
export async function readGitFiles(
  storedRepository: StoredRepository,
  { files, logs = [] }: Manifest,
  state: State,
  take: (file: GitFile, content: AsyncIterable<Buffer>) => Promise<void>,
): Promise<void> {
  const innermostFirst = state.parts.toSorted((a, b) => b.path.length - a.path.length);
  const inPart = (name: string): { part: PartState; path: string } => {
    const part = innermostFirst.find(({ path }) => path === "" || name.startsWith(`${path}/`)) as PartState;
    return { part, path: part.path ? name.slice(part.path.length + 1) : name };
  };
  const unsafe = (name: string): Error =>
    damaged(`the snapshot's files have '${name}', which is not safe to write`);
  await readTar(storedRepository.readData(files), "the archive of files", async (entry, blocks) => {
    const { name, type, mode, size, target } = entry;
    const { part, path } = inPart(name);
    const logOf = type === "file" ? refOfLog(path) : undefined;
    const isOddConfig = /^config(\.worktree)?(\/|$)/.test(path) && (type !== "file" || !isConfigFile(path));
    if (type === "other" || (!logOf && (!isSafePath(name) || !fitsArchive(path) || isOddConfig)))
      throw unsafe(name);
    if (logOf) checkListSize(size, `the log of ${logOf}`);
    let isRead = false;
    async function* content(): AsyncGenerator<Buffer> {
      isRead = true;
      yield* blocks;
    }
    await take({ part, path, type, mode, target, logOf }, content());
    if (!isRead) for await (const _ of blocks);
  });
  for (const [name, pieces] of await readLogs(storedRepository, logs)) {
    const { part, path } = inPart(name);
    const logOf = refOfLog(path);
    if (!logOf) throw unsafe(name);
    await take(
      { part, path, type: "file", mode: 0o644, logOf },
      Readable.from(pieces.map(({ bytes }) => bytes)),
    );
  }
  const separate = state.separateFiles
    ? await storedRepository.readJson(state.separateFiles, separateFilesSchema)
    : [];
  for (const file of separate) {
    const { part, path } = inPart(file.path);
    if (kindOfFile(path) !== "other" || isConfigFile(path)) throw unsafe(file.path);
    await take({ ...file, part, path }, contentOfFile(storedRepository, file));
  }
}

/**
 * Reads the tar archives that hold the reflogs. One reflog may be split over several archives, so its pieces are
 * grouped by path, oldest first.
 */
async function readLogs(
  storedRepository: StoredRepository,
  archives: DataFile[],
): Promise<Map<string, LogPiece[]>> {
  const all = await mapRequests(storedRepository.store, archives, async (archive) => {
    const pieces: LogPiece[] = [];
    await readTar(storedRepository.readData(archive), "an archive of reflogs", async (entry, blocks) => {
      checkListSize(entry.size, entry.name);
      pieces.push({ name: entry.name, bytes: await collect(blocks) });
    });
    return pieces;
  });
  return groupBy(all.flat(), ({ name }) => name);
}

/** Yields a separately stored file's bytes, without the salt that an encrypted backup may have put in front. */
export async function* contentOfFile(
  storedRepository: StoredRepository,
  { data, saltSize = 0 }: Pick<SavedFile, "data" | "saltSize">,
): AsyncGenerator<Buffer> {
  let unwanted = saltSize;
  for await (const block of data ? storedRepository.readData(data) : []) {
    yield block.subarray(unwanted);
    unwanted = Math.max(0, unwanted - block.length);
  }
}
