import { basename, join } from "node:path";
import { compareBytes } from "../../base/bytes/bytes.js";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { writeFileDurably } from "../../base/durable/durable.js";
import { statusOf } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { TREE } from "../../format/object/types.js";
import type { Pack } from "../../format/pack/pack.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { UNPACKED } from "../../repository/objects/object-store.js";
import { readTree } from "../../repository/objects/trees.js";
import { extendNameHash } from "../../repository/walk/tree-walk.js";
import { BitmapBuilder } from "../indexes/bitmap-builder.js";
import { MultiPackFiles } from "../indexes/multi-pack-files.js";
import type { OwnPack } from "../usage/inventory.js";
import { LOOSE, ObjectUsage, PACKED, REACHABLE, SAFE } from "../usage/object-usage.js";
import { checkPresent, refTips } from "../usage/roots.js";
import { loosen } from "./loosen.js";
import { Packer, type PackerSettings } from "./packer.js";
import { lendsObjects } from "./policy.js";
import { Removal } from "./removal.js";

export interface RepackPlan {
  /**
   * What to pack. "new": reachable loose objects. "loose": all loose objects. "geometric": all loose objects and the
   * small packs. "all": everything that is reachable.
   */
  scope: "new" | "loose" | "geometric" | "all";
  factor?: number;
  /** For the scope "all": what to do with unreachable packed objects. "cruft" also packs unreachable loose objects. */
  unreachable?: "drop" | "loosen" | "cruft" | "cruft-packed" | "keep";
  /** Unreachable objects older than this time are dropped, unless a newer object reaches them. */
  cutoff?: number;
  /** Packs of this many bytes or more stay as they are. */
  bigPackSize?: number;
  pruneLoose?: boolean;
  includesBorrowed?: boolean;
  removes: boolean;
  multiPackIndex?: boolean;
  bitmap?: boolean;
  settings: PackerSettings;
}

/**
 * Carries out any kind of repack. It writes the new packs, then their indexes and bitmap, and last removes the old
 * packs.
 */
export class Repacking {
  readonly usage: ObjectUsage;
  readonly packer: Packer;
  readonly removal: Removal;
  /** The number of objects in the new packs. `packed` holds the newly packed objects that also have a loose copy. */
  count = 0;
  readonly packed = new Set<number>();
  hasBitmap = false;
  bitmapObstacle: string | undefined;
  readonly #job: Job;
  readonly #repository: Repository;
  readonly #plan: RepackPlan;

  constructor(job: Job, repository: Repository, plan: RepackPlan) {
    this.#job = job;
    this.#repository = repository;
    this.#plan = lendsObjects(repository)
      ? { ...plan, unreachable: "keep", cutoff: undefined, pruneLoose: false }
      : plan;
    this.usage = new ObjectUsage(job, repository, plan.bigPackSize);
    this.packer = new Packer(job, repository, this.usage.objects, plan.settings);
    this.removal = new Removal(this.usage, plan.settings.dryRun);
  }

