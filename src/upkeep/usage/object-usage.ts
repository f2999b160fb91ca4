import { withRoom } from "../../base/bytes/columns.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import type { Findings } from "../../base/findings/findings.js";
import { readFile } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { NONE } from "../../format/delta/delta-forest.js";
import { parseTimes } from "../../format/lookup/companions.js";
import type { IdTable } from "../../format/object/id-table.js";
import { BLOB } from "../../format/object/types.js";
import type { Pack } from "../../format/pack/pack.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { circularDelta } from "../../repository/objects/packed-objects.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { locateAll, MISSING, type ObjectSet, WANTED } from "../../repository/walk/object-set.js";
import { unpromised } from "../../repository/walk/promises.js";
import { TreeLinks } from "../../repository/walk/tree-links.js";
import { walkObjects } from "../../repository/walk/walk.js";
import { Inventory, type OwnPack } from "./inventory.js";
import { otherRoots, refTips } from "./roots.js";

/**
 * Bits for `ObjectUsage.marks`. They add to the walk's flags, where WANTED means that an object must not be deleted.
 */
export const REACHABLE = 1;
export const PACKED = 2;
export const LOOSE = 4;
/** The object is in a pack that will not be removed. */
export const SAFE = 8;

/** Records, for each object of a repository, where it is stored, how old it is, and whether anything needs it. */
export class ObjectUsage {
  readonly repository: Repository;
  readonly inventory: Inventory;
  readonly history: CommitHistory;
  readonly objects: ObjectSet;
  readonly treeLinks = new TreeLinks();
  marks = new Uint8Array(0);
  /** When each object was last written, in seconds, by object number. */
  times = new Uint32Array(0);
  /** The ids that the refs point at. Empty until `markReachable` has read them. */
  tips: string[] = [];
  /** Whether some reachable history or objects are absent because the repository is a shallow or partial clone. */
  hasGaps = false;
  readonly #job: Job;
  readonly #shallow: IdTable;
  #keepsAll = false;
  readonly #numbers = new Map<Pack, Int32Array>();

  constructor(job: Job, repository: Repository, bigPackSize?: number) {
    this.#job = job;
    this.repository = repository;
    this.inventory = new Inventory(repository, bigPackSize);
    this.#shallow = repository.shallowCommits();
    this.history = new CommitHistory(repository.objects, this.#shallow);
    this.objects = this.history.objects;
    // Reserve room for the objects at once. Growing the table in steps would add about 5% to a repack's time.
    const stored = this.inventory.packs.reduce((most, { pack }) => Math.max(most, pack.index.count), 0);
    this.objects.reserve(stored + this.inventory.loose.size);
  }

  get findings(): Findings {
    return this.#job.findings;
  }

  has(number: number, mark: number): boolean {
    return (this.marks[number] & mark) !== 0;
  }

  isWanted(number: number): boolean {
    return this.#keepsAll || this.isReached(number);
  }

  isReached(number: number): boolean {
    return this.objects.is(number, WANTED) && !this.objects.is(number, MISSING);
  }

  where(test: (number: number) => boolean): number[] {
    const numbers: number[] = [];
    for (let number = 0; number < this.objects.count; number++) if (test(number)) numbers.push(number);
    return numbers;
  }

  /**
   * Marks every object that Git might need, and throws if any is missing. A later call adds what has become reachable.
   */
  *markReachable(): Work<void> {
    const { repository, objects } = this;
    const { keptByGit, keptByUs, doubts } = otherRoots(repository);
    for (const doubt of doubts) this.#keepAll(doubt);
    for (const path of this.inventory.unsettled) this.#keepAll(`git repack may be at work on ${path}`);
    this.tips = refTips(repository);
    this.#catchUpWithShallow();
    this.#job.startPhase("Counting objects");
    const absent = yield* this.#markFrom([...this.tips, ...keptByGit]);
    const lost = yield* unpromised(repository, objects, absent);
    if (lost.length > 0) throw repository.objects.missing(lost.map((number) => objects.name(number)));
    this.hasGaps ||= absent.length > 0 || this.history.cut.size > 0;
    const isNew = (hex: string): boolean => !this.isWanted(objects.find(Buffer.from(hex, "hex"), 0));
    if (keptByUs.some(isNew)) yield* this.#orKeepAll(this.#markFrom(keptByUs));
  }

  /** Reads the `shallow` file again, in case a fetch has changed it. Throws if the history was deepened. */
  #catchUpWithShallow(): void {
    const now = this.repository.shallowCommits();
    for (let number = 0; number < now.count; number++) this.#shallow.add(now.id(number), 0);
    if (this.#shallow.count > now.count)
      throw new GitbaleError("CHANGED", "a fetch has deepened the history meanwhile, so nothing was deleted");
  }

  /**
   * Runs a walk over objects that Git does not need. If one is damaged, its links are unknown, so all objects are kept.
   */
  *#orKeepAll(walk: Work<unknown>): Work<void> {
    try {
      yield* walk;
    } catch (error) {
      if (!hasCode(error, "DAMAGED")) throw error;
      this.#keepAll(`one of them is damaged, and may lead to any other: ${error.message}`);
    }
  }

