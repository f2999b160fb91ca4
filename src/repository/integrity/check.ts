import { basename, dirname } from "node:path";
import type { HashName } from "../../base/bytes/hash.js";
import {
  damaged,
  hasCode,
  LocatedError,
  listed,
  locateDamage,
  prefixDamage,
} from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import type { Reported } from "../../base/findings/findings.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import { checkOptions, type OptionsOf, text } from "../../base/jobs/options.js";
import { Inspector } from "../../format/fsck/inspector.js";
import type { EntryTable } from "../../format/indexer/entry-table.js";
import { PackIndexer } from "../../format/indexer/indexer.js";
import { Content } from "../../format/object/content.js";
import { FlawTally } from "../../format/object/flaws.js";
import { BLOB, COMMIT, type ObjectStream, TYPE_NAMES } from "../../format/object/types.js";
import { hasRightChecksum } from "../../format/pack/checksum.js";
import type { Pack } from "../../format/pack/pack.js";
import { BRANCHES, isPerWorkTree } from "../../format/refs/names.js";
import { resolveRef, type SkippedRef } from "../../format/refs/ref-store.js";
import { Repository } from "../gitdir/repository.js";
import { CommitHistory } from "../walk/commit-history.js";
import { MISSING, ObjectSet } from "../walk/object-set.js";
import { unpromised } from "../walk/promises.js";
import { walkObjects } from "../walk/walk.js";
import { findDamagedFiles, rootsBesideRefs } from "./other-files.js";

const OPTIONS = { repository: text };

export interface CheckOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface CheckResult extends Reported {
  repository: string;
  hash: HashName;
  refs: number;
  /** The number of distinct objects that were hashed. */
  objects: number;
  reachable: number;
  /** The refs that could not be read. */
  skipped: SkippedRef[];
}

/**
 * Hashes every object that a repository stores, follows every link that `git fsck` follows, and reads the files that
 * Git needs.
 */
export async function check(options: CheckOptions = {}): Promise<CheckResult> {
  checkOptions(options, OPTIONS);
  const job = new Job(options);
  return job.finish(() => new RepositoryCheck(job, Repository.open(job, options.repository)).runOnLive());
}

export class RepositoryCheck {
  readonly #job: Job;
  readonly #repository: Repository;
  readonly #provenPacks: ReadonlyMap<string, EntryTable> | undefined;
  readonly #hashed: ObjectSet;
  readonly #flaws = new FlawTally();
  readonly #damage: string[] = [];
  #isLive = false;

  /**
   * `provenPacks` holds the entries of packs that were already verified, by pack checksum. A pack whose bytes still
   * have that checksum is not expanded again.
   */
  constructor(job: Job, repository: Repository, provenPacks?: ReadonlyMap<string, EntryTable>) {
    this.#provenPacks = provenPacks;
    this.#job = job;
    this.#repository = repository;
    this.#hashed = new ObjectSet(repository.hash.length);
  }

  /**
   * Like `run`, for a repository that is in use. It also checks the reflogs, the indexes and the other files that Git
   * needs.
   */
  runOnLive(): Promise<CheckResult> {
    this.#isLive = true;
    return this.run();
  }

