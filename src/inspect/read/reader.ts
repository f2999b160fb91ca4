import { compareText, encodeText } from "../../base/core/byte-text.js";
import { GitbaleError } from "../../base/core/errors.js";
import { bloomKey, mayContain } from "../../format/lookup/bloom.js";
import { CommitParser } from "../../format/object/commit.js";
import { COMMIT, type ObjectStream } from "../../format/object/types.js";
import { TAGS } from "../../format/refs/names.js";
import { targetOf } from "../../format/refs/ref-store.js";
import type { ReadSource } from "../../repository/gitdir/read-source.js";
import type { CommitGraph } from "../../repository/objects/commit-graph.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { FOLDER, findInTree, readAs, readTree, type TreeEntry } from "../../repository/objects/trees.js";
import { Commit, parseCommit } from "./commits.js";

const MOST_REMEMBERED = 20_000;

/** Reads commits, trees and files from a source. Every object's hash is checked as it is read. */
export class Reader {
  readonly source: ReadSource;
  readonly store: ObjectStore;
  readonly #parser: CommitParser;
  #graph: CommitGraph | undefined;
  #lastPath: { path: string; key: number[] | undefined } | undefined;
  readonly #entries = new Map<string, TreeEntry | undefined>();
  #labels: Map<string, string[]> | undefined;

  constructor(source: ReadSource, store: ObjectStore) {
    this.source = source;
    this.store = store;
    this.#parser = new CommitParser(store.hash.length);
  }

  static async open(source: ReadSource): Promise<Reader> {
    return new Reader(source, await source.openObjects());
  }

  /** Reads a commit. A shallow clone's boundary commits are returned without parents. */
  commit(id: string): Commit {
    return parseCommit(this.#parser, id, this.read(id, COMMIT), this.source.shallow.has(id));
  }

  /**
   * Like `commit`, but takes parents and tree from the commit-graph if it can, and reads the object only for its text.
   */
  commitInPassing(id: string): Commit {
    this.#graph ??= this.source.openGraph?.();
    const links = this.#graph?.linksOf(id);
    return links ? new Commit(id, links, () => this.read(id, COMMIT)) : this.commit(id);
  }

  /** Whether the commit's Bloom filter proves that it does not change `path` from its first parent. */
  leavesAlone({ filter, parents }: Commit, path: string): boolean {
    if (!filter || parents.length === 0) return false;
    if (this.#lastPath?.path !== path) this.#lastPath = { path, key: bloomKey(path) };
    return this.#lastPath.key !== undefined && !mayContain(filter, this.#lastPath.key);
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

  /** Like `find`, but throws NOT_FOUND if the path does not exist. It is for paths that the user has named. */
  need(commit: Pick<Commit, "id" | "tree">, path: string): TreeEntry {
    const entry = this.find(commit.tree, path);
    if (entry) return entry;
    throw new GitbaleError(
      "NOT_FOUND",
      `${commit.id} has no '${path}'; the log command, given that path, shows which commits had it`,
    );
  }

  /**
   * Repairs a path argument in which Node replaced non-UTF-8 bytes with U+FFFD, if exactly one name in the tree fits.
   */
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

  /**
   * Looks up a name in a tree, with a cache. Successive commits share most of their trees, so following a path through
   * history mostly hits the cache.
   */
  #child(tree: string, name: string): TreeEntry | undefined {
    const key = tree + name;
    if (this.#entries.has(key)) return this.#entries.get(key);
    if (this.#entries.size === MOST_REMEMBERED) this.#entries.clear();
    const entry = findInTree(this.store, this.#present(tree), name);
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
