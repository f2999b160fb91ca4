/** Git's quoting of paths with unusual characters: in double quotes, with the escapes of C. */

import { decodeText, encodeText } from "./byte-text.js";

const ESCAPES: Record<string, string> = {
  a: "\x07",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
  '"': '"',
  "\\": "\\",
};
const LETTERS = new Map(Object.entries(ESCAPES).map(([letter, char]) => [char, letter]));

/** Quotes a path if Git would. `keepsHighBytes` leaves bytes above 127 unescaped, like `core.quotePath=false`. */
export function quotePath(path: string, keepsHighBytes = false): string {
  const awkward = keepsHighBytes ? /[^ !#-[\]-~\x80-\xff]/g : /[^ !#-[\]-~]/g;
  const bytes = encodeText(path).toString("latin1");
  const escaped = bytes.replace(
    awkward,
    (char) => `\\${LETTERS.get(char) ?? char.charCodeAt(0).toString(8).padStart(3, "0")}`,
  );
  return escaped === bytes ? path : `"${decodeText(Buffer.from(escaped, "latin1"))}"`;
}

export function unquotePath(text: string): string {
  if (!/^".*"$/s.test(text)) return text;
  const bytes = encodeText(text.slice(1, -1))
    .toString("latin1")
    .replace(/\\([0-7]{3}|.)/gs, (_, code: string) =>
      code.length === 3 ? String.fromCharCode(Number.parseInt(code, 8)) : (ESCAPES[code] ?? code),
    );
  return decodeText(Buffer.from(bytes, "latin1"));
}
