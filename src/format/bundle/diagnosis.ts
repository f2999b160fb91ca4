/**
 * Explains in error messages what an input really is, or how it was mangled, when it is not a valid bundle or backup.
 */

import { isAscii, isUtf8 } from "node:buffer";
import { isAbsolute, join } from "node:path";
import { damaged, GitbaleError } from "../../base/core/errors.js";
import { quoted } from "../../base/findings/remedy.js";
import { type FileSystem, readBlocks, statusOf } from "../../base/fs/file-system.js";

/** How many bytes to read to identify an input. This is enough to see the `ustar` mark in a tar header. */
export const SNIFF_SIZE = 512;

const REDIRECT =
  "as a PowerShell redirect or pipe does. That cannot be undone: dump again with -o FILE, and load with -i FILE";

/** The error for an input that should be a bundle but has no bytes at all. */
export class EmptyInput extends GitbaleError {
  constructor() {
    super("DAMAGED", "the input is empty");
  }
}

/** The kinds of file that gitbale writes. `backup` stands for a tar backup or a store. */
export type BackupKind = "bundle" | "backup";

const COMMANDS_FOR = { bundle: ["load", "verify"], backup: ["restore", "drill"] };

/** Says, for a message, what kind of file this is and which commands take it. For a stream, `path` is undefined. */
export function describeKind(kind: BackupKind, path?: string): string {
  const [restores, checks] = COMMANDS_FOR[kind];
  const check = path === undefined ? `gitbale ${checks}` : quoted(["gitbale", checks, path]);
  return `a ${kind}; gitbale ${restores} restores it, and ${check} checks it`;
}

const WRAPPERS: [mark: string, what: string][] = [
  ["\x28\xb5\x2f\xfd", "zstd-compressed; pipe it through `zstd -dc`"],
  ["\xfd7zXZ\0", "xz-compressed; pipe it through `xz -dc`"],
  ["BZh", "bzip2-compressed; pipe it through `bzip2 -dc`"],
  ["\x04\x22\x4d\x18", "lz4-compressed; pipe it through `lz4 -dc`"],
  ["\x1f\x8b", "gzip-compressed twice; pipe it through `gzip -dc`"],
  ["PK\x03\x04", "a zip archive; extract it first"],
  ["age-encryption.org/", "encrypted with age; decrypt it first, with age and your key"],
  ["-----BEGIN AGE ENCRYPTED", "encrypted with age; decrypt it first, with age and your key"],
  ["version https://git-lfs", "a Git LFS pointer; have git-lfs pull the file into its work tree"],
  ["PACK\0\0\0", "a bare pack, which has no refs; gitbale indexpack reads it"],
];

/** How many bytes to search for the start of a bundle or archive that is preceded by other text. */
export const LONGEST_BANNER = 64 * 1024;

const SIGNATURE = /# v\d+ git bundle\n/;
const TAR_MARK_AT = 257;
const BACKUP_START = "gitbale.json\0";
const GZIP_START = "\x1f\x8b\x08";

function wrongKind(what: string, wanted: string, kind: string): GitbaleError {
  return new GitbaleError("UNSUPPORTED", `${what} is not a ${wanted}: it is ${kind}`);
}

function kindOfWrapper(text: string): string | undefined {
  return WRAPPERS.find(([mark]) => text.startsWith(mark))?.[1];
}

/** Returns "bundle" if a path is a bundle, "backup" if it is a tar backup or a store, and otherwise undefined. */
export function kindOfBackupAt(fs: FileSystem, path: string): BackupKind | undefined {
  if (statusOf(fs, join(path, "gitbale.json"))) return "backup";
  const [start] = statusOf(fs, path)?.isFile() ? readBlocks(fs, path, 0, SNIFF_SIZE) : [];
  if (!start) return undefined;
  return isBundle(start) ? "bundle" : isBackupArchive(start) ? "backup" : undefined;
}

