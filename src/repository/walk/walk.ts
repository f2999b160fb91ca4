/** Walks the object graph to find the objects that the wanted ids reach and the excluded ids do not. */
import { locateDamage } from "../../base/core/errors.js";
import type { Counter, Work } from "../../base/core/work.js";
import type { ReachabilityBitmap } from "../../format/lookup/bitmap.js";
import type { IdTable } from "../../format/object/id-table.js";
import { parseTag } from "../../format/object/tag.js";
import { BLOB, COMMIT, TAG, TREE } from "../../format/object/types.js";
import type { ObjectStore } from "../objects/object-store.js";
import { CommitHistory } from "./commit-history.js";
import { CommitWalk } from "./commit-walk.js";
import { walkInStep } from "./edge-trees.js";
import { EXCLUDED, KNOWN, MISSING, NAMED, type ObjectSet, WANTED } from "./object-set.js";
import type { TreeLinks } from "./tree-links.js";
import { TreeWalk } from "./tree-walk.js";

export interface WalkRequest {
  /** The hex ids to start from. */
  wanted: Iterable<string>;
  /** Commits to leave out, with all that they reach. A tag counts as its commit. Other or missing ids are ignored. */
  excluded?: Iterable<string>;
  /**
   * Excluded commits whose trees must be marked EXCLUDED in full. Without this option, the walk marks only as much of
   * the excluded trees as it needs to keep a pack small.
   */
  edges?: Iterable<string>;
  /**
   * If a wanted id names a tree directly, leave out the files that the tree shares with the boundary commits (see
   * `WalkResult.boundary`).
   */
  sparesNamedTrees?: boolean;
  shallow?: IdTable;
  /** A bitmap to speed up the walk. Do not combine it with `excluded`. */
  bitmap?: ReachabilityBitmap;
  canonicalNames?: boolean;
  /** The history of an earlier walk, to continue that walk. It replaces `shallow`. Do not combine with `excluded`. */
  history?: CommitHistory;
  /** If set, the walk records in it the links of every wanted tree. */
  treeLinks?: TreeLinks;
  /**
   * If set, the walk adds to it the submodule commits in wanted trees. It may omit commits that excluded trees also
   * have. Do not combine it with `bitmap`.
   */
  gitlinks?: Set<string>;
}

export interface WalkResult {
  /** The objects that the walk found. It does not look blobs up, so a missing blob is not flagged MISSING yet. */
  objects: ObjectSet;
  /**
   * The excluded commits that the result builds on: parents of included commits, and commits that were both wanted and
   * excluded.
   */
  boundary: number[];
  /** Included commits at which a shallow clone ends. */
  cut: number[];
}

