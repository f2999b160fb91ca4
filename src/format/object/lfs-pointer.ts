/**
 * Parses Git LFS pointers. It accepts every variant that git-lfs accepts, and not only the form that git-lfs writes.
 */
import { hasText } from "../../base/bytes/bytes.js";

/**
 * git-lfs reads this many bytes at a blob's start to decide whether it is a pointer. When git-lfs searches a whole
 * history, as for a push, it opens only blobs that are smaller than this.
 */
export const LARGEST_POINTER = 1024;
export const ONLY_POINTERS =
  "the bundle has Git LFS pointers, and not the files that they stand for; gitbale backup saves those too";

/** The `version` values that git-lfs accepts: the current value, and two from releases before 1.0. */
const VERSIONS = [
  "https://git-lfs.github.com/spec/v1",
  "https://hawser.github.com/spec/v1",
  "http://git-media.io/v/2",
];
const KEYS = ["version", "oid", "size"];
const OID = /^sha256:([0-9a-f]{64})$/;
const EXTENSION_KEY = /^ext-(\d)-(\w.*)$/s;
const WHITE_SPACE = /\p{White_Space}/u;
const LARGEST_SIZE = 2n ** 63n - 1n;

/** A program, such as a compressor, that the user has configured to change a file before LFS stores it. */
export interface LfsExtension {
  name: string;
  /** The SHA-256 of the content that the extension program received as its input. */
  inputId: string;
}

export interface LfsPointer {
  /** The SHA-256 of the file that LFS stores. */
  id: string;
  size: number;
  /** The extensions that were applied to the file, in the order in which they ran. */
  extensions: LfsExtension[];
}

/** Parses a pointer to a stored LFS file. Returns undefined for any other blob, and for a pointer of size 0. */
export function parseLfsPointer(data: Buffer, start: number, end: number): LfsPointer | undefined {
  const pointer = parseAnyLfsPointer(data, start, end);
  return pointer?.size === 0 ? undefined : pointer;
}

/** Parses an LFS pointer of any size, or returns undefined. Unlike git-lfs, it does not count the empty blob as one. */
export function parseAnyLfsPointer(data: Buffer, start: number, end: number): LfsPointer | undefined {
  const limit = Math.min(end, start + LARGEST_POINTER);
  return mayBePointer(data, start, limit) ? parseText(data.toString("utf8", start, limit)) : undefined;
}

/** The SHA-256 of the file as a work tree has it, before any extension changed it. */
export function workFileIdOf({ id, extensions }: LfsPointer): string {
  return extensions[0]?.inputId ?? id;
}

/**
 * A quick first test. It runs on every blob of a pack, so it allocates nothing, and usually stops at the first byte.
 */
function mayBePointer(data: Buffer, start: number, end: number): boolean {
  let at = start;
  // A byte outside ASCII may be part of a Unicode space.
  while (at < end && (data[at] === 32 || (data[at] >= 9 && data[at] <= 13) || data[at] >= 0x80)) at++;
  return hasText(data, at, end, "version http") || hasText(data, at, end, "ext-");
}

function parseText(text: string): LfsPointer | undefined {
  const values: string[] = [];
  const extensionLines = new Map<string, string>();
  for (const line of trimmed(text).split(/\r?\n/)) {
    if (line === "") continue;
    const [key, value] = line.split(/ (.*)/s);
    if (value === undefined || values.length === KEYS.length) return undefined;
    if (key === KEYS[values.length]) values.push(value);
    else extensionLines.set(key, value);
  }
  const [version, oid = "", size = ""] = values;
  const id = OID.exec(oid)?.[1];
  const extensions = parseExtensions(extensionLines);
  const isSize = /^(\+?\d+|-0+)$/.test(size) && BigInt(size) <= LARGEST_SIZE;
  if (!VERSIONS.includes(version) || !id || !isSize || !extensions) return undefined;
  return { id, size: Math.abs(Number(size)), extensions };
}

/**
 * Parses a pointer's `ext-` lines. Returns undefined if a line is invalid, or two extensions have the same priority.
 */
function parseExtensions(lines: Map<string, string>): LfsExtension[] | undefined {
  const byPriority: LfsExtension[] = [];
  for (const [key, value] of lines) {
    const [, priority, name] = EXTENSION_KEY.exec(key) ?? [];
    const inputId = OID.exec(value)?.[1];
    if (!name || !inputId || byPriority[Number(priority)]) return undefined;
    byPriority[Number(priority)] = { name, inputId };
  }
  return byPriority.filter(Boolean);
}

/** Trims white space as git-lfs does. JavaScript's `trim` differs: it removes a byte order mark, and keeps U+0085. */
function trimmed(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && WHITE_SPACE.test(text[start])) start++;
  while (end > start && WHITE_SPACE.test(text[end - 1])) end--;
  return text.slice(start, end);
}
