import { join } from "node:path";
import { decodeText, encodeText } from "../base/byte-text.js";
import { type FileSystem, readLines, realPathFrom } from "../base/file-system.js";

/** A repository's object folder, then every one that it borrows from, however indirectly. */
export function objectFolders(fs: FileSystem, own: string, warn: (problem: string) => void): string[] {
  const folders = [own];
  const seen = new Set([realPathFrom(fs, own, ".")]);
  for (const folder of folders) {
    const list = join(folder, "info", "alternates");
    for (const line of readLines(fs, list)) {
      if (line.startsWith("#")) continue;
      const path = realPathFrom(fs, folder, unquote(line));
      if (path === undefined) warn(`${list} borrows objects from ${line}, which does not exist`);
      else if (!seen.has(path)) folders.push(path);
      seen.add(path);
    }
  }
  return folders;
}

const ESCAPES: Record<string, string> = { a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" };

/** Git puts an awkward path in quotes, with C's escapes. */
function unquote(line: string): string {
  if (!/^".*"$/s.test(line)) return line;
  const bytes = encodeText(line.slice(1, -1))
    .toString("latin1")
    .replace(/\\([0-7]{3}|.)/gs, (_, code: string) =>
      code.length === 3 ? String.fromCharCode(Number.parseInt(code, 8)) : (ESCAPES[code] ?? code),
    );
  return decodeText(Buffer.from(bytes, "latin1"));
}
