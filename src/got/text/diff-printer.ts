import type { FileChange, Version } from "../../inspect/diff/changes.js";
import { bytesAt, isBinary } from "../../inspect/diff/contents.js";
import { hunksOf } from "../../inspect/diff/hunks.js";
import { TextLines } from "../../inspect/diff/text-lines.js";
import { textOf } from "../../inspect/read/lines.js";
import { FILE, SYMLINK } from "../../repository/objects/trees.js";
import { codeOf, isFileChange } from "../repository/changes.js";
import type { GotRepository } from "../repository/got-repository.js";
import { comparePaths } from "../repository/paths.js";
import { editsBetween } from "./three-way-merge.js";

export const NOWHERE = "/dev/null";
export const LONGEST_HEADING = 54;

export interface DiffOptions {
  context?: number;
  ignoresSpace?: boolean;
  asText?: boolean;
}

/** One side of a file's diff. `data` is undefined if the file is too large to compare. */
export interface Side {
  name: string;
  data: Buffer | undefined;
}

/** Gathers a diff in Got's format, and its statistics. */
export class DiffPrinter {
  readonly lines: string[] = [];
  readonly #repository: GotRepository;
  readonly #options: DiffOptions;
  readonly #counts: { code: string; path: string; added: number; removed: number }[] = [];

  constructor(repository: GotRepository, options: DiffOptions = {}) {
    this.#repository = repository;
    this.#options = options;
  }

  addChanges(changes: FileChange[]): this {
    for (const change of changes.filter(isFileChange))
      this.addBlobs(change, change.old?.mode !== change.new?.mode);
    return this;
  }

  /** Adds the diff between two blobs. If the change has no path, the blobs are labelled with their ids. */
  addBlobs(change: FileChange, showsModes: boolean): void {
    const { path, old, new: next } = change;
    const describe = (version: Version | undefined): string =>
      version ? version.id + (showsModes ? modeNote(version.mode) : "") : NOWHERE;
    this.lines.push(`blob - ${describe(old)}`, `blob + ${describe(next)}`);
    const [before, after] = [old, next].map(
      (version) => version && this.blobSide(path || version.id, version.id),
    );
    this.addFile(
      codeOf(change),
      path || `${old?.id.slice(0, 10)} -> ${next?.id.slice(0, 10)}`,
      before,
      after,
      old?.id === next?.id,
    );
  }

  blobSide(name: string, id: string): Side {
    return { name, data: bytesAt(this.#repository.reader, { id, mode: FILE }, true) };
  }

  addFile(code: string, path: string, old: Side | undefined, next: Side | undefined, isSame = false): void {
    const { context, ignoresSpace, asText } = this.#options;
    const count = { code, path, added: 0, removed: 0 };
    this.#counts.push(count);
    if (isSame) return;
    const [from, to] = [old, next].map((side) => side?.name ?? NOWHERE);
    const [before, after] = [old, next].map((side) => (side ? side.data : Buffer.alloc(0)));
    if (!before || !after || (!asText && (isBinary(before) || isBinary(after)))) {
      this.lines.push(`Binary files ${from} and ${to} differ`);
      return;
    }
    const [a, b] = [new TextLines(before), new TextLines(after)];
    const edits = editsBetween(a, b, ignoresSpace);
    for (const edit of edits) {
      count.added += edit.bEnd - edit.b;
      count.removed += edit.aEnd - edit.a;
    }
    if (edits.length > 0) this.lines.push(`--- ${from}`, `+++ ${to}`);
    for (const line of hunksOf(a, b, edits, { context, longestHeading: LONGEST_HEADING }))
      this.lines.push(textOf(line));
  }

  get hasFiles(): boolean {
    return this.#counts.length > 0;
  }

  diffstat(): string[] {
    const rows = this.#counts.toSorted((a, b) => comparePaths(a.path, b.path));
    const widest = (key: "path" | "added" | "removed"): number =>
      rows.reduce((most, row) => Math.max(most, String(row[key]).length), 1);
    const [paths, added, removed] = [widest("path"), widest("added"), widest("removed")];
    const total = (key: "added" | "removed"): number => rows.reduce((sum, row) => sum + row[key], 0);
    const plain = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? "" : "s"}`;
    return [
      ...rows.map(
        (row) =>
          ` ${row.code}  ${row.path.padEnd(paths)}  |  ${String(row.added).padStart(added)}+  ${String(row.removed).padStart(removed)}-`,
      ),
      "",
      `${plain(rows.length, "file")} changed, ${plain(total("added"), "insertion")}(+), ${plain(total("removed"), "deletion")}(-)`,
      "",
    ];
  }
}

export function modeNote(mode: number): string {
  return ` (mode ${((mode & 0o170000) === SYMLINK ? SYMLINK : mode & 0o777).toString(8)})`;
}
