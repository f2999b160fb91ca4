import { statusOf } from "../base/file-system.js";
import type { Work } from "../base/work.js";
import { BLOB, TREE } from "../object/types.js";
import type { Pack } from "../pack/pack.js";
import type { ObjectSet } from "./object-set.js";
import type { Repository } from "./repository.js";
import { walkObjects } from "./walk.js";

function isPromisorPack({ fs }: Repository, pack: Pack): boolean {
  return statusOf(fs, pack.path.replace(/pack$/, "promisor")) !== undefined;
}

/**
 * Those of a walk's absent objects that are lost. A partial clone may lack only what an object of a promisor
 * pack links to, as its remote has promised that; nobody else has its own new work.
 */
export function* unpromised(repository: Repository, objects: ObjectSet, absent: number[]): Work<number[]> {
  const store = repository.objects;
  const promisors = store.packList.packs.filter(
    (pack): pack is Pack => pack !== undefined && isPromisorPack(repository, pack),
  );
  if (absent.length === 0 || promisors.length === 0) return absent;
  const isAbsent = new Set(absent);
  const fetched: string[] = [];
  let hasOwnWork = false;
  for (const number of objects.included()) {
    if (objects.types[number] === BLOB || isAbsent.has(number)) continue;
    if (promisors.some(({ index }) => index.find(objects.bytes, number * objects.idLength) >= 0))
      fetched.push(objects.hex(number));
    else hasOwnWork = true;
  }
  const isFile = (number: number): boolean =>
    objects.types[number] === BLOB || objects.types[number] === TREE;
  if (!hasOwnWork) return absent.filter((number) => !isFile(number));
  // What a walk has excluded may hold the promise too.
  for (let number = 0; number < objects.count; number++) {
    const isFetched =
      !objects.isIncluded(number) &&
      objects.types[number] !== BLOB &&
      promisors.some(({ index }) => index.find(objects.bytes, number * objects.idLength) >= 0);
    if (isFetched) fetched.push(objects.hex(number));
  }
  const { objects: promised } = yield* walkObjects(
    store,
    { wanted: fetched, shallow: repository.shallowCommits() },
    { done: 0 },
  );
  return absent.filter(
    (number) => !isFile(number) || promised.find(objects.bytes, number * objects.idLength) < 0,
  );
}
