/**
 * Each backup records lists of what the source has, such as its tags and hooks. This file compares the lists with those
 * of the last backup, and builds the record for the next backup.
 */
import { shortDigest } from "../../../store/repositories/finding-digests.js";
import type { SeenItem, SeenLists } from "../../../store/repositories/source-records.js";

export type ListKind =
  | "default-branch"
  | "pushed-branch"
  | "tags"
  | "git-folder"
  | "refs"
  | "stashes"
  | "heads"
  | "logged-refs"
  | "files"
  | "work-trees"
  | "lost-entries"
  | "lost-lfs"
  | "annexed"
  | "lost-annexed"
  | "bad-annexed";

/**
 * An item that the last backup recorded and this backup has not seen. `name` is absent if only the name's digest is
 * known.
 */
export interface GoneItem extends SeenItem {
  digest: string;
}

/** Holds the lists that the last backup recorded, and collects this backup's lists in `seen`. */
export class Comparison {
  readonly seen: SeenLists = {};
  readonly #before: SeenLists;
  readonly #salt: string | undefined;

  /** `salt` is set if the snapshot is encrypted. */
  constructor(before: SeenLists | undefined, salt: string | undefined) {
    this.#before = before ?? {};
    this.#salt = salt;
  }

  /**
   * Opens one list, such as a repository's tags. `part` is the path of a submodule's Git folder, or empty for the main
   * repository. A list to which this backup adds nothing is left out of the new record.
   */
  list(kind: ListKind, part = ""): SeenList {
    const key = part ? `${kind} ${shortDigest(part, this.#salt)}` : kind;
    const put = (digest: string, item: SeenItem): void => {
      this.seen[key] ??= {};
      this.seen[key][digest] = item;
    };
    return new SeenList(this.#before[key] ?? {}, put, this.#salt);
  }
}

/** One list of a `Comparison`. The caller adds the items that exist now, and then asks which items have gone. */
export class SeenList {
  readonly #before: Record<string, SeenItem>;
  readonly #put: (digest: string, item: SeenItem) => void;
  readonly #salt: string | undefined;
  readonly #added = new Set<string>();

  constructor(
    before: Record<string, SeenItem>,
    put: (digest: string, item: SeenItem) => void,
    salt: string | undefined,
  ) {
    this.#before = before;
    this.#put = put;
    this.#salt = salt;
  }

  /** Whether the snapshot is unencrypted, so that the record may hold names and paths as plain text. */
  get isClear(): boolean {
    return this.#salt === undefined;
  }

  digestOf(text: string): string {
    return shortDigest(text, this.#salt);
  }

  /** What the last backup has recorded under this name. */
  earlier(name: string): SeenItem | undefined {
    return this.#before[this.digestOf(name)];
  }

  /** Records only a digest of the name, which keeps a long list small. */
  add(name: string, value?: string): void {
    this.#add(name, { value });
  }

  /** Like `add`, but also records the name as plain text, unless the snapshot is encrypted. */
  addNamed(name: string, value?: string): void {
    this.#add(name, { name: this.isClear ? name : undefined, value });
  }

  #add(name: string, item: SeenItem): void {
    const digest = this.digestOf(name);
    this.#added.add(digest);
    this.#put(digest, item);
  }

  /** Makes `gone()` skip the item, without adding the item to this backup's record. */
  excuse(name: string): void {
    this.#added.add(this.digestOf(name));
  }

  /** Whether the last backup had an item that this backup has not added to the list. */
  get hasGone(): boolean {
    return Object.keys(this.#before).some((digest) => !this.#added.has(digest));
  }

  /**
   * Returns the last backup's items that were not added again, so call it after the last `add`. An item that was
   * recorded only by digest gets its name back if the name is among `candidates`.
   */
  gone(candidates: Iterable<string> = []): GoneItem[] {
    const digests = Object.keys(this.#before).filter((digest) => !this.#added.has(digest));
    if (digests.length === 0) return [];
    const names = new Map(Array.from(candidates, (name) => [this.digestOf(name), name]));
    return digests.map((digest) => {
      const { name = names.get(digest), value } = this.#before[digest];
      return { digest, name, value };
    });
  }

  /** Keeps a lost item in the record, so that every later backup reports the item until it is back. */
  keepMissing({ digest, name, value }: GoneItem): void {
    this.#put(digest, { name: this.isClear ? name : undefined, value });
  }
}
