import { SHA1 } from "../../base/bytes/hash.js";
import type { Job } from "../../base/jobs/job.js";
import { ownerOfPath as folderOfPath, nameOfPath } from "../../format/forge/settings.js";
import { objectId } from "../../format/object/id.js";
import { BLOB, TREE } from "../../format/object/types.js";
import { JsonSpool, type Spooled } from "../shared/json-spool.js";

export interface TreeFile {
  /** The id of the file's blob. */
  id: string;
  /** Set for an LFS pointer: the file that it points to. */
  lfs?: { sha256: string; size: number };
}

const idOf = (type: number, data: Buffer): string => objectId(SHA1, { type, data }).toString("hex");

/**
 * The files of a commit that is being made. A file from the last commit is known only by its id, since a backup
 * without the key cannot read what an encrypted store holds.
 */
export class FileTree {
  /** The files of each folder, by name. */
  readonly #folders = new Map<string, Map<string, TreeFile>>();
  readonly #spool: JsonSpool;
  /** The texts that this run has put into the tree, by blob id. */
  readonly #texts = new Map<string, Spooled>();

  constructor(job: Job, files: Iterable<[string, TreeFile]>) {
    this.#spool = new JsonSpool(job);
    for (const [path, file] of files) this.#set(path, file);
  }

  get(path: string): TreeFile | undefined {
    return this.#folders.get(folderOfPath(path))?.get(nameOfPath(path));
  }

  put(path: string, text: string, lfs?: TreeFile["lfs"]): void {
    const id = idOf(BLOB, Buffer.from(text));
    if (!this.#texts.has(id)) this.#texts.set(id, this.#spool.add(text));
    this.#set(path, { id, lfs });
  }

  #set(path: string, file: TreeFile): void {
    const folder = folderOfPath(path);
    this.#folders.set(folder, (this.#folders.get(folder) ?? new Map()).set(nameOfPath(path), file));
  }

  remove(path: string): void {
    const files = this.#folders.get(folderOfPath(path));
    files?.delete(nameOfPath(path));
    if (files?.size === 0) this.#folders.delete(folderOfPath(path));
  }

  /** The paths of the files that lie directly in a folder. */
  pathsIn(folder: string): string[] {
    return [...(this.#folders.get(folder)?.keys() ?? [])].map((name) => `${folder}/${name}`);
  }

  files(): [string, TreeFile][] {
    return [...this.#folders].flatMap(([folder, files]) =>
      [...files].map(([name, file]): [string, TreeFile] => [folder ? `${folder}/${name}` : name, file]),
    );
  }

  /** Whether this run has the content of a blob. */
  hasContent(id: string): boolean {
    return this.#texts.has(id);
  }

  contentOf(id: string): Buffer {
    return Buffer.from(this.#spool.read(this.#texts.get(id) as Spooled) as string);
  }

  /** Encodes Git's tree objects for the files, and returns each by its id. */
  encodeTrees(): { root: string; trees: Map<string, Buffer> } {
    const subfolders = new Map<string, Set<string>>();
    for (let folder of this.#folders.keys())
      for (; folder !== ""; folder = folderOfPath(folder))
        subfolders.set(
          folderOfPath(folder),
          (subfolders.get(folderOfPath(folder)) ?? new Set<string>()).add(folder),
        );
    const trees = new Map<string, Buffer>();
    const encode = (folder: string): string => {
      // Git sorts a folder as if its name ended in a slash. All names here are ASCII.
      const entries = [
        ...[...(this.#folders.get(folder) ?? [])].map(([name, { id }]) => [name, `100644 ${name}`, id]),
        ...[...(subfolders.get(folder) ?? [])].map((path) => [
          `${nameOfPath(path)}/`,
          `40000 ${nameOfPath(path)}`,
          encode(path),
        ]),
      ].sort(([a], [b]) => (a < b ? -1 : 1));
      const data = Buffer.concat(
        entries.flatMap(([, head, id]) => [Buffer.from(`${head}\0`), Buffer.from(id, "hex")]),
      );
      const id = idOf(TREE, data);
      trees.set(id, data);
      return id;
    };
    return { root: encode(""), trees };
  }
}
