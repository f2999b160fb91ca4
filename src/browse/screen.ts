import { emitKeypressEvents, type Interface, type Key } from "node:readline";
import { cellsOf, printable } from "../base/core/format.js";
import type { Line } from "../inspect/read/lines.js";
import { paintedAsSet } from "./colours.js";

/**
 * One pane's part of a screen row. Each cell is positioned separately, so that a wide character in one pane cannot
 * shift the other pane.
 */
export interface Cell {
  width: number;
  line: Line;
  /** How many columns are scrolled out on the left. */
  left?: number;
  isInverse?: boolean;
}

const TAB_WIDTH = 8;
/**
 * How long to wait after an Esc byte for the rest of an escape sequence. Node's default of half a second makes the Esc
 * key feel stuck.
 */
const ESCAPE_MS = 50;

/** The control sequences of xterm, which other terminals share. */
const OWN_SCREEN = "\x1b[?1049h\x1b[2J";
const SHELL_SCREEN = "\x1b[?1049l";
const HIDE_CURSOR = "\x1b[?25l";
const SHOW_CURSOR = "\x1b[?25h";
const ERASE_TO_RIGHT = "\x1b[K";
const INVERSE = "\x1b[7m";
const PLAIN = "\x1b[0m";
const moveTo = (row: number, column: number): string => `\x1b[${row};${column}H`;

/** Key names by the bytes that the key sends, for the keys to which Node gives a different name or none. */
const NAMES: Record<string, string> = { "\r": "ENTER", "\n": "CTRL_J", "\x1bOM": "KP_ENTER" };

/**
 * The terminal, while the browser controls it. This class escapes the control characters in everything that it draws.
 */
export class Screen {
  #drawn: string[] = [];
  #isTaken = false;

  constructor(onKey: (key: string, isCharacter: boolean) => void, onResize: () => void) {
    emitKeypressEvents(process.stdin, { escapeCodeTimeout: ESCAPE_MS } as unknown as Interface);
    process.stdin.on("keypress", (text: string | undefined, key: Key) =>
      text && !/\p{Cc}/u.test(text) ? onKey(text, true) : onKey(nameOf(key), false),
    );
    process.stdout.on("resize", () => {
      this.forget();
      onResize();
    });
    // Ignore errors: after the terminal hangs up, every read and write fails, and SIGHUP ends the process anyway.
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
    process.stdin.setRawMode(true).resume();
    process.stdout.write(OWN_SCREEN + HIDE_CURSOR);
    this.forget();
  }

  readonly release = (): void => {
    if (!this.#isTaken) return;
    this.#isTaken = false;
    process.off("exit", this.release);
    process.stdout.write(PLAIN + SHOW_CURSOR + SHELL_SCREEN);
    process.stdin.setRawMode(false).pause();
  };

  /** Makes the next `draw` write every row. */
  forget(): void {
    this.#drawn = [];
  }

  draw(rows: Cell[][]): void {
    if (!this.#isTaken) return;
    const encoded = rows.map((cells, row) => {
      let column = 1;
      return cells
        .map((cell) => {
          const start = moveTo(row + 1, column) + ERASE_TO_RIGHT + (cell.isInverse ? INVERSE : "");
          column += cell.width;
          // Leave the bottom right corner empty, because writing there makes some terminals scroll.
          return start + fitted(row === rows.length - 1 ? { ...cell, width: cell.width - 1 } : cell) + PLAIN;
        })
        .join("");
    });
    process.stdout.write(encoded.filter((text, row) => text !== this.#drawn[row]).join(""));
    this.#drawn = encoded;
  }
}

/** The name of a key that types no character, such as `PAGE_UP` or `CTRL_F`. */
function nameOf({ sequence = "", name = "unknown", ctrl, meta, shift }: Key): string {
  // Node reports Esc by itself as if Alt were held.
  const held = [ctrl && "CTRL_", meta && name !== "escape" && "ALT_", shift && "SHIFT_"].filter(Boolean);
  return NAMES[sequence] ?? held.join("") + name.toUpperCase().replace("PAGE", "PAGE_");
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
  return Math.max(1, cellsOf(char));
}
