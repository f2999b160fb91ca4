/** Compares lists of what a source has with those that the last backup has recorded, and makes the next record. */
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
  | "lost-lfs"
  | "annexed"
  | "lost-annexed"
  | "bad-annexed";

/** An item of the last backup that this one has not added. It has no name if only its digest is known. */
export interface GoneItem extends SeenItem {
  digest: string;
}

export class Comparison {
  readonly seen: SeenLists = {};
  readonly #before: SeenLists;
  readonly #salt: string | undefined;

  /** `salt` is set if the snapshot is encrypted. */
  constructor(before: SeenLists | undefined, salt: string | undefined) {
    this.#before = before ?? {};
    this.#salt = salt;
  }

  /** `part` is the path of a submodule's Git folder, or empty. A list that no one asks for drops out of the record. */
  list(kind: ListKind, part = ""): SeenList {
    const key = part ? `${kind} ${shortDigest(part, this.#salt)}` : kind;
    const put = (digest: string, item: SeenItem): void => {
      this.seen[key] ??= {};
      this.seen[key][digest] = item;
    };
    return new SeenList(this.#before[key] ?? {}, put, this.#salt);
  }
}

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

  /** Whether the record may hold names and paths. */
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

  /** Records the name too, if the record may hold names. */
  addNamed(name: string, value?: string): void {
    this.#add(name, { name: this.isClear ? name : undefined, value });
  }

  #add(name: string, item: SeenItem): void {
    const digest = this.digestOf(name);
    this.#added.add(digest);
    this.#put(digest, item);
  }

  /** Keeps `gone` from listing an item, without recording the item again. */
  excuse(name: string): void {
    this.#added.add(this.digestOf(name));
  }

  /** Whether the last backup had an item that has not been added. */
  get hasGone(): boolean {
    return Object.keys(this.#before).some((digest) => !this.#added.has(digest));
  }

  /** To be called after all are added. `candidates` are names that the items may have. */
  gone(candidates: Iterable<string> = []): GoneItem[] {
    const digests = Object.keys(this.#before).filter((digest) => !this.#added.has(digest));
    if (digests.length === 0) return [];
    const names = new Map(Array.from(candidates, (name) => [this.digestOf(name), name]));
    return digests.map((digest) => {
      const { name = names.get(digest), value } = this.#before[digest];
      return { digest, name, value };
    });
  }

  /** Keeps a lost item in the record, so that each backup misses it until it is back. */
  keepMissing({ digest, name, value }: GoneItem): void {
    this.#put(digest, { name: this.isClear ? name : undefined, value });
  }
}
