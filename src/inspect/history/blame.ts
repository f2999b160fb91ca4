import { GitbaleError } from "../../base/core/errors.js";
import { sized } from "../../base/core/format.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import type { Counter, Work } from "../../base/core/work.js";
import { FOLDER, GITLINK } from "../../repository/objects/trees.js";
import { DateQueue } from "../../repository/walk/date-queue.js";
import type { Version } from "../diff/changes.js";
import { textAt } from "../diff/contents.js";
import { matchLines, splitLines } from "../diff/line-matching.js";
import type { Commit } from "../read/commits.js";
import { type Line, shortId, whenAndWho } from "../read/lines.js";
import type { Reader } from "../read/reader.js";
import { earlierVersions, type FileAt } from "./renames.js";

/** Where a line first appeared. Lines count from 0. */
export interface Origin {
  commit: Commit;
  path: string;
  line: number;
}

/** A version of the file, and the lines that it answers for until it can pass them to a parent. */
interface Suspect {
  commit: Commit;
  file: FileAt;
  /** Each is a line's number in the file that is blamed, and its number in this version. */
  lines: [final: number, own: number][];
}

/** Finds the commit of each line as `git blame` does: through every parent of a merge, and across renames. */
export class Blame {
  readonly texts: string[];
  /** Filled in as `run` goes on. */
  readonly origins: (Origin | undefined)[];
  readonly #reader: Reader;
  readonly #queue = new DateQueue<Suspect>();
  readonly #waiting = new Map<string, Suspect>();

  constructor(reader: Reader, commit: Commit, path: string) {
    const entry = reader.need(commit, path);
    if (entry.mode === FOLDER || entry.mode === GITLINK)
      throw new GitbaleError(
        "REFUSED",
        `'${path || "/"}' is a ${entry.mode === FOLDER ? "folder" : "submodule"}; name a file`,
      );
    const text = textAt(reader, entry, true);
    if (text === undefined)
      throw new GitbaleError("LIMIT", `'${path}' is over the limit of ${sized(LARGE_OBJECT)} for a blame`);
    this.#reader = reader;
    this.texts = splitLines(text).map((line) => line.replace(/\n$/, ""));
    this.origins = this.texts.map(() => undefined);
    this.#accuse({ commit, file: { ...entry, path }, lines: this.texts.map((_, line) => [line, line]) });
  }

  *run(counter: Counter): Work<void> {
    for (let suspect = this.#queue.take(); suspect; suspect = this.#queue.take()) {
      const { commit, file } = suspect;
      this.#waiting.delete(commit.id + file.path);
      for (const [final, line] of yield* this.#passOn(suspect)) {
        this.origins[final] = { commit, path: file.path, line };
        counter.done++;
      }
      yield;
    }
  }

  /** Returns the lines that no parent has. */
  *#passOn(suspect: Suspect): Work<Suspect["lines"]> {
    const { file } = suspect;
    let { lines } = suspect;
    const earlier = yield* earlierVersions(this.#reader, suspect.commit, file);
    const same = earlier.find((each) => each.file.id === file.id);
    if (same) this.#accuse({ ...same, lines });
    if (same) return [];
    const own = earlier.length > 0 ? this.#linesOf(file) : [];
    for (const parent of earlier) {
      if (lines.length === 0) break;
      const { removed, added } = yield* matchLines(this.#linesOf(parent.file), own);
      const inParent = new Int32Array(own.length);
      for (let a = 0, b = 0; b < own.length; b++) {
        if (added[b]) continue;
        while (removed[a]) a++;
        inParent[b] = a++;
      }
      this.#accuse({
        ...parent,
        lines: lines.filter(([, line]) => !added[line]).map(([final, line]) => [final, inParent[line]]),
      });
      lines = lines.filter(([, line]) => added[line]);
    }
    return lines;
  }

  #accuse(suspect: Suspect): void {
    if (suspect.lines.length === 0) return;
    const key = suspect.commit.id + suspect.file.path;
    const waiting = this.#waiting.get(key);
    if (waiting) waiting.lines = waiting.lines.concat(suspect.lines);
    if (waiting) return;
    this.#waiting.set(key, suspect);
    this.#queue.add(suspect, this.#reader.dateOf(suspect.commit));
  }

  #linesOf(file: Version): string[] {
    return splitLines(textAt(this.#reader, file, true) ?? "");
  }
}

export function blameLine({ texts, origins }: Blame, line: number): Line {
  const commit = origins[line]?.commit;
  return [
    ["plain", `${String(line + 1).padStart(String(texts.length).length, "0")}) `],
    ["id", commit ? shortId(commit.id) : ".........."],
    ...whenAndWho(commit?.author),
    ["plain", texts[line]],
  ];
}
