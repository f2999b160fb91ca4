import { dirname, join } from "node:path";
import { Deflater } from "../../base/bytes/deflate.js";
import { systemPath } from "../../base/core/byte-text.js";
import type { Work } from "../../base/core/work.js";
import { makeFoldersDurably, PendingFile } from "../../base/durable/durable.js";
import { temporaryName } from "../../base/durable/temporary-names.js";
import { type ObjectStream, TYPE_NAMES } from "../../format/object/types.js";
import type { ObjectUsage } from "../usage/object-usage.js";

/** Writes packed objects as loose files that are as old as their pack was. */
export function* loosen({ repository, objects, times }: ObjectUsage, numbers: number[]): Work<void> {
  const { fs, objects: store } = repository;
  const deflater = new Deflater();
  for (const number of numbers) {
    const object = store.open(objects.id(number));
    if (!object) throw store.missing([objects.name(number)]);
    const hex = objects.hex(number);
    const path = join(store.folders[0], hex.slice(0, 2), hex.slice(2));
    makeFoldersDurably(fs, dirname(path));
    const file = PendingFile.inside(fs, store.folders[0], temporaryName.looseObject, 0o444);
    try {
      for (const block of deflater.deflateBlocks(withHeader(object))) yield file.write(block);
      file.seal();
      fs.utimesSync(systemPath(file.path), times[number], times[number]);
      file.publish(path);
    } finally {
      file.discard();
    }
  }
}

function* withHeader({ type, size, blocks }: ObjectStream): Generator<Uint8Array> {
  yield Buffer.from(`${TYPE_NAMES[type]} ${size}\0`);
  yield* blocks;
}
