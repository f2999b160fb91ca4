import { GitbaleError } from "../../base/core/errors.js";
import { oneLine } from "../../base/core/format.js";
import type { Attachment, Post } from "../../format/forge/metadata.js";
import type { DataFile } from "../../store/records/manifest.js";
import type { DataWriter } from "../../store/repositories/data-writer.js";
import { attachmentOf, filesOf, jsonOf, unreadMarkOf } from "../history/layout.js";
import type { Reader } from "../shared/reader.js";
import type { FileTree, TreeFile } from "./file-tree.js";
import type { QuotedPulls } from "./omitted-pulls.js";
import type { Problems } from "./problems.js";

type LfsFile = NonNullable<TreeFile["lfs"]>;

/** Puts records into the tree of the next commit, and their attachments into the store. */
export class RecordWriter {
  readonly tree: FileTree;
  /** The attachments that this run has stored, by their SHA-256. */
  readonly stored = new Map<string, DataFile>();
  readonly #reader: Reader;
  readonly #writer: DataWriter;
  readonly #problems: Problems;
  readonly #hasRestricted: boolean;
  readonly #quoted: QuotedPulls;

  constructor(
    tree: FileTree,
    reader: Reader,
    writer: DataWriter,
    problems: Problems,
    hasRestricted: boolean,
    quoted: QuotedPulls,
  ) {
    this.#quoted = quoted;
    this.tree = tree;
    this.#reader = reader;
    this.#writer = writer;
    this.#problems = problems;
    this.#hasRestricted = hasRestricted;
  }

  /** The JSON is indented, so that a diff between two snapshots can be read. */
  put(stem: string, record: unknown): void {
    this.tree.put(jsonOf(stem), `${JSON.stringify(record, null, 1)}\n`);
  }

  /**
   * Puts a record with the attachments of its `posts`, and returns whether all of them are saved. `subject` names the
   * record in findings.
   */
  async putWithFiles(stem: string, record: Post, posts: Post[], subject: string): Promise<boolean> {
    const files = posts.flatMap(({ attachments }) => attachments).filter(({ isExternal }) => !isExternal);
    for (const file of files)
      await this.#problems.attempt("attachments", `the file ${oneLine(file.name)} of ${subject}`, () =>
        this.#download(stem, file),
      );
    const kept = new Set<string>();
    for (const file of files) {
      const path = attachmentOf(stem, file.id);
      const lfs = this.tree.get(path)?.lfs;
      if (!lfs) continue;
      Object.assign(file, lfs, { path });
      // The pointer is put again, so that a merged bundle can have it.
      this.#putPointer(path, lfs);
      kept.add(path);
    }
    for (const path of this.tree.pathsIn(filesOf(stem))) if (!kept.has(path)) this.tree.remove(path);
    this.#quoted.dropOrList(record);
    this.put(stem, record);
    return files.every(({ sha256 }) => sha256 !== undefined);
  }

  markUnread(stem: string): void {
    this.tree.put(unreadMarkOf(stem), "");
  }

  /** Whether the token has lost the right to see some saved records, so that a hidden record looks like a deleted one. */
  get keepsUnlisted(): boolean {
    return this.#hasRestricted && this.#reader.blindSpots.length > 0;
  }

  /** Removes all that belongs to a record that the forge no longer has. */
  remove(stem: string): void {
    if (this.keepsUnlisted && this.tree.get(jsonOf(stem))) return void this.tree.remove(unreadMarkOf(stem));
    for (const path of [jsonOf(stem), unreadMarkOf(stem), ...this.tree.pathsIn(filesOf(stem))])
      this.tree.remove(path);
  }

  /** Stores an attachment, unless the tree has it already. Another size shows that the file was replaced. */
  async #download(stem: string, file: Attachment): Promise<void> {
    const path = attachmentOf(stem, file.id);
    const saved = this.tree.get(path)?.lfs;
    if (saved && saved.size === (file.size ?? saved.size)) return;
    let lfs!: LfsFile;
    const stored = await this.#reader.download(file, (response) =>
      this.#writer.put(
        async (write) => {
          for await (const block of response.blocks()) write(block);
        },
        "shared",
        (_, { sha256, size }) => {
          // A forge may answer a token that it does not accept with its login page.
          if (size !== (file.size ?? size))
            throw new GitbaleError("REFUSED", `the forge has sent ${size} bytes for a file of ${file.size}`);
          lfs = { sha256, size };
        },
      ),
    );
    this.stored.set(lfs.sha256, stored);
    this.#putPointer(path, lfs);
  }

  #putPointer(path: string, lfs: LfsFile): void {
    this.tree.put(
      path,
      `version https://git-lfs.github.com/spec/v1\noid sha256:${lfs.sha256}\nsize ${lfs.size}\n`,
      lfs,
    );
  }
}
