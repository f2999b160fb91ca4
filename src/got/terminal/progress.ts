import type { Terminal } from "./terminal.js";

const CONFLICTS = ["C", "Files with new merge conflicts"];
const OBSTRUCTED = ["~", "File paths obstructed by a non-regular file"];
const UPDATE_TOTALS = [CONFLICTS, OBSTRUCTED, ["#", "Files not updated because of existing merge conflicts"]];
const MERGE_TOTALS = [
  CONFLICTS,
  OBSTRUCTED,
  ["!", "Files which had incoming changes but could not be found in the work tree"],
  ["d", "Files not deleted due to differences in deleted content"],
  ["?", "Files not merged because an unversioned file was found in the work tree"],
];

/** Prints a status code for each file that a command touches, and counts them. */
export class Progress {
  didSomething = false;
  readonly #terminal: Terminal;
  readonly #shown: (code: string, path: string) => string | undefined;
  readonly #counts = new Map<string, number>();

  /** `shown` returns the path to print for a file, or undefined to print no line for it. */
  constructor(terminal: Terminal, shown = (code: string, path: string) => (code === "E" ? undefined : path)) {
    this.#terminal = terminal;
    this.#shown = shown;
  }

  report(code: string, path: string): void {
    this.didSomething ||= code !== "E";
    this.#counts.set(code, this.count(code) + 1);
    const shown = this.#shown(code, path);
    if (shown !== undefined) this.#terminal.print(`${code}  ${shown}`);
  }

  count(code: string): number {
    return this.#counts.get(code) ?? 0;
  }

  /** Whether a merge has left conflicts or skipped files that the user must deal with. */
  get needsAttention(): boolean {
    return MERGE_TOTALS.some(([code]) => this.count(code) > 0);
  }

  printTotals(kind: "update" | "merge"): void {
    for (const [code, label] of kind === "update" ? UPDATE_TOTALS : MERGE_TOTALS)
      if (this.count(code) > 0) this.#terminal.print(`${label}: ${this.count(code)}`);
  }
}
