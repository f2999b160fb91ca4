import { PassThrough } from "node:stream";
import terminalKit from "terminal-kit";
import { printable } from "../base/core/format.js";
import type { Line } from "../inspect/read/lines.js";
import { paintedAsSet } from "./colours.js";

/** A part of a row. A pane's rows have one each, so that a wide letter in one pane cannot shift the other. */
export interface Cell {
  width: number;
  line: Line;
  /** How many columns are scrolled out on the left. */
  left?: number;
  isInverse?: boolean;
}

const TAB_WIDTH = 8;

/** The terminal, while we have it. All that is drawn is made printable here. */
export class Screen {
  readonly #terminal: terminalKit.Terminal;
  readonly #input = new PassThrough();
  #drawn: string[] = [];
  #isTaken = false;

  constructor(onKey: (key: string, isCharacter: boolean) => void, onResize: () => void) {
    this.#terminal = terminalKit.createTerminal({
      stdin: this.#input,
      generic: "xterm",
      appId: "xterm",
      appName: "xterm",
    });
    this.#terminal.on("key", (key: string, _names: string[], data: { isCharacter: boolean }) =>
      onKey(key, data.isCharacter),
    );
    this.#terminal.on("resize", () => {
      this.forget();
      onResize();
    });
    // The package never gets past a byte that is not UTF-8, so the input is decoded on its way there.
    process.stdin.setEncoding("utf8");
    // A terminal that has hung up fails every call, and its signal ends us.
    for (const stream of [process.stdin, process.stdout]) stream.on("error", () => {});
  }

  get width(): number {
    return process.stdout.columns || 80;
  }

  get height(): number {
    return process.stdout.rows || 24;
  }

  take(): void {
    this.#isTaken = true;
    process.once("exit", this.release);
    process.stdin.setRawMode(true).pipe(this.#input, { end: false });
    this.#terminal.grabInput(true);
    this.#terminal.fullscreen(true);
    this.#terminal.hideCursor(true);
    this.forget();
  }

  readonly release = (): void => {
    if (!this.#isTaken) return;
    this.#isTaken = false;
    process.off("exit", this.release);
    this.#terminal.grabInput(false);
    this.#terminal.styleReset().hideCursor(false);
    this.#terminal.fullscreen(false);
    process.stdin.unpipe(this.#input).setRawMode(false).pause();
  };

  /** Makes the next `draw` write every row. */
  forget(): void {
    this.#drawn = [];
  }

  draw(rows: Cell[][]): void {
    if (!this.#isTaken) return;
    const codes = (
      this.#terminal as unknown as {
        str: Record<"moveTo" | "eraseLineAfter" | "inverse" | "styleReset", (...numbers: number[]) => string>;
      }
    ).str;
    const encoded = rows.map((cells, row) => {
      let column = 1;
      return cells
        .map((cell) => {
          const start =
            codes.moveTo(column, row + 1) + codes.eraseLineAfter() + (cell.isInverse ? codes.inverse() : "");
          column += cell.width;
          // A letter in the very last place would scroll some terminals.
          return (
            start +
            fitted(row === rows.length - 1 ? { ...cell, width: cell.width - 1 } : cell) +
            codes.styleReset()
          );
        })
        .join("");
    });
    process.stdout.write(encoded.filter((text, row) => text !== this.#drawn[row]).join(""));
    this.#drawn = encoded;
  }
}

function fitted({ width, line, left = 0, isInverse }: Cell): string {
  let text = "";
  let column = -left;
  for (const [style, raw] of line) {
    const start = column;
    let shown = "";
    for (const char of printable(raw.slice(0, 2 * (left + width))).replaceAll("\n", "\\n")) {
      const size = char === "\t" ? TAB_WIDTH - ((column - start) % TAB_WIDTH) : widthOf(char);
      const visible = Math.min(column + size, width) - Math.max(column, 0);
      if (column < width + Number(size === 0) && visible >= 0)
        shown += char === "\t" || visible < size ? " ".repeat(visible) : char;
      column += size;
    }
    text += isInverse ? shown : paintedAsSet(style, shown);
  }
  return isInverse ? text + " ".repeat(Math.max(0, width - Math.max(column, 0))) : text;
}

/** How many columns a line takes. */
export function columnsOf(line: Line): number {
  let column = 0;
  for (const [, raw] of line) {
    const start = column;
    for (const char of printable(raw))
      column += char === "\t" ? TAB_WIDTH - ((column - start) % TAB_WIDTH) : widthOf(char);
  }
  return column;
}

function widthOf(char: string): number {
  if (char < "\u0300") return 1;
  if (/[\p{Mn}\p{Me}\p{Cf}]/u.test(char)) return 0;
  return /\p{Emoji_Presentation}/u.test(char) ? 2 : terminalKit.stringWidth(char);
}
