import { createRequire } from "node:module";

/** Escapes control characters in untrusted text, so that it is safe to print to a terminal. Newlines and tabs stay. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]|[\udc80-\udcff]/gu, (char) => {
    const code = char.charCodeAt(0);
    return code < 0x100 || code >= 0xdc80
      ? `\\x${(code & 255).toString(16).padStart(2, "0")}`
      : `\\u${code.toString(16)}`;
  });
}

/** Like `printable`, but also escapes newlines and tabs, so that a name cannot fake a new line of output. */
export function oneLine(text: string): string {
  return printable(text).replaceAll("\n", "\\n").replaceAll("\t", "\\t");
}

/** Colours text with an ANSI code, such as 31 for red, unless `NO_COLOR` is set. */
export function coloured(code: number | undefined, text: string): string {
  return code && text && !process.env.NO_COLOR ? `\x1b[${code}m${text}\x1b[0m` : text;
}

/**
 * Formats a number as in `1,234,567`. It avoids `toLocaleString`, which takes longer to load than a small dump runs.
 */
export function grouped(number: number): string {
  return String(Math.round(number)).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** Formats a number with its noun, as in `1 ref` or `1,200 refs`. */
export function counted(number: number, noun: string, plural = `${noun}s`): string {
  return `${grouped(number)} ${number === 1 ? noun : plural}`;
}

/** Formats a number of bytes, as in `512 B` or `1.5 MiB`. */
export function sized(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${" KMGT"[power]}iB`;
}

/** A size as gotadmin prints it: `512B`, `1.5K`, `120M`. */
export function scaled(bytes: number): string {
  const power = Math.min(5, Math.floor(Math.log2(Math.max(Math.abs(bytes), 1)) / 10));
  const value = bytes / 1024 ** power;
  return `${value.toFixed(power === 0 || Math.abs(value) >= 99.95 ? 0 : 1)}${"BKMGTP"[power]}`;
}

/** Formats a time as local `YYYY-MM-DD HH:MM:SS`, which the option `--at` accepts. */
export function localTime(time: string): string {
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000)
    .toISOString()
    .slice(0, 19)
    .replace("T", " ");
}

let stringWidth: ((text: string) => number) | undefined;

/** Returns a text's width in terminal cells. Unicode's width tables are slow to load, so ASCII text skips them. */
export function cellsOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  stringWidth ??= createRequire(import.meta.url)("string-width").default as (text: string) => number;
  return stringWidth(text);
}

/** Pads or cuts a printable text to exactly `width` cells. */
export function fitted(text: string, width: number): string {
  const cells = cellsOf(text);
  if (cells <= width) return text + " ".repeat(width - cells);
  let kept = "";
  // Cut between graphemes, so that no letter is separated from its accent.
  for (const { segment } of new Intl.Segmenter().segment(text)) {
    if (cellsOf(kept + segment) > width) break;
    kept += segment;
  }
  return fitted(kept, width);
}

/** Formats rows of cells as lines with aligned columns. */
export function table(rows: string[][]): string[] {
  const shown = rows.map((row) => row.map(oneLine));
  const widths = (shown[0] ?? []).map((_, column) =>
    shown.reduce((width, row) => Math.max(width, cellsOf(row[column])), 0),
  );
  return shown.map((row) =>
    row
      .map((cell, column) => fitted(cell, widths[column]))
      .join("  ")
      .trimEnd(),
  );
}

/** Formats a duration in a fitting unit, as in `250 ms`, `3.2 s` or `5 min`. */
export function timed(seconds: number): string {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}
