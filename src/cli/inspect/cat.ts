import { isUtf8 } from "node:buffer";
import { isatty } from "node:tty";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { printable, sized } from "../../base/core/format.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import { quotePath } from "../../base/core/quoted-paths.js";
import { readBlocks, statusOf } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { objectId } from "../../format/object/id.js";
import { BLOB, type ObjectStream, TREE, TYPE_NAMES } from "../../format/object/types.js";
import { modeText } from "../../inspect/diff/changes.js";
import { isBinary } from "../../inspect/diff/contents.js";
import { entryType } from "../../inspect/history/listing.js";
import { GITLINK, type TreeEntry } from "../../repository/objects/trees.js";
import type { Console } from "../shared/console.js";
import type { FlagsOf, SourceFlags } from "./inspect-commands.js";
import { copyOfUncommitted, withReaderAt } from "./uncommitted.js";
import { type OpenedSource, withReader } from "./with-source.js";

/** What `cat` prints. For a tree, `blocks` is its listing. */
interface Content extends ObjectStream {
  idOf(data: Buffer): string;
}

export function run(flags: FlagsOf<"cat">, [word]: string[], console: Console): Promise<number> {
  const show = async (source: OpenedSource): Promise<object | undefined> => {
    const content = await (flags.uncommitted ? uncommittedContent : committedContent)(source, flags, word);
    return print(source.job, console, word, content);
  };
  return flags.uncommitted ? withReader(flags, console, show) : withReaderAt(flags, word, console, show);
}

async function committedContent(
  { job, reader, revisions }: OpenedSource,
  flags: SourceFlags,
  word: string,
): Promise<Content> {
  const found = await job.run(revisions.objectOrPath(word, flags.commit));
  const { id } = found;
  if ("mode" in found && found.mode === GITLINK)
    throw new GitbaleError(
      "NOT_FOUND",
      `'${word}' is a submodule, whose commit ${id} lies in another repository`,
    );
  const { type, size, blocks } = reader.stream(id);
  const lineOf = (entry: TreeEntry): string =>
    `${modeText(entry.mode)} ${entryType(entry)} ${entry.id}\t${quotePath(entry.name)}\n`;
  const shown = type === TREE ? [encodeText(reader.tree(id).map(lineOf).join(""))] : blocks;
  return { type, size, blocks: shown, idOf: () => id };
}

async function uncommittedContent(source: OpenedSource, flags: SourceFlags, word: string): Promise<Content> {
  const { job, reader } = source;
  const copy = await copyOfUncommitted(source, flags, word);
  return {
    type: BLOB,
    size: statusOf(job.fs, copy)?.size ?? 0,
    blocks: readBlocks(job.fs, copy),
    idOf: (data) => objectId(reader.store.hash, { type: BLOB, data }).toString("hex"),
  };
}

/** Prints an object's content. With `--json` it prints nothing, and returns the document for the caller to print. */
async function print(
  job: Job,
  console: Console,
  word: string,
  { type, size, blocks, idOf }: Content,
): Promise<object | undefined> {
  if (!console.json && !isatty(1)) {
    for (const block of blocks) {
      await console.write(block);
      await job.pause();
    }
    return undefined;
  }
  if (size > LARGE_OBJECT)
    throw new GitbaleError(
      "LIMIT",
      `'${word}' is over the limit of ${sized(LARGE_OBJECT)} for a terminal or JSON; redirect the plain output to a file`,
    );
  const data = Buffer.concat([...blocks]);
  if (console.json) {
    const encoding = isUtf8(data) && !isBinary(data) ? "utf8" : "base64";
    return { id: idOf(data), type: TYPE_NAMES[type], size, encoding, content: data.toString(encoding) };
  }
  if (isBinary(data))
    throw new GitbaleError("USAGE", `'${word}' is binary, and not for a terminal; redirect it to a file`);
  return void (await console.write(Buffer.from(printable(decodeText(data)))));
}
