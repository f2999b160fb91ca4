/** Works out which commits, paths and refs need each lost object. */
import { findByte } from "../../../base/bytes/bytes.js";
import { decodeText } from "../../../base/core/byte-text.js";
import type { Work } from "../../../base/core/work.js";
import { parseTag } from "../../../format/object/tag.js";
import { linkedType, TreeLayout, TreeScanner } from "../../../format/object/tree.js";
import { COMMIT, TAG, TREE, TYPE_NAMES } from "../../../format/object/types.js";
import type { ObjectStore } from "../../../repository/objects/object-store.js";
import { checkDepth } from "../../../repository/objects/whole-trees.js";
import type { CommitHistory } from "../../../repository/walk/commit-history.js";

const MOST_COMMITS = 20;

export interface Loss {
  /** `commit`, `tree`, `blob`, `tag`, `LFS file`, or `object` if the type is not known. */
  type: string;
  id: string;
  /** One path that the object had in a commit or an index, if any is known. */
  path: string | null;
  /** The newest twenty commits that have the object in their tree or as a parent. */
  commits: string[];
  /** The refs, reflogs and indexes that name the object. */
  namedBy: string[];
}

/**
 * Describes each lost object. `numbers` are the objects' positions in `history.objects`. `roots` maps an id to the
 * refs, reflogs and indexes that name it, and `history` must have been walked from those ids.
 */
export function* describeLosses(
  store: ObjectStore,
  history: CommitHistory,
  numbers: number[],
  roots: ReadonlyMap<string, { name: string }[]>,
): Work<Loss[]> {
  if (numbers.length === 0) return [];
  const { objects } = history;
  const namesOf = (id: string): string[] => [...new Set(roots.get(id)?.map(({ name }) => name))];
  const losses = new Map<number, Loss>();
  for (const number of numbers) {
    const id = objects.hex(number);
    const type = TYPE_NAMES[objects.types[number]];
    losses.set(number, { type, id, path: null, commits: [], namedBy: namesOf(id) });
  }
  const hasRoom = ({ commits }: Loss): boolean => commits.length < MOST_COMMITS;
  const below = new Map<number, Loss[]>();

  /** The lost objects at or below a tree or blob. A `Loss` that already lists `MOST_COMMITS` commits is left out. */
  function lossesAt(number: number, path: string, depth: number): Loss[] {
    const loss = losses.get(number);
    if (loss) loss.path ??= path || "/";
    let found = loss ? [loss] : below.get(number);
    if (!found) {
      checkDepth(depth);
      const prefix = path && `${path}/`;
      const inEntries = entriesOf(number).flatMap(([name, entry]) =>
        lossesAt(entry, prefix + name, depth + 1),
      );
      found = [...new Set(inEntries)];
    }
    if (!found.every(hasRoom)) found = found.filter(hasRoom);
    below.set(number, found);
    return found;
  }

  const scanner = new TreeScanner(objects.idLength);
  const layout = new TreeLayout();
  /** A tree's entries that are lost, or are trees that may have a loss below them. */
  function entriesOf(tree: number): [name: string, number: number][] {
    const data = store.isListed(objects.id(tree)) ? store.load(objects.id(tree))?.data() : undefined;
    if (!data) return [];
    scanner.scan(data, 0, data.length, layout);
    const entries: [string, number][] = [];
    for (let entry = 0; entry < layout.count; entry++) {
      const type = linkedType(scanner.modes[entry]);
      const idAt = layout.starts[entry + 1] - objects.idLength;
      const number = type === 0 ? -1 : objects.find(data, idAt);
      if (!losses.has(number) && (type !== TREE || below.get(number)?.length === 0)) continue;
      const nameAt = findByte(data, 32, layout.starts[entry], idAt) + 1;
      entries.push([decodeText(data.subarray(nameAt, idAt - 1)), number]);
    }
    return entries;
  }

  const hasFiles = numbers.some((number) => objects.types[number] !== COMMIT && objects.types[number] !== 0);
  const commits = [...objects.included()]
    .filter((number) => history.wasRead(number))
    .sort((a, b) => history.time(b) - history.time(a));
  for (const commit of commits) {
    const parents = Array.from(
      { length: history.parentCount(commit) },
      (_, which) => losses.get(history.parent(commit, which)) ?? [],
    );
    const lostParents = parents.flat().filter(hasRoom);
    const lostFiles = hasFiles ? lossesAt(history.tree(commit), "", 0) : [];
    for (const loss of [...lostParents, ...lostFiles]) loss.commits.push(objects.hex(commit));
    yield;
  }
  for (const tag of objects.included()) {
    if (objects.types[tag] !== TAG || !store.isListed(objects.id(tag))) continue;
    const { target } = parseTag(store.read(objects.id(tag))?.data as Buffer, objects.idLength);
    const id = objects.hex(tag);
    losses.get(objects.find(target, 0))?.namedBy.push(...(roots.has(id) ? namesOf(id) : [`tag ${id}`]));
  }
  return [...losses.values()];
}
