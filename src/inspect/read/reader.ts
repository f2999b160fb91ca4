import { compareText, encodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { IdTable } from "../../format/object/id-table.js";
import { COMMIT, type ObjectStream } from "../../format/object/types.js";
import { TAGS } from "../../format/refs/names.js";
import { targetOf } from "../../format/refs/ref-store.js";
import type { ReadSource } from "../../repository/gitdir/read-source.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { FOLDER, readAs, readTree, type TreeEntry } from "../../repository/objects/trees.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { type Commit, parseCommit } from "./commits.js";

const MOST_REMEMBERED = 20_000;

/** Reads commits, trees and files from a source. Every object's hash is checked as it is read. */
export class Reader {
  readonly source: ReadSource;
  readonly store: ObjectStore;
  readonly #history: CommitHistory;
  readonly #entries = new Map<string, TreeEntry | undefined>();
  #labels: Map<string, string[]> | undefined;

  private constructor(source: ReadSource, store: ObjectStore) {
    this.source = source;
    this.store = store;
    const shallow = IdTable.of(Buffer.from([...source.shallow].join(""), "hex"), store.hash.length);
    this.#history = new CommitHistory(store, shallow);
  }

  static async open(source: ReadSource): Promise<Reader> {
    return new Reader(source, await source.openObjects());
  }

  /** A shallow clone's last commits have no parents here. */
  commit(id: string): Commit {
    return parseCommit(this.#history, id, this.read(id, COMMIT));
  }

  /** The date by which Git orders a commit. For an odd committer line it is not the one that is shown. */
  dateOf({ id }: Commit): number {
    return this.#history.time(this.#history.objects.find(Buffer.from(id, "hex"), 0));
  }

  read(id: string, type: number): Buffer {
    return readAs(this.store, this.#present(id), type).data;
  }

  stream(id: string): ObjectStream {
    return this.store.open(Buffer.from(this.#present(id), "hex")) ?? this.#missing(id);
  }

  typeOf(id: string): number {
    return this.store.typeOf(Buffer.from(this.#present(id), "hex")) ?? this.#missing(id);
  }

  sizeOf(id: string): number {
    return this.store.sizeOf(Buffer.from(this.#present(id), "hex")) ?? this.#missing(id);
  }

  has(id: string): boolean {
    return this.store.isListed(Buffer.from(id, "hex"));
  }

  tree(id: string): TreeEntry[] {
    return readTree(this.store, this.#present(id));
  }

  /** The entry at a path below a tree. The empty path is the tree itself. */
  find(tree: string, path: string): TreeEntry | undefined {
    let entry: TreeEntry | undefined = { name: "", mode: FOLDER, id: this.#present(tree) };
    for (const name of path ? path.split("/") : [])
      entry = entry?.mode === FOLDER ? this.#child(entry.id, name) : undefined;
    return entry;
  }

  /** `find`, for a path that someone has asked for. */
  need(commit: Pick<Commit, "id" | "tree">, path: string): TreeEntry {
    const entry = this.find(commit.tree, path);
    if (entry) return entry;
    throw new GitbaleError(
      "NOT_FOUND",
      `${commit.id} has no '${path}'; \`gitbale log PATH\` shows which commits had it`,
    );
  }

  /** Node turns an argument's bytes that are not UTF-8 into U+FFFD. This finds them again, if only one name fits. */
  respell(tree: string, path: string): string {
    const names: string[] = [];
    for (const name of path.split("/")) {
      const folder = name.includes("\ufffd") ? this.find(tree, names.join("/")) : undefined;
      const alike =
        folder?.mode === FOLDER
          ? this.tree(folder.id).filter((entry) => encodeText(entry.name).toString() === name)
          : [];
      names.push(alike.length === 1 ? alike[0].name : name);
    }
    return names.join("/");
  }

  /** The short names of the branches and tags at a commit. */
  labelsOf(id: string): string[] {
    if (!this.#labels) {
      this.#labels = new Map();
      for (const [name, value] of [...this.source.refs].sort(([a], [b]) => compareText(a, b))) {
        const label = /^refs\/(?:heads\/(.*)|((?:tags|remotes)\/.*))/s.exec(name);
        if (!label || targetOf(value)) continue;
        const commit = (name.startsWith(TAGS) && this.has(value) && this.store.peel(value)) || value;
        this.#labels.set(commit, [...(this.#labels.get(commit) ?? []), label[1] ?? label[2]]);
      }
    }
    return this.#labels.get(id) ?? [];
  }

  /** Neighbouring commits share most of their trees, so a walk along a path finds most answers here. */
  #child(tree: string, name: string): TreeEntry | undefined {
    const key = tree + name;
    if (this.#entries.has(key)) return this.#entries.get(key);
    if (this.#entries.size === MOST_REMEMBERED) this.#entries.clear();
    const [entry] = readTree(this.store, this.#present(tree), encodeText(name));
    this.#entries.set(key, entry);
    return entry;
  }

  #present(id: string): string {
    if (!this.source.isPartial || this.has(id)) return id;
    throw new GitbaleError(
      "NOT_FOUND",
      `object ${id} is not here: ${this.source.label} is filtered, and leaves objects out on purpose`,
    );
  }

  #missing(id: string): never {
    throw this.store.missing([`object ${id}`]);
  }
}