/** Finds the objects that the request's wanted ids reach and its excluded ids do not. */
export function* walkObjects(store: ObjectStore, request: WalkRequest, counter: Counter): Work<WalkResult> {
  const { bitmap, canonicalNames } = request;
  const history = request.history ?? new CommitHistory(store, request.shallow);
  const { objects } = history;
  const commits = new CommitWalk(history, bitmap);
  for (const hex of request.excluded ?? []) {
    const root = peel(store, objects, hex, 0);
    if (objects.types[root] === COMMIT) commits.exclude(root);
    yield;
  }
  const roots = new Set<number>();
  for (const hex of request.wanted) {
    roots.add(peel(store, objects, hex, WANTED | NAMED));
    yield;
  }
  for (const root of roots) {
    if (objects.types[root] === COMMIT) commits.want(root);
    yield;
  }
  yield* commits.run(counter);
  if (bitmap) yield* addCovered(store, objects, bitmap, counter);

  const included = commits.visited.filter((commit) => objects.isIncluded(commit));
  const isExcluded = (number: number): boolean => objects.is(number, EXCLUDED);
  const edges = new Set<number>();
  for (const commit of included) {
    for (let i = 0; i < history.parentCount(commit); i++) {
      if (isExcluded(history.parent(commit, i))) edges.add(history.parent(commit, i));
    }
  }
  const boundary = [...new Set([...edges, ...[...roots].filter(isExcluded)])];
  for (const commit of boundary) objects.mark(commit, KNOWN);
  // A tree that a ref names directly has no parent commit to be compared with, so compare it with the trees of the
  // boundary commits.
  if (request.sparesNamedTrees && [...roots].some((root) => objects.types[root] === TREE))
    for (const commit of boundary) edges.add(commit);
  for (const hex of request.edges ?? []) edges.add(objects.meet(Buffer.from(hex, "hex"), 0, COMMIT));

  const excludedTrees = new TreeWalk(store, objects, EXCLUDED | KNOWN, { done: 0 }, canonicalNames);
  for (const edge of edges) if (isExcluded(edge) && history.read(edge)) excludedTrees.add(history.tree(edge));
  if (request.edges) yield* excludedTrees.run();
  const wantedTrees = new TreeWalk(store, objects, WANTED, counter, canonicalNames, request.treeLinks);
  wantedTrees.gitlinks = request.gitlinks;
  included.forEach((commit, age) => {
    objects.ages[commit] = age;
    if (wantedTrees.add(history.tree(commit))) objects.ages[history.tree(commit)] = age;
  });
  for (const root of roots)
    if (objects.types[root] === TREE || objects.types[root] === BLOB) wantedTrees.add(root);
  yield* excludedTrees.pending.length > 0
    ? walkInStep(store, objects, excludedTrees, wantedTrees)
    : wantedTrees.run();
  return { objects, boundary, cut: included.filter((commit) => history.cut.has(commit)) };
}

/** Adds a tag to what a walk has found, with any tags between it and its target. */
export function wantTags(store: ObjectStore, objects: ObjectSet, hex: string): void {
  peel(store, objects, hex, WANTED);
}

/**
 * Follows a chain of tags, and returns the object at its end. Each tag gets the flags `marks`. The final object gets
 * only NAMED, if `marks` has that flag.
 */
function peel(store: ObjectStore, objects: ObjectSet, hex: string, marks: number): number {
  let number = objects.meet(Buffer.from(hex, "hex"), 0, 0);
  for (let isRoot = true; ; isRoot = false) {
    const id = objects.id(number);
    // A tag may state the wrong type for its target. Look up a blob's real type here, as nothing else reads blobs.
    if (objects.types[number] === 0 || (!isRoot && objects.types[number] === BLOB))
      objects.meet(id, 0, store.typeOf(id) ?? 0);
    objects.mark(number, marks & NAMED);
    if (objects.types[number] !== TAG && objects.types[number] !== 0) return number;

    objects.mark(number, marks);
    const tag = objects.types[number] === TAG ? store.read(id) : undefined;
    if (!tag) {
      objects.mark(number, MISSING);
      return number;
    }
    objects.expectType(number, tag.type);
    try {
      const { target, targetType } = parseTag(tag.data, objects.idLength);
      number = objects.meet(target, 0, targetType);
    } catch (error) {
      throw locateDamage(error, objects.name(number));
    }
  }
}

function* addCovered(
  store: ObjectStore,
  objects: ObjectSet,
  bitmap: ReachabilityBitmap,
  counter: Counter,
): Work<void> {
  const { ids } = bitmap.subject;
  const pack = store.packList.packs.findIndex((candidate) => candidate?.index === ids);
  objects.reserve(objects.count + ids.count);
  // Go through the objects in id order, so that the index is read sequentially.
  for (let position = 0; position < ids.count; position++) {
    if (position % 8192 === 0) yield;
    const type = bitmap.reachedType(position);
    if (type === 0) continue;
    const number = objects.meet(ids.bytes, ids.idAt(position), type);
    objects.mark(number, WANTED);
    objects.nameHashes[number] = bitmap.nameHash(position);
    objects.place(number, pack, position);
    counter.done++;
  }
}
