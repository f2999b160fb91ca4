import { Deflater } from "../../base/bytes/deflate.js";
import type { Work } from "../../base/core/work.js";
import { writeLooseObject } from "../../repository/gitdir/loose-writer.js";
import type { ObjectUsage } from "../usage/object-usage.js";

/**
 * Writes packed objects as loose files. Each file gets its object's recorded modification time, so that unpacking does
 * not postpone the object's expiry.
 */
export function* loosen({ repository, objects, times }: ObjectUsage, numbers: number[]): Work<void> {
  const store = repository.objects;
  const deflater = new Deflater();
  for (const number of numbers) {
    const object = store.open(objects.id(number));
    if (!object) throw store.missing([objects.name(number)]);
    yield* writeLooseObject(repository, objects.hex(number), object, deflater, times[number]);
  }
}
