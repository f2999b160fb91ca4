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

/** Deletes what is redundant or unwanted. It is the last guard, and decides from `usage` alone. */
export class Removal {
  packs = 0;
  packBytes = 0;
  looseObjects = 0;
  looseBytes = 0;
  /** Loose objects that a pack has too. */
  redundantLoose = 0;
  /** Objects of which no copy is left. */
  dropped = 0;
  /** A file with another hard link frees nothing. */
  freedBytes = 0;
  readonly #usage: ObjectUsage;
  readonly #dryRun: boolean;
  #graphs: CommitGraphs | undefined;
  #hasRemovedGraphs = false;

  constructor(usage: ObjectUsage, dryRun: boolean) {
    this.#usage = usage;
    this.#dryRun = dryRun;
  }

  /** `loosened` have a loose copy now. A pack stays if it has the only copy of anything wanted. */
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
      this.#forgetCommits(lost);
      // Git touches a pack in place of writing an object that it has.
      const wasTouched = unsaved.length > 0 && statusOf(fs, pack.path)?.mtimeMs !== modified;
      if (wasTouched || statusOf(fs, `${stem}.keep`) || statusOf(fs, `${stem}.promisor`)) continue;
      if (!this.#removePack(stem, unsaved)) continue;
      if (!this.#dryRun) store.packList.packs[store.packList.packs.indexOf(pack)] = undefined;
      this.packs++;
      this.packBytes += pack.size;
      this.dropped += lost.length;
    }
  }

  /** The index goes out of Git's sight first and is deleted last, so that no crash leaves one file without the other. */
  #removePack(stem: string, unsaved: Int32Array): boolean {
    const { repository, objects, inventory } = this.#usage;
    const { fs } = repository;
    if (this.#dryRun) {
      this.#remove(`${stem}.pack`, true);
      return true;
    }
    repository.objects.packList.closeFilesOf(`${stem}.pack`);
    // Whoever wrote the loose copies may not have synced their folders.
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
   * Removes loose objects that are `fresh` in a pack of this run, or sound in one of the `staying` packs. With
   * `prune`, unwanted ones go too.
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
        this.#forgetCommits([number]);
        if (statusOf(fs, file.path)?.mtimeMs !== file.modified) continue;
        this.dropped++;
      }
      // The folder stays, as Git may be about to write in it.
      this.#remove(file.path, true);
      this.looseObjects++;
      this.looseBytes += file.size;
      yield;
    }
  }

  /** An old pack must not make a recent object look old, nor be trusted unread with its last copy. */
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

  /** A commit-graph must not outlive a commit that it names. */
  #forgetCommits(numbers: Iterable<number>): void {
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
