import { GitbaleError } from "../../base/core/errors.js";
import { nodeFs } from "../../base/fs/file-system.js";
import { readTypedLines } from "../../base/fs/typed-text.js";
import { isBinary } from "../../inspect/diff/contents.js";
import { type Edit, headingBefore, rangeOf, USUAL_CONTEXT } from "../../inspect/diff/hunks.js";
import { TextLines } from "../../inspect/diff/text-lines.js";
import type { Options } from "../terminal/options.js";
import type { Terminal } from "../terminal/terminal.js";
import { SEPARATOR } from "./commit-lines.js";
import { LONGEST_HEADING } from "./diff-printer.js";
import { bytesOfLines, editsBetween } from "./three-way-merge.js";

/** The user's choices in a file: the old text with only the `chosen` changes applied, and with only the `others`. */
export interface Choice {
  chosen: Buffer;
  others: Buffer;
}

/** Asks the user about each change in turn, for the `-p` option of `stage`, `unstage` and `revert`. */
export class ChangeChooser {
  readonly #terminal: Terminal;
  readonly #verb: string;
  /** The prepared answers from the file that `-F` names. */
  readonly #script: string[] | undefined;

  private constructor(terminal: Terminal, verb: string, script: string[] | undefined) {
    this.#terminal = terminal;
    this.#verb = verb;
    this.#script = script;
  }

  static ifAsked(options: Options, terminal: Terminal, verb: string): ChangeChooser | undefined {
    options.onlyWith("F", "p");
    const path = options.get("F");
    const script = path === undefined ? undefined : readTypedLines(nodeFs, path);
    return options.has("p") ? new ChangeChooser(terminal, verb, script) : undefined;
  }

  choosesFile(code: "A" | "D", path: string): boolean {
    return (
      this.#ask(`${code}  ${path}\n${this.#verb} this ${code === "A" ? "addition" : "deletion"}?`, "yn") ===
      "y"
    );
  }

  /** Asks about each change in a file. Returns undefined if the user chooses none. */
  chooseChanges(path: string, before: Buffer, after: Buffer): Choice | undefined {
    const askAbout = (hunk: string[], number: number, count: number): string =>
      this.#ask(
        [
          SEPARATOR,
          ...hunk,
          SEPARATOR,
          `M  ${path} (change ${number} of ${count})`,
          `${this.#verb} this change?`,
        ].join("\n"),
        "ynq",
      );
    if (isBinary(before) || isBinary(after))
      return askAbout([`Binary files ${path} and ${path} differ`], 1, 1) === "y"
        ? { chosen: after, others: before }
        : undefined;
    const [old, next] = [new TextLines(before), new TextLines(after)];
    const edits = editsBetween(old, next);
    const chosen = new Set<Edit>();
    for (const [i, edit] of edits.entries()) {
      const answer = askAbout(hunkOf(old, next, edit), i + 1, edits.length);
      if (answer === "q") break;
      if (answer === "y") chosen.add(edit);
    }
    const withOnly = (isChosen: boolean): Buffer =>
      Buffer.concat([
        ...edits.flatMap((edit, i) => [
          bytesOfLines(old, edits[i - 1]?.aEnd ?? 0, edit.a),
          chosen.has(edit) === isChosen
            ? bytesOfLines(next, edit.b, edit.bEnd)
            : bytesOfLines(old, edit.a, edit.aEnd),
        ]),
        bytesOfLines(old, edits[edits.length - 1].aEnd, old.count),
      ]);
    return chosen.size > 0 ? { chosen: withOnly(true), others: withOnly(false) } : undefined;
  }

  #ask(question: string, answers: string): string {
    const terminal = this.#terminal;
    for (;;) {
      terminal.write(`${question} [${[...answers].join("/")}] `);
      const answer = this.#script ? this.#script.shift() : terminal.readLine()?.trim();
      if (answer === undefined)
        throw new GitbaleError("REFUSED", "the answers ended before the questions did");
      const isValid = answer.length === 1 && answers.includes(answer);
      if (!isValid) terminal.print(`invalid response '${answer}'`);
      else if (this.#script) terminal.print(answer);
      if (isValid) return answer;
      // Stop at an invalid line in the `-F` file, as its later answers would go to the wrong questions.
      if (this.#script && answer !== "q")
        throw new GitbaleError("REFUSED", `'${answer}' is not an answer; use y, n or q`);
    }
  }
}

/** Formats a single edit as a hunk, with context lines from the old text. */
function hunkOf(old: TextLines, next: TextLines, { a, aEnd, b, bEnd }: Edit): string[] {
  const around = (first: number, end: number, { count }: TextLines): [number, number] => [
    Math.max(0, first - USUAL_CONTEXT),
    Math.min(count, end + USUAL_CONTEXT),
  ];
  const marked = (mark: string, lines: TextLines, first: number, end: number): string[] => [
    ...lines.texts(first, end).map((text) => mark + text),
    ...(first < end && lines.isOpen(end - 1) ? ["\\ No newline at end of file"] : []),
  ];
  const [start, end] = around(a, aEnd, old);
  const heading = headingBefore(old, start, 0, LONGEST_HEADING);
  return [
    `@@ -${rangeOf(start, end)} +${rangeOf(...around(b, bEnd, next))} @@${heading ? ` ${heading}` : ""}`,
    ...marked(" ", old, start, a),
    ...marked("-", old, a, aEnd),
    ...marked("+", next, b, bEnd),
    ...marked(" ", old, aEnd, end),
  ];
}
