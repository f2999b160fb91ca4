import { basename, dirname, join } from "node:path";
import { hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { syncFolder } from "../../base/durable/durable.js";
import { OwnerMark } from "../../base/durable/owner-mark.js";
import { temporaryName } from "../../base/durable/temporary-names.js";
import {
  ifPresent,
  isInUse,
  linkStatusOf,
  removeFile,
  renameFile,
  statusOf,
} from "../../base/fs/file-system.js";
import { COMMIT } from "../../format/object/types.js";
import type { Pack } from "../../format/pack/pack.js";
import { COMPANIONS } from "../../repository/gitdir/install-pack.js";
import { CommitGraphs } from "../indexes/commit-graphs.js";
import { indexNameOf, MultiPackFiles } from "../indexes/multi-pack-files.js";
import type { LooseFile, OwnPack } from "../usage/inventory.js";
import { LOOSE, type ObjectUsage, REACHABLE, SAFE } from "../usage/object-usage.js";

/** Deletes redundant packs and unwanted objects. As the last safeguard, it checks each deletion against `usage`. */
export class Removal {
  packs = 0;
  packBytes = 0;
  looseObjects = 0;
  looseBytes = 0;
  /** How many loose objects were removed because a pack also has them. */
  redundantLoose = 0;
  /** How many objects were deleted with no copy left. */
  dropped = 0;
  /** The disk space freed. A file that has another hard link does not count. */
  freedBytes = 0;
  readonly #usage: ObjectUsage;
  readonly #dryRun: boolean;
  #graphs: CommitGraphs | undefined;
  #hasRemovedGraphs = false;

  constructor(usage: ObjectUsage, dryRun: boolean) {
    this.#usage = usage;
    this.#dryRun = dryRun;
  }

  /**
   * Removes the packs `doomed`, but keeps any pack that has the only copy of a wanted object. `loosened` lists the
   * objects that were just written as loose files, and so have another copy.
   */
  *removePacks(doomed: OwnPack[], loosened: ReadonlySet<number> = new Set()): Work<void> {
    const usage = this.#usage;
    const { fs, objects: store } = usage.repository;
    const going: [OwnPack, Int32Array][] = [];
    for (const own of doomed) {
      const unsaved = (yield* usage.numbersOf(own.pack)).filter(
        (number) => !usage.has(number, SAFE) && !loosened.has(number),
      );
      if (!unsaved.some((number) => usage.isWanted(number))) going.push([own, unsaved]);
    }
    if (!this.#dryRun)
      new MultiPackFiles(usage.repository).removeIfNaming(going.map(([{ pack }]) => indexNameOf(pack)));
    for (const [{ pack, stem, modified }, unsaved] of going) {
      const lost = unsaved.filter((number) => !usage.has(number, LOOSE));
      this.#removeGraphsNaming(lost);
      // Keep a pack whose modification time has changed. Instead of writing an object that a pack already has, Git
      // touches that pack, so Git may need one of its objects again.
      const wasTouched = unsaved.length > 0 && statusOf(fs, pack.path)?.mtimeMs !== modified;
      if (wasTouched || statusOf(fs, `${stem}.keep`) || statusOf(fs, `${stem}.promisor`)) continue;
      if (!this.#removePack(stem, unsaved)) continue;
      if (!this.#dryRun) store.packList.packs[store.packList.packs.indexOf(pack)] = undefined;
      this.packs++;
      this.packBytes += pack.size;
      this.dropped += lost.length;
    }
  }

  /**
   * Removes a pack. Its index is first renamed to a temporary name and is deleted last, so that Git never sees an index
   * without its pack, and the next run can recover from a crash.
   */
  #removePack(stem: string, unsaved: Int32Array): boolean {
    const { repository, objects, inventory } = this.#usage;
    const { fs } = repository;
    if (this.#dryRun) {
      this.#remove(`${stem}.pack`, true);
      return true;
    }
    repository.objects.packList.closeFilesOf(`${stem}.pack`);
    // Some of the pack's objects will survive only as loose files. Sync their folders first, in case the program that
    // wrote the files did not.
    const folders = new Set(
      Array.from(unsaved, (number) => dirname(inventory.loose.get(objects.hex(number))?.path ?? stem)),
    );
    for (const folder of folders) ifPresent(() => syncFolder(fs, folder));
    const ownerMark = new OwnerMark();
    const index = join(inventory.folder, temporaryName.packIndex(ownerMark.text, basename(stem)));
    try {
      ifPresent(() => renameFile(fs, `${stem}.idx`, index));
      syncFolder(fs, inventory.folder);
      this.#remove(`${stem}.pack`, true);
      syncFolder(fs, inventory.folder);
      for (const path of [...COMPANIONS.map((suffix) => stem + suffix), index]) removeFile(fs, path);
      return true;
    } catch (error) {
      if (!isInUse(error) || !statusOf(fs, `${stem}.pack`)) throw error;
      ifPresent(() => renameFile(fs, index, `${stem}.idx`));
      this.#usage.findings.add(
        "not-deleted",
        `${stem}.pack`,
        `${stem}.pack is open in another program, so it stays until the next run`,
      );
      return false;
    } finally {
      ownerMark.release();
    }
  }

  /**
   * Removes the loose objects that are now packed: the `fresh` objects, which this run has packed, and objects with an
   * undamaged copy in a `staying` pack. With `prune`, it removes unwanted loose objects too.
   */
  *removeLoose(fresh: ReadonlySet<number>, staying: Pack[], prune: boolean): Work<void> {
    const usage = this.#usage;
    const { fs } = usage.repository;
    for (const [hex, file] of usage.inventory.loose) {
      const id = Buffer.from(hex, "hex");
      const number = usage.objects.find(id, 0);
      if (number < 0) continue;
      if (fresh.has(number) || (yield* this.#isSoundIn(staying, id, file))) {
        this.redundantLoose++;
      } else {
        if (!prune || usage.isWanted(number) || usage.has(number, SAFE)) continue;
        this.#removeGraphsNaming([number]);
        if (statusOf(fs, file.path)?.mtimeMs !== file.modified) continue;
        this.dropped++;
      }
      // Leave the object's folder even if it is empty, because Git may be about to write in it.
      this.#remove(file.path, true);
      this.looseObjects++;
      this.looseBytes += file.size;
      yield;
    }
  }

  /**
   * Whether a pack can replace a loose object. The packed copy is read to check it. For an unreachable object, the pack
   * must also be as new as the loose file, or the object would expire too early.
   */
  *#isSoundIn(packs: Pack[], id: Buffer, { modified }: LooseFile): Work<boolean> {
    const usage = this.#usage;
    const { fs, objects: store } = usage.repository;
    const pack = packs.find(({ index }) => index.find(id, 0) >= 0);
    const status = pack && statusOf(fs, pack.path);
    if (!pack || !status) return false;
    const isAsRecent = status.mtimeMs >= modified && !statusOf(fs, pack.path.replace(/pack$/, "mtimes"));
    if (!isAsRecent && !usage.has(usage.objects.find(id, 0), REACHABLE)) return false;
    try {
      for (const _ of store.openPacked(pack, id).blocks) yield;
      return true;
    } catch (error) {
      if (hasCode(error, "DAMAGED", "CHANGED")) return false;
      throw error;
    }
  }

  /** Removes the commit-graph if it lists any of these objects, because a graph must not name a deleted commit. */
  #removeGraphsNaming(numbers: Iterable<number>): void {
    const { objects, repository } = this.#usage;
    for (const number of this.#dryRun ? [] : numbers) {
      if (objects.types[number] !== COMMIT || this.#hasRemovedGraphs) continue;
      this.#graphs ??= new CommitGraphs(repository);
      this.#hasRemovedGraphs = this.#graphs.hasUnreadable || this.#graphs.has(objects.id(number));
      if (this.#hasRemovedGraphs) this.#graphs.remove();
    }
  }

  #remove(path: string, counts: boolean): void {
    const { fs } = this.#usage.repository;
    const status = linkStatusOf(fs, path);
    if (status && !this.#dryRun) removeFile(fs, path);
    if (counts && status?.nlink === 1) this.freedBytes += status.size;
  }
}
