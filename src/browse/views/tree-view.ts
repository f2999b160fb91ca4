import { sized } from "../../base/core/format.js";
import { entryLine, type ListedEntry, listTree, parentPath } from "../../inspect/history/listing.js";
import type { Commit } from "../../inspect/read/commits.js";
import { type Line, shortId } from "../../inspect/read/lines.js";
import { FOLDER, GITLINK } from "../../repository/objects/trees.js";
import { type Action, View, type Views } from "./view.js";

export class TreeView extends View<ListedEntry> {
  readonly #views: Views;
  readonly #commit: Commit;
  #path = "";
  #showsIds = false;
  #isBySize = false;

  readonly helpSection = "Tree";
  readonly actions: Record<string, Action> = {
    ENTER: () => {
      if (this.current?.mode === FOLDER) return void this.#show(this.#pathOf(this.current));
      return this.current && this.#views.blame(this.#commit, this.#pathOf(this.current));
    },
    L: () => this.current && this.#views.log(this.#commit, this.#pathOf(this.current)),
    l: (context) => this.actions.L(context),
    r: () => this.#views.refs(),
    i: () => {
      this.#showsIds = !this.#showsIds;
      return undefined;
    },
    o: () => {
      this.#isBySize = !this.#isBySize;
      this.#show(this.#path);
      return `Ordered by ${this.#isBySize ? "size" : "name"}`;
    },
  };

  constructor(views: Views, commit: Commit, path: string) {
    super();
    this.#views = views;
    this.#commit = commit;
    if (views.reader.need(commit, path).mode === FOLDER) this.#show(path);
    else this.#showAround(path);
  }

  title(): string {
    return `tree ${shortId(this.#commit.id)} /${this.#path}`;
  }

  line(entry: ListedEntry): Line {
    const size = this.#isBySize ? this.#sizeOf(entry) : undefined;
    return [
      ["date", size === undefined ? "" : `${(size < 0 ? "" : sized(size)).padStart(10)} `],
      ...entryLine(entry, this.#showsIds),
    ];
  }

  protected override searched({ name }: ListedEntry): string[] {
    return [name];
  }

  override goUp(): boolean {
    if (this.#path === "") return false;
    this.#showAround(this.#path);
    return true;
  }

  #show(path: string): void {
    const { reader } = this.#views;
    const entries = [...listTree(reader, reader.need(this.#commit, path), false)];
    const sizes = new Map(entries.map((entry) => [entry, this.#isBySize ? this.#sizeOf(entry) : 0]));
    this.fill(entries.sort((a, b) => (sizes.get(b) as number) - (sizes.get(a) as number)));
    this.#path = path;
  }

  /** Shows the folder that contains `path`, with the cursor on that path's entry. */
  #showAround(path: string): void {
    this.#show(parentPath(path));
    this.selected = Math.max(
      0,
      this.items.findIndex((entry) => this.#pathOf(entry) === path),
    );
  }

  #sizeOf({ mode, id }: ListedEntry): number {
    const { reader } = this.#views;
    return mode === FOLDER || mode === GITLINK || !reader.has(id) ? -1 : reader.sizeOf(id);
  }

  #pathOf({ name }: ListedEntry): string {
    return (this.#path && `${this.#path}/`) + name;
  }
}
