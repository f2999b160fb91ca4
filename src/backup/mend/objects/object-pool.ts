import { join } from "node:path";
import { Deflater } from "../../../base/bytes/deflate.js";
import { hexAt } from "../../../base/bytes/hash.js";
import type { Work } from "../../../base/core/work.js";
import { type PendingFile, writeFileDurably } from "../../../base/durable/durable.js";
import type { Job } from "../../../base/jobs/job.js";
import type { ObjectStream } from "../../../format/object/types.js";
import type { Pack } from "../../../format/pack/pack.js";
import type { PackIndex } from "../../../format/pack/pack-index.js";
import { PackWriter } from "../../../format/pack/pack-writer.js";
import { PackInstallation, temporaryPack } from "../../../repository/gitdir/install-pack.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import type { ObjectStore } from "../../../repository/objects/object-store.js";
import { promisorPacksOf } from "../../../repository/walk/promises.js";
import { indexPackFile } from "./index-pack-file.js";
import { PackSalvage } from "./salvage.js";

/** Where a pack in the pool comes from, and whether the pack is installed in the repository at the end. */
export interface PackRole {
  /**
   * Set if the whole pack is to be installed in the repository. Otherwise only the needed objects are copied out of the
   * pack.
   */
  isKept?: boolean;
  isPromisor?: boolean;
  /** Set if the pack's objects come from stray files: files in the Git folder that Git does not read. */
  isStray?: boolean;
  /** The content of the `.keep` file of the damaged pack that this pack replaces. */
  keepFile?: Buffer;
}

/**
 * All the sound objects that a mend has at hand: the repository's, and those from the backups and stray files read so
 * far.
 */
export class ObjectPool {
  readonly job: Job;
  readonly repository: Repository;
  readonly store: ObjectStore;
  /** Set once any object is seen to be an LFS pointer. */
  hasLfsPointers = false;
  /** How many objects from backups were copied into salvaged packs, as the bases of deltas. */
  takenBases = 0;
  readonly isDryRun: boolean;
  readonly #roles = new Map<Pack, PackRole & { file: PendingFile }>();
  readonly #salvages: [PackSalvage, PackRole][] = [];

  constructor(job: Job, repository: Repository, isDryRun: boolean) {
    this.job = job;
    this.repository = repository;
    this.store = repository.objects;
    this.isDryRun = isDryRun;
  }

  has(hex: string): boolean {
    return this.store.isListed(Buffer.from(hex, "hex"));
  }

  /**
   * Whether the repository will have an object after `install`: either it has a sound copy already, or the object is in
   * a pack that will be installed.
   */
  isKept(id: Uint8Array, at = 0): boolean {
    const { store } = this;
    const { packs } = store.packList;
    const place = store.locate(id, at);
    if (place < 0) return store.isListed(id.subarray(at, at + store.hash.length));
    return (
      packs.some(
        (pack, number) =>
          pack &&
          number >= place &&
          this.isKeptPack(pack) &&
          (number === place || pack.index.find(id, at) >= 0),
      ) || store.loose.pathOf(hexAt(id, at, store.hash.length)) !== undefined
    );
  }

  isKeptPack(pack: Pack): boolean {
    return this.#roles.get(pack)?.isKept ?? !this.#roles.has(pack);
  }

