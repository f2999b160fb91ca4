import { withRoom } from "../../base/bytes/columns.js";
import { locateDamage } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { CommitParser } from "../../format/object/commit.js";
import { HEADROOM } from "../../format/object/id.js";
import type { IdTable } from "../../format/object/id-table.js";
import { COMMIT, TREE } from "../../format/object/types.js";
import type { ObjectStore } from "../objects/object-store.js";
import { MISSING, ObjectSet } from "./object-set.js";

/** Reads commits once each, and keeps their time, tree and parents by `ObjectSet` number. Grafts are ignored. */
export class CommitHistory {
  readonly objects: ObjectSet;
  /** The commits at a shallow clone's boundary. Their parents are missing, so they are recorded as having none. */
  readonly cut = new Set<number>();
  readonly #store: ObjectStore;
  readonly #shallow: IdTable | undefined;
  readonly #parser: CommitParser;
  /** For each commit that was read, where its record starts in `#records`: time, tree, parent count, parents. */
  #starts = new Int32Array(32);
  #records = new Float64Array(256);
  #used = 1;
  readonly #hugeTimes = new Map<number, bigint>();

  constructor(store: ObjectStore, shallow?: IdTable) {
    this.objects = new ObjectSet(store.hash.length);
    this.#store = store;
    this.#shallow = shallow;
    this.#parser = new CommitParser(store.hash.length);
  }

  wasRead(commit: number): boolean {
    return this.#starts[commit] > 0;
  }

  /** Reads a commit, so that `time`, `tree` and `parent` can be asked of it. Returns false if the commit is missing. */
  read(commit: number): boolean {
    const { objects } = this;
    if (this.wasRead(commit)) return true;
    const idAt = commit * objects.idLength;
    const content = objects.is(commit, MISSING) ? undefined : this.#store.load(objects.bytes, idAt);
    if (!content) {
      objects.mark(commit, MISSING);
      return false;
    }
    objects.expectType(commit, content.type);
    objects.place(commit, this.#store.place, this.#store.position);
    this.#record(commit, content.buffer, HEADROOM, HEADROOM + content.size);
    return true;
  }

  /** Records a commit whose data the caller already has, in place of `read`. Returns the commit's number. */
  add(id: string, data: Buffer): number {
    const commit = this.objects.meet(Buffer.from(id, "hex"), 0, COMMIT);
    if (!this.wasRead(commit)) this.#record(commit, data, 0, data.length);
    return commit;
  }

  #record(commit: number, bytes: Buffer, start: number, end: number): void {
    const { objects } = this;
    const parser = this.#parser;
    try {
      parser.parse(bytes, start, end);
    } catch (error) {
      throw locateDamage(error, objects.name(commit));
    }
    const isCut =
      parser.parentCount > 0 &&
      this.#shallow?.count &&
      this.#shallow.find(objects.bytes, commit * objects.idLength) >= 0;
    if (isCut) this.cut.add(commit);
    const parentCount = isCut ? 0 : parser.parentCount;
    this.#starts = withRoom(this.#starts, commit + 1);
    this.#starts[commit] = this.#used;
    this.#records = withRoom(this.#records, this.#used + 3 + parentCount);
    const records = this.#records;
    const time = parser.time();
    if (typeof time === "bigint") this.#hugeTimes.set(commit, time);
    records[this.#used++] = Number(time);
    records[this.#used++] = objects.meet(parser.links, 0, TREE);
    records[this.#used++] = parentCount;
    for (let i = 1; i <= parentCount; i++)
      records[this.#used++] = objects.meet(parser.links, i * objects.idLength, COMMIT);
  }

  time(commit: number): number {
    return this.#records[this.#starts[commit]];
  }

  /** Returns a commit's time as a bigint. `time` rounds values that need more than 53 bits. */
  exactTime(commit: number): bigint {
    return this.#hugeTimes.get(commit) ?? BigInt(this.time(commit));
  }

  tree(commit: number): number {
    return this.#records[this.#starts[commit] + 1] | 0;
  }

  parentCount(commit: number): number {
    return this.#records[this.#starts[commit] + 2] | 0;
  }

  parent(commit: number, which: number): number {
    return this.#records[this.#starts[commit] + 3 + which] | 0;
  }

  /** Returns the ids of a commit's parents, or an empty list if the commit is missing. */
  parentIdsOf(hex: string): string[] {
    const commit = this.objects.meet(Buffer.from(hex, "hex"), 0, COMMIT);
    const length = this.read(commit) ? this.parentCount(commit) : 0;
    return Array.from({ length }, (_, which) => this.objects.hex(this.parent(commit, which)));
  }

  /** Whether `descendant` reaches `ancestor`. False if either hex id is missing or is not a commit. */
  *isAncestor(ancestor: string, descendant: string): Work<boolean> {
    const ids = [ancestor, descendant].map((hex) => Buffer.from(hex, "hex"));
    if (ids.some((id) => this.#store.typeOf(id) !== COMMIT)) return false;
    const [goal, start] = ids.map((id) => this.objects.meet(id, 0, COMMIT));
    return yield* this.reaches(start, (commit) => commit === goal);
  }

  /** Whether `goal` accepts `start` or one of its ancestors. The search ignores dates, so wrong clocks do no harm. */
  *reaches(start: number, goal: (commit: number) => boolean, seen = new Set<number>()): Work<boolean> {
    const queue = [start];
    for (const commit of queue) {
      const present = this.read(commit);
      if (goal(commit)) return true;
      for (let i = 0; present && i < this.parentCount(commit); i++) {
        const parent = this.parent(commit, i);
        if (!seen.has(parent)) queue.push(parent);
        seen.add(parent);
      }
      yield;
    }
    return false;
  }
}
