import type { Work } from "../../base/core/work.js";
import { statusOf } from "../../base/fs/file-system.js";
import { BLOB, TREE } from "../../format/object/types.js";
import type { Pack } from "../../format/pack/pack.js";
import type { Repository } from "../gitdir/repository.js";
import { CommitHistory } from "./commit-history.js";
import type { ObjectSet } from "./object-set.js";
import { walkObjects } from "./walk.js";

export function promisorPacksOf({ fs, objects }: Repository): Pack[] {
  return objects.packList.packs.filter(
    (pack): pack is Pack =>
      pack?.path.endsWith(".pack") === true &&
      statusOf(fs, pack.path.replace(/pack$/, "promisor")) !== undefined,
  );
}

/**
 * Returns the objects among `absent` that are really lost. In a partial clone, an absent object is not lost if an
 * object in a promisor pack links to it, because the remote has promised to supply it. That promise does not cover
 * objects that were created in the clone.
 */
export function* unpromised(
  repository: Repository,
  objects: ObjectSet,
  absent: number[],
  promisors = promisorPacksOf(repository),
): Work<number[]> {
  const store = repository.objects;
  if (absent.length === 0 || promisors.length === 0) return absent;
  const isFetched = (number: number): boolean =>
    promisors.some(({ index }) => index.find(objects.bytes, number * objects.idLength) >= 0);
  const isAbsent = new Set(absent);
  const isFile = (number: number): boolean =>
    objects.types[number] === BLOB || objects.types[number] === TREE;
  const hasOwnWork = objects
    .included()
    .some((number) => objects.types[number] !== BLOB && !isAbsent.has(number) && !isFetched(number));
  if (!hasOwnWork && absent.every(isFile)) return [];
  const history = new CommitHistory(store, repository.shallowCommits());
  function* notReachedFrom(wanted: Iterable<string>): Work<number[]> {
    const { objects: promised } = yield* walkObjects(store, { wanted, history }, { done: 0 });
    return absent.filter((number) => promised.find(objects.bytes, number * objects.idLength) < 0);
  }
  // To find the promised objects, walk from the objects in promisor packs. Start with only those that the caller's walk
  // met, even as excluded, since they nearly always reach all the absent objects. If they do not, walk from every
  // object in the promisor packs.
  const met: string[] = [];
  for (let number = 0; number < objects.count; number++)
    if (objects.types[number] !== BLOB && isFetched(number)) met.push(objects.hex(number));
  return (yield* notReachedFrom(met)).length === 0 ? [] : yield* notReachedFrom(idsIn(promisors));
}

function* idsIn(packs: Pack[]): Generator<string> {
  for (const { index } of packs)
    for (let position = 0; position < index.count; position++) yield index.id(position).toString("hex");
}
