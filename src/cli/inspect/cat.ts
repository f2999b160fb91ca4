import { isUtf8 } from "node:buffer";
import { isatty } from "node:tty";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { printable, sized } from "../../base/core/format.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import { quotePath } from "../../base/core/quoted-paths.js";
import { TREE, TYPE_NAMES } from "../../format/object/types.js";
import { modeText } from "../../inspect/diff/changes.js";
import { isBinary } from "../../inspect/diff/contents.js";
import { entryType } from "../../inspect/history/listing.js";
import { GITLINK } from "../../repository/objects/trees.js";
import type { Console } from "../shared/console.js";
import { type SourceFlags, withReader } from "./with-source.js";

export function run(flags: SourceFlags, [word]: string[], console: Console): Promise<number> {
  return withReader(flags, console, async ({ job, reader, revisions }) => {
    const found = await job.run(revisions.objectOrPath(word, flags.commit));
    const { id } = found;
    if ("mode" in found && found.mode === GITLINK)
      throw new GitbaleError(
        "NOT_FOUND",
        `'${word}' is a submodule, whose commit ${id} lies in another repository`,
      );
    const { type, size, blocks } = reader.stream(id);
    const listing = (): Buffer =>
      encodeText(
        reader
          .tree(id)
          .map(
            (entry) => `${modeText(entry.mode)} ${entryType(entry)} ${entry.id}\t${quotePath(entry.name)}\n`,
          )
          .join(""),
      );
    if (!console.json && !isatty(1)) {
      for (const block of type === TREE ? [listing()] : blocks) {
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
    const data = type === TREE ? listing() : Buffer.concat([...blocks]);
    if (console.json) {
      const encoding = isUtf8(data) && !isBinary(data) ? "utf8" : "base64";
      return { id, type: TYPE_NAMES[type], size, encoding, content: data.toString(encoding) };
    }
    if (isBinary(data))
      throw new GitbaleError("USAGE", `'${word}' is binary, and not for a terminal; redirect it to a file`);
    return void (await console.write(Buffer.from(printable(decodeText(data)))));
  });
}