  #keepAll(reason: string): void {
    this.#keepsAll = true;
    this.findings.add("not-deleted", "unreachable objects", `no unreachable object is dropped, as ${reason}`);
  }

  /** Marks what `roots` reach as reachable. Returns the missing objects that no earlier walk had met. */
  *#markFrom(roots: string[]): Work<number[]> {
    const { objects } = this;
    const wasWanted = objects.wantedSoFar();
    yield* this.#walk(roots);
    const found = objects.included().filter((number) => !wasWanted(number));
    locateAll(this.repository.objects, objects, found);
    for (const number of found) if (this.isReached(number)) this.marks[number] |= REACHABLE;
    return objects.missing().filter((number) => !wasWanted(number));
  }

  /**
   * Marks as wanted each object that was written at or after `cutoff`, or is in a pack that will be kept. Everything
   * that such an object reaches is marked too, and may be missing without causing an error.
   */
  *markRecent(cutoff: number): Work<void> {
    const { objects } = this;
    this.#keepsAll ||= cutoff <= 0;
    const isRecent = (number: number): boolean =>
      this.has(number, PACKED | LOOSE) &&
      !this.isWanted(number) &&
      (this.times[number] >= Math.floor(cutoff / 1000) || this.has(number, SAFE));
    const recent = this.where(isRecent);
    for (const number of recent) if (objects.types[number] === BLOB) objects.wantBlob(number);
    const linking = recent.filter((number) => objects.types[number] !== BLOB);
    yield* this.#orKeepAll(this.#walk(linking.map((number) => objects.hex(number))));
  }

  /**
   * Records the place and time of each object in `packs` and of each loose object. Objects in kept packs become SAFE.
   */
  *catalogue(packs: OwnPack[] = this.inventory.packs): Work<void> {
    const { objects } = this;
    for (const own of packs) {
      const times = this.#cruftTimes(own);
      const numbers = yield* this.numbersOf(own.pack);
      for (let position = 0; position < numbers.length; position++) {
        this.#note(
          numbers[position],
          own.isKept ? PACKED | SAFE : PACKED,
          times?.[position] ?? own.modified / 1000,
        );
      }
    }
    for (const [hex, { modified }] of this.inventory.loose) {
      const id = Buffer.from(hex, "hex");
      const known = objects.find(id, 0);
      const type = objects.types[known] || this.#typeOfLoose(id);
      if (type) this.#note(objects.meet(id, 0, type), LOOSE, modified / 1000);
      yield;
    }
  }

  /**
   * Returns a loose object's type. A damaged file, such as an empty one left by a crash, is reported and left alone.
   */
  #typeOfLoose(id: Buffer): number | undefined {
    try {
      return this.repository.objects.typeOf(id);
    } catch (error) {
      if (!hasCode(error, "DAMAGED")) throw error;
      this.findings.add("damaged-repository", id.toString("hex"), error.message);
      return undefined;
    }
  }

  /** Returns the numbers of a pack's objects in index order, and fills in each object's type. */
  *numbersOf(pack: Pack): Work<Int32Array> {
    let numbers = this.#numbers.get(pack);
    if (numbers) return numbers;
    const { objects } = this;
    const { index, order } = pack;
    numbers = this.#placedIn(pack);
    for (let position = 0; position < index.count; position++)
      if (numbers[position] === NONE) numbers[position] = objects.meet(index.bytes, index.idAt(position), 0);
    for (let packPosition = 0; packPosition < index.count; packPosition++) {
      const chain: number[] = [];
      let type = 0;
      for (let link = packPosition; type === 0; ) {
        const number = numbers[order.positions[link]];
        type = objects.types[number];
        if (type !== 0) break;
        chain.push(number);
        link = pack.located(order.offsets[link], (offset) => {
          const header = pack.headerAt(offset);
          if (!header.isDelta) type = header.kind;
          const base = header.isDelta ? pack.packPositionAt(pack.baseOffset(offset, header)) : 0;
          if (base === NONE || chain.length > index.count) throw circularDelta();
          return base;
        });
      }
      for (const number of chain) objects.types[number] = type;
      if (packPosition % 4096 === 0) yield;
    }
    this.#numbers.set(pack, numbers);
    this.#grow();
    return numbers;
  }

  /**
   * Returns, by index position, the numbers of a pack's objects that a walk has already located, and NONE for the rest.
   * For a large pack, that is faster than looking up each id again.
   */
  #placedIn(pack: Pack): Int32Array {
    const { count, packs, positions } = this.objects;
    const numbers = new Int32Array(pack.index.count).fill(NONE);
    const place = this.repository.objects.packList.packs.indexOf(pack) + 1;
    if (place === 0 || numbers.length < count / 8) return numbers;
    for (let number = 0; number < count; number++)
      if (packs[number] === place) numbers[positions[number]] = number;
    return numbers;
  }

  *#walk(wanted: string[]): Work<void> {
    yield* walkObjects(
      this.repository.objects,
      { wanted, history: this.history, treeLinks: this.treeLinks },
      this.#job,
    );
    this.#grow();
  }

  #note(number: number, marks: number, seconds: number): void {
    if (number >= this.marks.length) this.#grow();
    this.marks[number] |= marks;
    this.times[number] = Math.max(this.times[number], Math.min(seconds, 2 ** 32 - 1));
  }

  #grow(): void {
    this.marks = withRoom(this.marks, this.objects.count);
    this.times = withRoom(this.times, this.objects.count);
  }

  /**
   * Reads a cruft pack's `.mtimes`, or returns undefined if that file is damaged. The caller then uses the pack's own
   * modification time, which can only make the objects expire later.
   */
  #cruftTimes({ pack, stem, isCruft }: OwnPack): Uint32Array | undefined {
    const file = isCruft ? readFile(this.repository.fs, `${stem}.mtimes`) : undefined;
    try {
      return file && parseTimes(file, pack.index, pack.hash);
    } catch (error) {
      if (hasCode(error, "DAMAGED")) return undefined;
      throw error;
    }
  }
}