/** Returns an error if plain text precedes the data at `start`, as when an ssh login prints a greeting first. */
function behindBanner(what: string, text: string, start: number): GitbaleError | undefined {
  const banner = Buffer.from(text.slice(0, Math.max(0, start)), "latin1");
  const isControl = (byte: number): boolean =>
    byte < 32 && !"\t\n\r\x07\x1b".includes(String.fromCharCode(byte));
  if (banner.length === 0 || !isUtf8(banner) || banner.some(isControl)) return undefined;
  return new GitbaleError(
    "UNSUPPORTED",
    `${start} bytes of text, such as a login banner, come before ${what}; pipe it through \`tail -c +${start + 1}\``,
  );
}

/** The error for a stream that should be a backup's tar archive and is plainly something else. */
export function diagnoseArchive(start: Buffer, label: string): GitbaleError | undefined {
  if (isTar(start)) return undefined;
  const text = start.toString("latin1", 0, LONGEST_BANNER);
  const kind = isBundle(start)
    ? describeKind("bundle", isAbsolute(label) ? label : undefined)
    : kindOfWrapper(text);
  if (kind) return wrongKind(label, "backup", kind);
  return (
    behindBanner("the backup", text, text.indexOf(BACKUP_START)) ??
    behindBanner("the backup", text, text.indexOf(GZIP_START))
  );
}

export function isTar(start: Buffer): boolean {
  return (
    start.toString("latin1", TAR_MARK_AT, TAR_MARK_AT + 5) === "ustar" &&
    !start.toString("latin1", 0, 3).startsWith("# v")
  );
}

/** Whether these bytes start a gitbale tar backup, whose first entry is always `gitbale.json`. */
export function isBackupArchive(start: Buffer): boolean {
  return isTar(start) && start.toString("latin1", 0, BACKUP_START.length) === BACKUP_START;
}

export function isBundle(start: Buffer): boolean {
  return start.toString("latin1", 0, SNIFF_SIZE).search(SIGNATURE) === 0;
}

export function isGzip(start: Buffer): boolean {
  return start[0] === 0x1f && start[1] === 0x8b;
}

/** The error for a stream that does not begin with a bundle's signature. */
export function diagnoseStart(start: Buffer): GitbaleError {
  const text = start.toString("latin1", 0, LONGEST_BANNER);
  if (text === "") return new EmptyInput();
  if (/^(\xff\xfe|\xfe\xff)?\0?#\0 \0v/.test(text))
    return damaged(`the bundle was turned into UTF-16 text, ${REDIRECT}`);
  if (text.startsWith("\xef\xbb\xbf# v"))
    return damaged(`the bundle was turned into UTF-8 text, ${REDIRECT}`);
  if (/^# v\d git bundle\r/.test(text)) {
    return damaged(
      "the bundle's line ends were turned into CRLF, as a text-mode transfer or a PowerShell redirect does. " +
        "Copy it again in binary mode, or dump again with -o FILE",
    );
  }
  const version = /^# v(\d+) git bundle\n/.exec(text)?.[1];
  if (version)
    return new GitbaleError(
      "UNSUPPORTED",
      `the bundle has version ${version}; versions 2 and 3 are supported`,
    );
  if (/^# v\d git bundle\n$/.test(text + "# v2 git bundle\n".slice(text.length))) {
    return damaged(`cut short at offset ${text.length}, inside the header`);
  }
  const archive = isBackupArchive(start)
    ? describeKind("backup")
    : "a tar archive; extract the bundle from it, or give a backup to gitbale restore";
  const kind = kindOfWrapper(text) ?? (isTar(start) && archive);
  if (kind) return wrongKind("the input", "bundle", kind);
  return (
    behindBanner("the bundle", text, text.search(SIGNATURE)) ??
    behindBanner("the bundle", text, text.indexOf(GZIP_START)) ??
    damaged("the input is not a bundle: there is no bundle signature at offset 0")
  );
}

/** Returns an error if a damaged pack was converted to UTF-8 text. Compressed data is never valid UTF-8 by chance. */
export function diagnosePack(start: Buffer): GitbaleError | undefined {
  const isText = [0, 1, 2, 3].some((cut) => isUtf8(start.subarray(0, start.length - cut)));
  if (start.length < 64 || !isText || isAscii(start)) return undefined;
  return damaged(`the bundle was turned into UTF-8 text, ${REDIRECT}`);
}
