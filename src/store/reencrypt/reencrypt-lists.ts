/** Re-encrypts the files that a snapshot stores one by one, such as annexed and uncommitted files, and their lists. */
import { posix } from "node:path";
import type { GenericSchema } from "valibot";
import { ANNEXED, type SavedFile, separateFilesSchema, uncommittedSchema } from "../records/file-lists.js";
import type { DataFile, ListedFile } from "../records/manifest.js";
import { saltForFile } from "../records/salt.js";
import type { State } from "../records/state.js";
import type { DataWriter } from "../repositories/data-writer.js";
import type { ReencryptedFiles } from "./reencrypted-files.js";

export class ReencryptedLists {
  readonly #files: ReencryptedFiles;
  readonly #writer: DataWriter;
  /**
   * The new forms of each original file, by the original's path in its store. A store in the clear keeps equal content
   * once, so one file may be needed both with a salt and without.
   */
  readonly #forms = new Map<string, Map<string, DataFile>>();

  constructor(files: ReencryptedFiles, writer: DataWriter) {
    this.#files = files;
    this.#writer = writer;
  }

  /** Re-encrypts the two lists that a state names, with all the files in them. */
  async of({
    parts,
    separateFiles,
    uncommitted,
  }: State): Promise<Pick<State, "separateFiles" | "uncommitted">> {
    const annexFolders = parts.map(({ path }) => posix.join(path, ANNEXED));
    const isAnnexed = ({ path }: SavedFile): boolean =>
      annexFolders.some((folder) => path.startsWith(folder));
    return {
      separateFiles: await this.#list(separateFiles, separateFilesSchema, (list) =>
        this.#entries(list, isAnnexed),
      ),
      uncommitted: await this.#list(uncommitted, uncommittedSchema, async (trees) => {
        for (const tree of trees) {
          tree.index &&= this.#noted(tree.index, await this.#files.unsalted(this.#writer, tree.index));
          tree.gitFiles = await this.#entries(tree.gitFiles);
          tree.files = await this.#entries(tree.files);
        }
        return trees;
      }),
    };
  }

  /**
   * Re-encrypts a part's list of LFS files. After its `lfsCount` LFS objects, the main part's list has the files that
   * `of` has re-encrypted, so call `of` first.
   */
  async lfsList(list: ListedFile[], lfsCount = list.length): Promise<ListedFile[]> {
    const entries = await this.#files.map([...list.entries()], async ([i, file]): Promise<ListedFile[]> => {
      const forms = [...((i >= lfsCount && this.#forms.get(this.#files.from.dataKey(file))?.values()) || [])];
      // With `stat`, the next backup reuses the stored file without reading the source, so the form must be certain.
      if (forms.length > 1) return forms;
      return [{ ...(forms[0] ?? (await this.#files.unsalted(this.#writer, file))), stat: file.stat }];
    });
    return entries.flat();
  }

  async #list<T>(
    file: DataFile | undefined,
    schema: GenericSchema<T>,
    rewrite: (list: T) => Promise<T>,
  ): Promise<DataFile | undefined> {
    if (!file) return undefined;
    const list = await rewrite(await this.#files.from.readJson(file, schema));
    return this.#noted(file, await this.#writer.putJson(list, schema));
  }

  #entries<T extends SavedFile>(entries: T[], isAnnexed?: (entry: T) => boolean): Promise<T[]> {
    const [files, writer] = [this.#files, this.#writer];
    return files.map(entries, async (entry) => {
      const { data, saltSize = 0 } = entry;
      if (!data) return entry;
      const { salt } = files.recipients;
      const isSalted = data.content ? saltSize > 0 : !isAnnexed?.(entry) && saltForFile(salt, data.size);
      const written = await (isSalted ? files.salted(writer, data, saltSize) : files.unsalted(writer, data));
      return { ...entry, data: this.#noted(data, written), saltSize: isSalted ? salt.length : undefined };
    });
  }

  #noted(original: DataFile, written: DataFile): DataFile {
    const key = this.#files.from.dataKey(original);
    this.#forms.set(key, (this.#forms.get(key) ?? new Map()).set(written.sha256, written));
    return written;
  }
}
