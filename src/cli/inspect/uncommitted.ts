/**
 * `cat`, `tree` and the like show only commits. These functions tell the user when a snapshot also has uncommitted work
 * at a path.
 */
import type { SavedWork } from "../../backup/restore/saved-work.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { quotePath } from "../../base/core/quoted-paths.js";
import { flagWith, quoted, type Remedy } from "../../base/findings/remedy.js";
import { statusOf } from "../../base/fs/file-system.js";
import { absolutePath } from "../../base/fs/paths.js";
import { treePath } from "../../inspect/history/revisions.js";
import { StoreLocation } from "../../store/location.js";
import type { Console } from "../shared/console.js";
import type { SourceFlags } from "./inspect-commands.js";
import { type OpenedSource, type Outcome, withReader } from "./with-source.js";

const MOST_NAMED = 5;

/**
 * A message about uncommitted work, and the command that gets the work. There is no command if the store came through a
 * pipe.
 */
interface Advice {
  words: string;
  remedy: Remedy | undefined;
}

/**
 * Like `withReader`, for a command that shows what HEAD has at `typed`, the path that the user gave. If the snapshot
 * has uncommitted work at that path, a note tells the user so. If the command fails because HEAD lacks the path, the
 * error message mentions the work instead.
 */
export function withReaderAt<T extends Outcome>(
  flags: SourceFlags,
  typed: string | undefined,
  console: Console,
  body: (source: OpenedSource) => Promise<T>,
  inWords?: (result: T) => string[],
): Promise<number> {
  const show = async (source: OpenedSource): Promise<T> => {
    if (typed === undefined || flags.commit !== undefined || !source.reader.source.hasUncommittedWork)
      return body(source);
    const result = await body(source).catch(async (error) => {
      const advice = hasCode(error, "NOT_FOUND") && (await adviceOn(source, flags, typed, true));
      throw advice ? notFound(advice) : error;
    });
    const advice = await adviceOn(source, flags, typed, false);
    if (advice) source.job.findings.add("uncommitted-work", typed, advice.words, { remedy: advice.remedy });
    return result;
  };
  return withReader(flags, console, show, inWords);
}

/**
 * For `cat --uncommitted`: copies a file of the snapshot's work tree to a scratch file, and returns the copy's path.
 * `typed` is the file's path as the user gave it.
 */
export async function copyOfUncommitted(
  source: OpenedSource,
  flags: SourceFlags,
  typed: string,
): Promise<string> {
  const { label, hasUncommittedWork } = source.reader.source;
  if (!source.snapshot || flags.commit !== undefined)
    throw new GitbaleError(
      "USAGE",
      "--uncommitted reads a snapshot's work tree; name a store with --from, and no commit",
    );
  if (!hasUncommittedWork) throw new GitbaleError("NOT_FOUND", `${label} has no uncommitted work`);
  const [work, path] = [await readSavedWork(source), treePath(typed, "")];
  if (work.hasFile(path)) return work.copyOut(source.job, path);
  const advice = await adviceOn(source, flags, typed, true);
  throw advice
    ? notFound(advice)
    : new GitbaleError("NOT_FOUND", `the work tree of ${label} has no file '${path}'`);
}

function notFound({ words, remedy }: Advice): GitbaleError {
  return new GitbaleError("NOT_FOUND", remedy ? `${words}: ${quoted(remedy)}` : words);
}

async function readSavedWork({ snapshot, reader }: OpenedSource): Promise<SavedWork> {
  const { SavedWork } = await import("../../backup/restore/saved-work.js");
  const [storedRepository, manifest] = snapshot as NonNullable<typeof snapshot>;
  return SavedWork.read(storedRepository, manifest, reader.store);
}

/**
 * Advice on the snapshot's uncommitted work at `typed`, the path that the user gave. Returns `undefined` if there is no
 * such work.
 */
async function adviceOn(
  source: OpenedSource,
  flags: SourceFlags,
  typed: string,
  searchesAllWorkTrees: boolean,
): Promise<Advice | undefined> {
  const { reader } = source;
  const { label, head } = reader.source;
  try {
    const [work, path] = [await readSavedWork(source), treePath(typed, "")];
    const changes = work.changesAt(path, head ? reader.find(reader.commit(head).tree, path) : undefined);
    const choice = choiceOfSnapshot(source, flags);
    if (changes.length === 1) {
      const word = /^[-"]/.test(changes[0]) ? `./${changes[0]}` : changes[0];
      return {
        words: `${label} has an uncommitted version of ${quotePath(changes[0])}, which cat --uncommitted prints`,
        remedy: choice && ["gitbale", "cat", "--uncommitted", "--from", ...choice, word],
      };
    }
    const remedy = choice && ["gitbale", "restore", ...choice, `restored-${source.snapshot?.[1].id}`];
    const named = [
      ...changes.slice(0, MOST_NAMED).map((each) => quotePath(each)),
      ...(changes.length > MOST_NAMED ? ["…"] : []),
    ];
    if (changes.length > 0)
      return {
        words: `${label} has ${counted(changes.length, "uncommitted file")} there (${named.join(", ")}). cat --uncommitted prints one, and a restore brings back all`,
        remedy,
      };
    if (!searchesAllWorkTrees || !work.isInOtherWorkTree(path)) return undefined;
    return {
      words: `${label} has '${path}' as uncommitted work of a submodule or a linked work tree, which a restore brings back`,
      remedy,
    };
  } catch (error) {
    // After these errors the advice is simply left out. The command itself does not need the uncommitted work, and
    // `typed` may be a revision and no path at all.
    if (hasCode(error, "DAMAGED", "NOT_FOUND", "USAGE", "LIMIT")) return undefined;
    throw error;
  }
}

/**
 * The command-line arguments that select this snapshot from any current folder: the store, then flags. Returns
 * `undefined` if the store came through a pipe.
 */
function choiceOfSnapshot(
  { job: { fs }, snapshot }: OpenedSource,
  { from = [], identity = [] }: SourceFlags,
): string[] | undefined {
  const { remote, address: store } = new StoreLocation(fs, from[0]);
  const status = remote || from[0] === "-" ? undefined : statusOf(fs, store);
  if (!snapshot || !(remote || status?.isFile() || status?.isDirectory())) return undefined;
  const [{ name }, { id }] = snapshot;
  const keys = identity.flatMap((path) => ["--identity", absolutePath(fs, path)]);
  return [store, ...flagWith("--name", name), "--snapshot", id, ...keys];
}