  async run(): Promise<void> {
    const job = this.#job;
    const plan = this.#plan;
    const { usage } = this;
    const walks = plan.scope === "new" || plan.scope === "all" || plan.bitmap;
    if (walks) await job.run(usage.markReachable());
    else if (plan.removes) await job.run(checkPresent(this.#repository, refTips(this.#repository)));
    const rewritable = usage.inventory.packs.filter(({ isKept }) => !isKept);
    const old =
      plan.scope === "all"
        ? rewritable
        : plan.scope === "geometric"
          ? smallPacks(rewritable, plan.factor ?? 2)
          : [];
    const others = usage.inventory.packs.filter((own) => !old.includes(own)).map(({ pack }) => pack);
    await job.run(usage.catalogue(plan.scope === "all" ? undefined : old));
    if (plan.cutoff !== undefined) await job.run(usage.markRecent(plan.cutoff));
    if (!walks) await job.run(this.#nameLooseObjects());

    const main = await this.#pack(plan.scope === "all" ? this.#chooseAll() : this.#chooseSome(others));
    const [cruft, loosened] = plan.scope === "all" && plan.removes ? await this.#saveUnreachable() : [[], []];
    const made = [...main, ...cruft];
    const isReplaced = ({ pack }: OwnPack): boolean => !this.packer.sizes.has(basename(pack.path));
    const doomed = plan.removes ? old.filter(isReplaced) : [];
    const staying = usage.inventory.packs.filter((own) => !doomed.includes(own)).map(({ pack }) => pack);
    if (!plan.settings.dryRun)
      await job.run(this.#writeIndexes(main, [...new Set([...made, ...staying])], cruft));
    if (!plan.removes) return;

    const gone = made.filter(({ path }) => !statusOf(this.#repository.fs, path));
    // Walk the refs again before deleting objects, since a ref made in the meantime may need one of them.
    if (
      plan.scope === "all" &&
      usage.where((number) => usage.has(number, PACKED | LOOSE) && !usage.has(number, SAFE)).length > 0
    ) {
      await job.run(usage.markReachable());
    }
    if (gone.length > 0)
      throw new GitbaleError("CHANGED", `another program removed ${gone[0].path}, so nothing was deleted`);
    job.startPhase("Removing");
    await job.run(this.removal.removePacks(doomed, new Set(loosened)));
    await job.run(this.removal.removeLoose(this.packed, staying, plan.pruneLoose === true));
  }

  #chooseAll(): number[] {
    const { usage } = this;
    const { unreachable, includesBorrowed, bitmap, multiPackIndex } = this.#plan;
    // A single pack's bitmap needs every reachable object in that pack, even objects that are also in kept packs.
    const takesKept = bitmap && !multiPackIndex && !usage.hasGaps && !this.#repository.partialFilters();
    return usage.where((number) => {
      const isOwn = usage.has(number, PACKED | LOOSE);
      if (!usage.has(number, REACHABLE)) return unreachable === "keep" && isOwn && !usage.has(number, SAFE);
      return (isOwn || includesBorrowed === true) && (takesKept || !usage.has(number, SAFE));
    });
  }

  #chooseSome(staying: Pack[]): number[] {
    const { usage } = this;
    const { objects } = usage;
    const { scope, includesBorrowed } = this.#plan;
    const store = this.#repository.objects;
    return usage.where((number) => {
      if (scope === "new") {
        const isLoose =
          usage.has(number, REACHABLE) &&
          objects.packs[number] === 0 &&
          store.locate(objects.id(number)) === UNPACKED;
        return isLoose && (usage.has(number, LOOSE) || includesBorrowed === true);
      }
      if (!usage.has(number, PACKED | LOOSE)) return false;
      // Skip a reachable loose object if one of the packs that stay already has it. Do not skip an unreachable loose
      // object: its only copy would then be in that older pack, and it would expire too early.
      return (
        !usage.has(number, REACHABLE) ||
        usage.has(number, PACKED) ||
        !staying.some(({ index }) => index.find(objects.bytes, number * objects.idLength) >= 0)
      );
    });
  }

  async #pack(numbers: number[], times?: Uint32Array): Promise<Pack[]> {
    const packs = await this.packer.pack(numbers, times);
    for (const number of numbers) {
      this.usage.marks[number] |= SAFE;
      if (this.usage.has(number, LOOSE)) this.packed.add(number);
    }
    this.count += numbers.length;
    return packs;
  }

  async #saveUnreachable(): Promise<[cruft: Pack[], loosened: number[]]> {
    const { usage } = this;
    const { unreachable, cutoff } = this.#plan;
    const left = usage.where(
      (number) =>
        usage.has(number, PACKED | LOOSE) &&
        !usage.has(number, SAFE) &&
        (cutoff === undefined || usage.isWanted(number)),
    );
    if (unreachable === "cruft") return [await this.#pack(left, usage.times), []];
    const packedOnly = left.filter((number) => !usage.has(number, LOOSE));
    if (unreachable === "cruft-packed")
      return [
        await this.#pack(
          left.filter((number) => usage.has(number, PACKED)),
          usage.times,
        ),
        [],
      ];
    if (unreachable !== "loosen") return [[], []];
    await this.#job.run(loosen(usage, packedOnly));
    return [[], packedOnly];
  }

  *#writeIndexes(main: Pack[], all: Pack[], cruft: Pack[]): Work<void> {
    const { usage } = this;
    const { bitmap, multiPackIndex } = this.#plan;
    // Leave a pack that has an object twice out of the multi-pack index. That index would record one copy, while the
    // pack's own index might lead Git to the second copy.
    const twice = multiPackIndex ? all.filter((pack) => !main.includes(pack) && hasDuplicates(pack)) : [];
    const packs = multiPackIndex ? all.filter((pack) => pack.index.count > 0 && !twice.includes(pack)) : main;
    if (packs.length === 0 || (!bitmap && !multiPackIndex)) return;
    const isBorrowed = (number: number): boolean =>
      usage.has(number, REACHABLE) && !usage.has(number, SAFE | PACKED | LOOSE);
    const obstacles: [boolean, string][] = [
      [
        Boolean(statusOf(this.#repository.fs, join(this.#repository.commonDir, "info", "grafts"))?.size),
        "there are grafts",
      ],
      [twice.length > 0, "a pack holds an object twice"],
      [
        usage.hasGaps || this.#repository.partialFilters() !== undefined,
        "this is a shallow or partial clone",
      ],
      [!multiPackIndex && main.length > 1, "the objects are split over several packs"],
      [
        this.#repository.objects.folders.length > 1 && usage.where(isBorrowed).length > 0,
        "some objects are borrowed",
      ],
    ];
    const obstacle = obstacles.find(([applies]) => applies)?.[1];
    if (bitmap && obstacle) this.bitmapObstacle = obstacle;
    this.hasBitmap = bitmap === true && !obstacle;
    this.#job.startPhase(this.hasBitmap ? "Writing the bitmap" : "Writing the index");
    if (multiPackIndex) {
      const isCruft = (pack: Pack): number =>
        Number(cruft.includes(pack) || usage.inventory.packs.some((own) => own.pack === pack && own.isCruft));
      const preferred = packs.toSorted((a, b) => isCruft(a) - isCruft(b) || b.index.count - a.index.count);
      try {
        yield* new MultiPackFiles(this.#repository).write(preferred, this.hasBitmap ? usage : undefined);
      } catch (error) {
        // If the multi-pack index is locked, go on without it. Failing here would leave the old packs beside the new
        // ones on every run.
        if (!hasCode(error, "LOCKED")) throw error;
        this.hasBitmap = false;
        this.#job.findings.add(
          "upkeep-left-out",
          "multi-pack-index",
          `no multi-pack index was written: ${error.message}`,
        );
      }
    } else if (this.hasBitmap) {
      const [{ index, order, path }] = main;
      const subject = { ids: index, positions: order.positions, checksum: index.packChecksum };
      const bytes = yield* new BitmapBuilder(usage, subject, yield* usage.numbersOf(main[0])).build();
      writeFileDurably(this.#repository.fs, path.replace(/pack$/, "bitmap"), bytes, 0o444);
    }
  }

  /**
   * Sets the objects' path hashes from the entry names in loose trees. When history is not walked, these names are the
   * delta search's only way to bring the versions of a file together.
   */
  *#nameLooseObjects(): Work<void> {
    const { usage } = this;
    const { objects } = usage;
    for (const tree of usage.where((number) => usage.has(number, LOOSE) && objects.types[number] === TREE)) {
      for (const { name, id } of readTree(this.#repository.objects, objects.hex(tree))) {
        const number = objects.find(Buffer.from(id, "hex"), 0);
        if (number >= 0 && objects.nameHashes[number] === 0)
          objects.nameHashes[number] = extendNameHash(0, Buffer.from(name), 0, Buffer.byteLength(name));
      }
      yield;
    }
  }
}

function hasDuplicates({ index, hash }: Pack): boolean {
  index.file?.needAll();
  for (let position = 1; position < index.count; position++)
    if (
      compareBytes(index.bytes, index.idAt(position - 1), index.bytes, index.idAt(position), hash.length) ===
      0
    )
      return true;
  return false;
}

/**
 * Picks the small packs to merge, so that each remaining pack has `factor` times as many objects as the next smaller.
 */
function smallPacks(packs: OwnPack[], factor: number): OwnPack[] {
  const bySize = packs
    .filter(({ isCruft }) => !isCruft)
    .sort((a, b) => a.pack.index.count - b.pack.index.count);
  const counts = bySize.map(({ pack }) => pack.index.count);
  let end = counts.findLastIndex((count, i) => i > 0 && count < factor * counts[i - 1]) + 1;
  for (
    let total = counts.slice(0, end).reduce((sum, count) => sum + count, 0);
    end < counts.length && counts[end] < factor * total;
  ) {
    total += counts[end++];
  }
  return bySize.slice(0, end);
}