  /** Runs the check. `held` lists object ids whose history is checked in addition to the history of the refs. */
  async run(held: string[] = []): Promise<CheckResult> {
    const job = this.#job;
    const repository = this.#repository;
    const tips = new Map<string, string>();
    for (const { gitDir, refs } of repository.workTrees()) {
      for (const name of refs.values.keys()) {
        const id = resolveRef(refs.values, name);
        const isOwn = gitDir === repository.commonDir;
        if (id && (isOwn || tips.get(name) !== id))
          tips.set(isOwn ? name : `worktrees/${basename(gitDir)}/${name}`, id);
      }
      const prefix = gitDir === repository.commonDir ? "" : `worktrees/${basename(gitDir)}/`;
      for (const { name, reason } of refs.broken)
        job.findings.add("broken-ref", isPerWorkTree(name) ? prefix + name : name, reason);
      repository.adviser.noteBrokenRefs(refs.broken);
    }
    const others = this.#isLive ? rootsBesideRefs(repository) : new Map<string, string>();
    const store = repository.objects;
    const isOwn = (path: string): boolean => dirname(dirname(path)) === store.folders[0];
    for (const [path, { problem, isDamage }] of store.packList.unusable)
      if (isDamage && isOwn(path)) this.#damage.push(problem);
    for (const pack of store.packList.packs) if (pack && isOwn(pack.path)) await this.#checkPack(pack);
    job.startPhase("Reading loose objects");
    await job.run(this.#checkLoose());
    job.startPhase("Checking links");
    const reachable = await job.run(this.#checkLinks(tips, held, others)).catch((error) => this.#note(error));
    if (this.#isLive) this.#damage.push(...(await findDamagedFiles(job, repository)));
    const damage = [...new Set(this.#damage)];
    if (damage.length > 0)
      throw damaged(`${repository.commonDir} is damaged:${listed(damage, 50)}`, repository.commonDir);
    for (const flaw of this.#flaws.lines()) job.findings.add("malformed-object", repository.commonDir, flaw);
    return {
      repository: repository.commonDir,
      hash: repository.hash.name,
      refs: tips.size,
      objects: this.#hashed.count,
      reachable: reachable ?? 0,
      ...job.findings.reportedWithSkipped,
    };
  }

  /** Indexes a pack from scratch, as `load` does, and compares the result with the pack's `.idx` file. */
  async #checkPack(pack: Pack): Promise<void> {
    const indexer = new PackIndexer(this.#job, pack.hash, pack.path);
    const proven = this.#provenPacks?.get(pack.index.packChecksum.toString("hex"));
    try {
      if (proven && (await this.#job.run(hasRightChecksum(this.#job.fs, pack.path, pack.hash))))
        return this.#compareIndex(pack, proven);
      for (const block of pack.rawBlocks(0, pack.size)) await indexer.scan(block);
      indexer.scanner.finish();
      const { entries, missingBases } = await indexer.resolve();
      if (missingBases.length > 0) throw damaged(`it lacks the base ${missingBases[0]} of a delta`);
      this.#compareIndex(pack, entries);
    } catch (error) {
      indexer.stop();
      // If Git has deleted the pack meanwhile, `recover` adds any new packs to the store's pack list, and those packs
      // are checked later.
      if (this.#repository.objects.packList.recover(error)) return;
      // The indexer's error gives only the damaged entry's offset. Use the `.idx` file to add the object's id.
      this.#note(
        error instanceof LocatedError && error.location.offset !== undefined
          ? new LocatedError(error.code, pack.locationOf(error.location.offset), error.problem)
          : prefixDamage(error, pack.path),
      );
    }
  }

  #compareIndex({ index, order }: Pack, entries: EntryTable): void {
    const idLength = entries.hash.length;
    for (let packPosition = 0; packPosition < entries.count; packPosition++) {
      const position = order.positions[packPosition];
      const found = index.find(entries.ids, packPosition * idLength);
      const hasId = found === position || (found >= 0 && index.id(found).equals(index.id(position)));
      if (
        !hasId ||
        order.offsets[packPosition] !== entries.offsets[packPosition] ||
        (index.hasCrcs && index.crc(position) !== entries.crcs[packPosition])
      ) {
        throw damaged(
          `its index is wrong about ${entries.name(packPosition)} at offset ${entries.offsets[packPosition]}`,
        );
      }
      const known = this.#hashed.count;
      const isNew =
        this.#hashed.meet(entries.ids, packPosition * idLength, entries.types[packPosition]) === known;
      if (isNew && entries.flaws[packPosition] !== 0)
        this.#flaws.add(entries.flaws[packPosition], entries.name(packPosition));
    }
  }

  *#checkLoose(): Work<void> {
    const { loose, hash } = this.#repository.objects;
    const inspector = new Inspector(hash.length);
    for (const hex of loose.allIds(true)) {
      try {
        const id = Buffer.from(hex, "hex");
        const object = this.#repository.objects.openLoose(id);
        if (object && loose.hadGarbageAtEnd) this.#damage.push(`${loose.pathOf(hex)} has garbage at its end`);
        if (object) yield* this.#hash(id, object, inspector);
      } catch (error) {
        this.#note(error);
      }
      this.#job.done++;
    }
  }

  *#hash(id: Uint8Array, object: ObjectStream, inspector: Inspector): Work<void> {
    const name = `${TYPE_NAMES[object.type]} ${Buffer.from(id).toString("hex")}`;
    if (object.type === BLOB) {
      for (const _ of object.blocks) yield;
    } else {
      const content = new Content();
      this.#repository.objects.expander.fill(content, object);
      try {
        this.#flaws.add(inspector.inspect(content, 0), name);
      } catch (error) {
        throw locateDamage(error, name);
      }
      yield;
    }
    this.#hashed.meet(id, 0, object.type);
  }

  /**
   * Follows all links, and returns how many objects `tips` and `held` reach. It also hashes the objects that the
   * earlier steps did not see: those in alternates, and those written since.
   */
  *#checkLinks(tips: Map<string, string>, held: string[], others: Map<string, string>): Work<number> {
    const repository = this.#repository;
    const store = repository.objects;
    const inspector = new Inspector(store.hash.length);
    const history = new CommitHistory(store, repository.shallowCommits());
    const wanted = new Set([...tips.values(), ...held]);
    const { objects, cut } = yield* walkObjects(store, { wanted, history }, this.#job);
    const reachable = objects.included().length;
    if (others.size > 0) yield* walkObjects(store, { wanted: others.keys(), history }, this.#job);
    if (cut.length > 0)
      this.#job.findings.add(
        "shallow-clone",
        repository.commonDir,
        `this is a shallow clone: its history ends at ${objects.hex(cut[0])}`,
      );
    store.refresh();

    const included = objects.included();
    const absent: number[] = [];
    for (const number of included) {
      const proven = this.#hashed.find(objects.bytes, number * objects.idLength);
      try {
        if (proven >= 0) {
          objects.expectType(number, this.#hashed.types[proven]);
          continue;
        }
        const id = objects.id(number);
        const object = objects.is(number, MISSING) || !store.isListed(id) ? undefined : store.open(id);
        if (object) objects.expectType(number, object.type);
        if (object) yield* this.#hash(id, object, inspector);
        else absent.push(number);
      } catch (error) {
        this.#note(error);
      }
    }
    const lost = yield* unpromised(repository, objects, absent);
    for (const number of lost) {
      const holder = others.get(objects.hex(number));
      this.#damage.push(`${objects.name(number)} is missing${holder ? `, and ${holder} names it` : ""}`);
    }
    if (lost.length > 0) this.#damage.push(...store.problems());
    const promised = absent.length - lost.length;
    if (promised > 0)
      this.#job.findings.add(
        "partial-clone",
        repository.commonDir,
        `this is a partial clone: ${promised} objects are not here`,
      );
    for (const [name, hex] of tips) {
      const type = objects.types[objects.find(Buffer.from(hex, "hex"), 0)];
      if (type === 0) this.#damage.push(`${name} points at ${hex}, which is missing`);
      else if (type !== COMMIT && name.startsWith(BRANCHES))
        this.#damage.push(`${name} points at a ${TYPE_NAMES[type]}`);
    }
    return reachable;
  }

  #note(error: unknown): undefined {
    if (!hasCode(error, "DAMAGED")) throw error;
    this.#damage.push(error.message);
    return undefined;
  }
}