  /** Whether the repository had a sound copy of an object before this mend. */
  isOriginal(hex: string): boolean {
    const { loose, packList } = this.store;
    const id = Buffer.from(hex, "hex");
    return (
      loose.pathOf(hex) !== undefined ||
      packList.packs.some((pack) => pack && !this.#roles.has(pack) && pack.index.find(id, 0) >= 0)
    );
  }

  /** Whether the object `id` was found in a stray file: a file in the Git folder that Git does not read. */
  isStray(id: Uint8Array): boolean {
    return [...this.#roles].some(([pack, { isStray }]) => isStray && pack.index.find(id, 0) >= 0);
  }

  /** Whether the file at `path` is one of the pool's packs, sound or damaged. */
  reads(path: string): boolean {
    return (
      this.store.packList.packs.some((pack) => pack?.path === path) ||
      this.#salvages.some(([salvage]) => salvage.path === path)
    );
  }

  get promisors(): Pack[] {
    return [
      ...promisorPacksOf(this.repository),
      ...[...this.#roles].flatMap(([pack, role]) => (role.isPromisor ? pack : [])),
    ];
  }

  /**
   * A file for a new pack: in the repository's pack folder if the pack is to be installed, and else in a scratch
   * folder.
   */
  createFile({ isKept }: PackRole): PendingFile {
    const { fs, commonDir } = this.repository;
    const file =
      isKept && !this.isDryRun
        ? temporaryPack(fs, join(commonDir, "objects", "pack"))
        : this.job.scratch.createFile();
    this.job.defer(() => file.discard());
    return file;
  }

  add(
    file: PendingFile,
    { index, hasLfsPointers }: { index: PackIndex; hasLfsPointers?: boolean },
    role: PackRole,
  ): void {
    this.hasLfsPointers ||= hasLfsPointers === true;
    if (!role.isKept) file.close();
    this.#roles.set(this.store.packList.add(file.path, index), { ...role, file });
  }

  /** Writes objects into a new pack, which will be installed in the repository. */
  async addObjects(objects: ObjectStream[]): Promise<void> {
    if (objects.length === 0) return;
    const role = { isKept: true };
    const file = await this.#pack(objects, role);
    const { index, hasLfsPointers } = await indexPackFile(this.job, this.store.hash, file.path);
    this.add(file, { index: index as PackIndex, hasLfsPointers }, role);
  }

  /**
   * Adds objects that were found in files which Git does not read. The objects may be malformed, so they are packed and
   * the pack is treated as damaged: `salvage` then drops any malformed object.
   */
  async addStrayObjects(objects: ObjectStream[]): Promise<void> {
    if (objects.length === 0) return;
    const role = { isStray: true };
    const file = await this.#pack(objects, role);
    file.close();
    this.addDamaged(file.path, undefined, role);
  }

  async #pack(objects: ObjectStream[], role: PackRole): Promise<PendingFile> {
    const file = this.createFile(role);
    await this.job.run(writeWhole(new PackWriter(this.store.hash, objects.length), objects, file));
    return file;
  }

  /** Queues a damaged pack for `salvage`. `index` is the pack's old index, if that is sound. */
  addDamaged(path: string, index: PackIndex | undefined, role: PackRole): PackSalvage {
    const salvage = new PackSalvage(this.job, this.store, path, index);
    this.#salvages.push([salvage, role]);
    return salvage;
  }

  /**
   * Adds to the pool each undamaged entry of the damaged packs, unless the entry's delta base is still missing. Returns
   * whether any entry was added.
   */
  async salvage(): Promise<boolean> {
    let hasGrown = false;
    for (const [salvage, role] of this.#salvages) {
      const pack = await salvage.next(() => this.createFile(role));
      if (pack && role.isKept) this.takenBases += pack.bases.filter((id) => !this.isKept(id)).length;
      if (pack) this.add(pack.file, pack, role);
      hasGrown ||= pack !== undefined;
    }
    // The objects from one pack may be the delta bases that another pack waits for.
    if (hasGrown) await this.salvage();
    return hasGrown;
  }

  *guessBases(candidates: string[], isKnown: (id: string) => boolean): Work<void> {
    for (const [salvage] of this.#salvages) yield* salvage.guessBases(candidates, isKnown);
  }

  /**
   * Installs the packs with `isKept` in the repository, and returns the paths of their files. The pool cannot be used
   * afterwards.
   */
  install(): string[] {
    const { repository } = this;
    this.store.close();
    return [...this.#roles].flatMap(([{ index }, { file, isKept, isPromisor = false, keepFile }]) => {
      if (!isKept) return [];
      const installation = new PackInstallation(repository, file, index);
      try {
        if (keepFile) writeFileDurably(repository.fs, `${installation.stem}.keep`, keepFile);
        installation.publish({ isPromisor, withKeepFile: false });
      } finally {
        installation.finish();
      }
      const suffixes = [".pack", ".idx"].concat(isPromisor ? ".promisor" : [], keepFile ? ".keep" : []);
      return suffixes.map((suffix) => installation.stem + suffix);
    });
  }
}

function* writeWhole(writer: PackWriter, objects: ObjectStream[], file: PendingFile): Work<void> {
  const deflater = new Deflater();
  for (const { type, size, blocks } of objects) {
    writer.beginWhole(type, size);
    for (const block of deflater.deflateBlocks(blocks)) {
      writer.write(block, 0, block.length);
      for (const full of writer.ready.splice(0)) yield file.write(full);
    }
  }
  writer.finish();
  for (const full of writer.ready) file.write(full);
}
