import { dirname, join } from "node:path";
import type { Deflater } from "../../base/bytes/deflate.js";
import { systemPath } from "../../base/core/byte-text.js";
import type { Work } from "../../base/core/work.js";
import { makeFoldersDurably, PendingFile } from "../../base/durable/durable.js";
import { temporaryName } from "../../base/durable/temporary-names.js";
import { type ObjectStream, TYPE_NAMES } from "../../format/object/types.js";
import type { Repository } from "./repository.js";

/** Writes one loose object. If `seconds` is given, it becomes the file's modification time. */
export function* writeLooseObject(
  { fs, objects }: Repository,
  hex: string,
  object: ObjectStream,
  deflater: Deflater,
  seconds?: number,
): Work<void> {
  const path = join(objects.folders[0], hex.slice(0, 2), hex.slice(2));
  makeFoldersDurably(fs, dirname(path));
  const file = PendingFile.inside(fs, objects.folders[0], temporaryName.looseObject, 0o444);
  try {
    for (const block of deflater.deflateBlocks(withHeader(object))) yield file.write(block);
    file.seal();
    if (seconds !== undefined) fs.utimesSync(systemPath(file.path), seconds, seconds);
    file.publish(path);
  } finally {
    file.discard();
  }
}

function* withHeader({ type, size, blocks }: ObjectStream): Generator<Uint8Array> {
  yield Buffer.from(`${TYPE_NAMES[type]} ${size}\0`);
  yield* blocks;
}
