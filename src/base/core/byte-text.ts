/**
 * Converts between bytes and strings without loss. Git's names are arbitrary bytes. Valid UTF-8 is decoded as usual,
 * and every other byte becomes the lone surrogate U+DC00 + byte. Such strings also survive JSON.
 */
import { isUtf8 } from "node:buffer";

const ESCAPED_BYTE = /([\udc80-\udcff])/u;

export function decodeText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString("utf8");
  let text = "";
  for (let at = 0; at < bytes.length; ) {
    const lead = bytes[at];
    const sequence = bytes.subarray(at, at + (lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : lead >= 0xc0 ? 2 : 1));
    const valid = isUtf8(sequence);
    text += valid ? sequence.toString("utf8") : String.fromCharCode(0xdc00 + lead);
    at += valid ? sequence.length : 1;
  }
  return text;
}

export function encodeText(text: string): Buffer {
  if (isText(text)) return Buffer.from(text);
  const parts = text.split(ESCAPED_BYTE);
  return Buffer.concat(
    parts.map((part, i) => (i % 2 ? Buffer.of(part.charCodeAt(0) & 255) : Buffer.from(part))),
  );
}

/** Whether a string holds only real characters, and no escaped byte. */
export function isText(text: string): boolean {
  return text.isWellFormed() || !ESCAPED_BYTE.test(text);
}

/** Converts a path for a call to `fs`: to a Buffer if it has bytes that are not UTF-8, which a string would lose. */
export function systemPath(path: string): string | Buffer {
  return isText(path) ? path : encodeText(path);
}

/** Orders texts by their bytes, as Git does. */
export function compareText(a: string, b: string): number {
  const length = Math.min(a.length, b.length);
  for (let i = 0; i < length; i++) {
    const x = a.charCodeAt(i);
    const y = b.charCodeAt(i);
    if (x !== y) return x < 128 || y < 128 ? x - y : Buffer.compare(encodeText(a), encodeText(b));
  }
  return a.length - b.length;
}
