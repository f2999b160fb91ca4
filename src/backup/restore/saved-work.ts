/** Reads single files of a snapshot's uncommitted work, without restoring the snapshot. */
import { posix } from "node:path";
import { encodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { BLOB } from "../../format/object/types.js";
import { withCrlf } from "../../repository/checkout/conversion.js";
import type { IndexFile } from "../../repository/checkout/index-file.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { FOLDER, readAs, type TreeEntry } from "../../repository/objects/trees.js";
import { listFiles } from "../../repository/objects/whole-trees.js";
import type { SavedWorkTree } from "../../store/records/file-lists.js";
import type { Manifest } from "../../store/records/manifest.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { contentOfFile } from "./extract-files.js";
import type { Blocks } from "./folder-writer.js";
import { type PlannedFile, plannedFiles, readSavedIndex, readWorkTrees } from "./restore-uncommitted.js";

const isMain = ({ part, name }: SavedWorkTree): boolean => part === "" && name === null;

/** The uncommitted work in a snapshot. All paths are relative to the top of the main work tree. */
export class SavedWork {
  readonly #storedRepository: StoredRepository;
  readonly #objects: ObjectStore;
  readonly #trees: SavedWorkTree[];
  /** The main work tree's files and symlinks. */
  readonly #files: Map<string, PlannedFile>;
  readonly #stagedIds: Map<string, string>;

  private constructor(
    storedRepository: StoredRepository,
    objects: ObjectStore,
    trees: SavedWorkTree[],
    index: IndexFile | undefined,
  ) {
    this.#storedRepository = storedRepository;
    this.#objects = objects;
    this.#trees = trees;
    const main = trees.find((tree) => isMain(tree) && tree.path !== null);
    const files = main ? plannedFiles(main, index).filter(({ type }) => type !== "directory") : [];
    this.#files = new Map(files.map((file) => [file.path, file]));
    this.#stagedIds = new Map(index?.entries.map(({ path, id }) => [path, id]));
  }

  /** `objects` is the object store of the snapshot's main repository. */
  static async read(
    storedRepository: StoredRepository,
    manifest: Manifest,
    objects: ObjectStore,
  ): Promise<SavedWork> {
    const trees = await readWorkTrees(storedRepository, await storedRepository.readState(manifest));
    const index = await readSavedIndex(storedRepository, trees.find(isMain), objects.hash);
    return new SavedWork(storedRepository, objects, trees, index);
  }

  hasFile(path: string): boolean {
    return this.#files.has(path);
  }

  /** The files at or below `path` that are new or edited. `committed` is what HEAD has at `path`. */
  changesAt(path: string, committed: TreeEntry | undefined): string[] {
    const ids = new Map(committed ? [[path, committed.id]] : []);
    for (const { name, id } of committed?.mode === FOLDER ? listFiles(this.#objects, committed.id) : [])
      ids.set(posix.join(path, name), id);
    const isChanged = (file: PlannedFile): boolean =>
      (!file.isClean && !file.blob) || this.#stagedIds.get(file.path) !== ids.get(file.path);
    return [...this.#files.values()]
      .filter((file) => isAtOrBelow(path, file.path) && isChanged(file))
      .map((file) => file.path)
      .sort();
  }

  /**
   * Whether a submodule or a linked work tree has uncommitted work at `path`. `path` may be relative to that work tree
   * or to the main work tree.
   */
  isInOtherWorkTree(path: string): boolean {
    return this.#trees.some(
      (tree) =>
        !isMain(tree) &&
        tree.files.some(
          (file) =>
            !file.isClean &&
            (isAtOrBelow(path, file.path) || isAtOrBelow(path, posix.join(tree.path ?? "", file.path))),
        ),
    );
  }

  /**
   * Copies a file's bytes, or a symlink's target, into a scratch file and returns its path. If the stored file is
   * damaged, the copy fails before the caller has printed any byte.
   */
  async copyOut(job: Job, path: string): Promise<string> {
    const copy = job.scratch.createFile();
    try {
      for await (const block of this.#blocksOf(this.#files.get(path) as PlannedFile)) {
        copy.write(block);
        await job.pause();
      }
    } finally {
      copy.close();
    }
    return copy.path;
  }

  #blocksOf(file: PlannedFile): Blocks {
    const { path, blob, target, crlf } = file;
    if (target !== undefined) return [encodeText(target)];
    if (!blob) return contentOfFile(this.#storedRepository, file);
    if (crlf) return [withCrlf(readAs(this.#objects, blob, BLOB).data, "text")];
    const stream = this.#objects.open(Buffer.from(blob, "hex"));
    if (stream) return stream.blocks;
    throw new GitbaleError("NOT_FOUND", `the snapshot lacks the blob ${blob} of '${path}'`);
  }
}

function isAtOrBelow(folder: string, path: string): boolean {
  return folder === "" || path === folder || path.startsWith(`${folder}/`);
}
