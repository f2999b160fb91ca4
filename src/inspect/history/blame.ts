import { GitbaleError } from "../../base/core/errors.js";
import { sized } from "../../base/core/format.js";
import { LARGE_OBJECT, MiB } from "../../base/core/limits.js";
import type { Counter, Work } from "../../base/core/work.js";
import { FOLDER, GITLINK } from "../../repository/objects/trees.js";
import { DateQueue } from "../../repository/walk/date-queue.js";
import type { Version } from "../diff/changes.js";
import { bytesAt } from "../diff/contents.js";
import { type ChangedLines, matchLines } from "../diff/line-matching.js";
import { TextLines } from "../diff/text-lines.js";
import type { Commit } from "../read/commits.js";
import { type Line, shortId, whenAndWho } from "../read/lines.js";
import type { Reader } from "../read/reader.js";
import { earlierVersions, type FileAt } from "./renames.js";

const NO_LINES = new Int32Array(0);
const MOST_RECENT_BYTES = 16 * MiB;

/** Where a line first appeared. Lines count from 0. */
export interface Origin {
  commit: Commit;
  path: string;
  line: number;
}

/** A version of the file, with the lines that it is blamed for unless one of its parents also has them. */
interface Suspect {
  commit: Commit;
  file: FileAt;
  /** Pairs of numbers: a line's number in the file that is being blamed, then its number in this version. */
  lines: Int32Array;
}

/** Finds the commit of each line as `git blame` does: through every parent of a merge, and across renames. */
export class Blame {
  readonly texts: string[];
  /** The origin of each line. An entry is undefined until `run` has found it. */
  readonly origins: (Origin | undefined)[];
  readonly #reader: Reader;
  readonly #isPatient: boolean;
  readonly #queue = new DateQueue<Suspect>();
  readonly #waiting = new Map<string, Suspect>();

  /** A cache of file versions by blob id, least recently used first. Parallel branches often meet the same versions. */
  readonly #recent = new Map<string, TextLines>();
  #recentBytes = 0;

  constructor(reader: Reader, commit: Commit, path: string, isPatient = false) {
    this.#isPatient = isPatient;
    const entry = reader.need(commit, path);
    if (entry.mode === FOLDER || entry.mode === GITLINK)
      throw new GitbaleError(
        "REFUSED",
        `'${path || "/"}' is a ${entry.mode === FOLDER ? "folder" : "submodule"}; name a file`,
      );
    const data = bytesAt(reader, entry, true);
    if (data === undefined)
      throw new GitbaleError("LIMIT", `'${path}' is over the limit of ${sized(LARGE_OBJECT)} for a blame`);
    this.#reader = reader;
    this.texts = new TextLines(data).texts();
    this.origins = this.texts.map(() => undefined);
    this.#addSuspect({
      commit,
      file: { ...entry, path },
      lines: new Int32Array(2 * this.texts.length).map((_, at) => at >> 1),
    });
  }

  *run(counter: Counter): Work<void> {
    for (let suspect = this.#queue.take(); suspect; suspect = this.#queue.take()) {
      const { commit, file } = suspect;
      this.#waiting.delete(commit.id + file.path);
      const lines = yield* this.#passOn(suspect);
      for (let at = 0; at < lines.length; at += 2) {
        this.origins[lines[at]] = { commit, path: file.path, line: lines[at + 1] };
        counter.done++;
      }
      yield;
    }
  }

  /** Passes each of a suspect's lines on to a parent that also has it. Returns the lines that no parent has. */
  *#passOn(suspect: Suspect): Work<Int32Array> {
    const { file } = suspect;
    let { lines } = suspect;
    const earlier = yield* earlierVersions(this.#reader, suspect.commit, file);
    const same = earlier.find((each) => each.file.id === file.id);
    if (same) this.#addSuspect({ commit: same.commit, file: same.file, lines });
    if (same) return NO_LINES;
    for (const parent of earlier) {
      if (lines.length === 0) break;
      const [own, text] = [this.#linesOf(file), this.#linesOf(parent.file)];
      const [passed, kept] = splitByParent(
        lines,
        yield* matchLines(text, own, { isPatient: this.#isPatient }),
      );
      this.#addSuspect({ commit: parent.commit, file: parent.file, lines: passed });
      lines = kept;
    }
    return lines;
  }

  #addSuspect(suspect: Suspect): void {
    if (suspect.lines.length === 0) return;
    const key = suspect.commit.id + suspect.file.path;
    const waiting = this.#waiting.get(key);
    if (waiting) {
      const lines = new Int32Array(waiting.lines.length + suspect.lines.length);
      lines.set(waiting.lines);
      lines.set(suspect.lines, waiting.lines.length);
      waiting.lines = lines;
      return;
    }
    this.#waiting.set(key, suspect);
    this.#queue.add(suspect, suspect.commit.time);
  }

  #linesOf(file: Version): TextLines {
    const recent = this.#recent;
    const lines = recent.get(file.id) ?? new TextLines(bytesAt(this.#reader, file, true) ?? Buffer.alloc(0));
    this.#recentBytes += recent.delete(file.id) ? 0 : lines.data.length;
    recent.set(file.id, lines);
    for (const [id, { data }] of recent) {
      if (this.#recentBytes <= MOST_RECENT_BYTES) break;
      this.#recentBytes -= data.length;
      recent.delete(id);
    }
    return lines;
  }
}

/** Splits a suspect's lines into those that its parent also has, renumbered for the parent, and those that it added. */
function splitByParent(
  lines: Int32Array,
  { removed, added }: ChangedLines,
): [passed: Int32Array, kept: Int32Array] {
  const inParent = new Int32Array(added.length);
  for (let a = 0, b = 0; b < added.length; b++) {
    if (added[b]) continue;
    while (removed[a]) a++;
    inParent[b] = a++;
  }
  // Fill one array with the passed lines from its start, and with the kept lines from its end.
  const all = new Int32Array(lines.length);
  let [passed, kept] = [0, lines.length];
  for (let at = 0; at < lines.length; at += 2) {
    const line = lines[at + 1];
    if (added[line]) kept -= 2;
    const to = added[line] ? kept : passed;
    all[to] = lines[at];
    all[to + 1] = added[line] ? line : inParent[line];
    if (!added[line]) passed += 2;
  }
  return [all.subarray(0, passed), all.subarray(kept)];
}

/** Caches each commit's date and author columns, as measuring a name's width is by far the slowest part of a line. */
const columnsByCommit = new WeakMap<Commit, Line>();

export function blameLine({ texts, origins }: Blame, line: number): Line {
  const commit = origins[line]?.commit;
  const columns = (commit && columnsByCommit.get(commit)) || whenAndWho(commit?.author);
  if (commit) columnsByCommit.set(commit, columns);
  return [
    ["plain", `${String(line + 1).padStart(String(texts.length).length, "0")}) `],
    ["id", commit ? shortId(commit.id) : ".........."],
    ...columns,
    ["plain", texts[line]],
  ];
}
