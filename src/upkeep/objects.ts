import type { Work } from "../base/core/work.js";
import type { Reported } from "../base/findings/findings.js";
import { Job, type JobOptions } from "../base/jobs/job.js";
import { TYPE_NAMES } from "../format/object/types.js";
import { orderById } from "../format/pack/pack-index.js";
import { Repository } from "../repository/gitdir/repository.js";
import { ObjectUsage } from "./usage/object-usage.js";

export interface ObjectsOptions extends JobOptions {
  repository?: string;
  only?: "reachable" | "unreachable" | "duplicates";
}

export interface ListedObject {
  id: string;
  type: string;
  size: number;
}

/** Lists a repository's objects in id order, each once, including the objects in its alternates. */
export async function listObjects(options: ObjectsOptions): Promise<{ objects: ListedObject[] } & Reported> {
  const job = new Job(options);
  return job.finish(async () => {
    const usage = new ObjectUsage(job, Repository.open(job, options.repository));
    return { objects: await job.run(list(usage, options.only)), ...job.findings.reported };
  });
}

function* list(usage: ObjectUsage, only: ObjectsOptions["only"]): Work<ListedObject[]> {
  const { objects } = usage;
  const store = usage.repository.objects;
  if (only === "reachable" || only === "unreachable") yield* usage.markReachable();
  const copies = new Map<number, number>();
  const count = (number: number): unknown => copies.set(number, (copies.get(number) ?? 0) + 1);
  for (const pack of store.packList.packs) {
    if (!pack) continue;
    const numbers = yield* usage.numbersOf(pack);
    // Go in pack order, because the objects' sizes are fastest to read in that order.
    for (const position of pack.order.positions) count(numbers[position]);
  }
  for (const hex of store.loose.allIds()) count(objects.meet(Buffer.from(hex, "hex"), 0, 0));
  const sizes = new Map<number, number>();
  for (const [number, stored] of copies) {
    const isChosen =
      only === "duplicates" ? stored > 1 : !only || usage.isReached(number) === (only === "reachable");
    const size = isChosen ? store.sizeOf(objects.id(number)) : undefined;
    if (size === undefined) continue;
    objects.types[number] ||= store.typeOf(objects.id(number)) ?? 0;
    sizes.set(number, size);
    yield;
  }
  const inOrder = [...orderById(objects.bytes, objects.count, objects.idLength)].filter((number) =>
    sizes.has(number),
  );
  return inOrder.map((number) => ({
    id: objects.hex(number),
    type: TYPE_NAMES[objects.types[number]],
    size: sizes.get(number) as number,
  }));
}
