/** Names what a stream is, or what happened to it, when it is not a sound bundle. */
import { isAscii, isUtf8 } from "node:buffer";
import { damaged, GitbaleError } from "../../base/core/errors.js";

/** Enough of a stream's start to see a tar header's mark. */
export const SNIFF_SIZE = 512;

const REDIRECT =
  "as a PowerShell redirect or pipe does. That cannot be undone: dump again with -o FILE, and load with -i FILE";

const WRAPPERS: [offset: number, mark: string, what: string][] = [
  [0, "\x28\xb5\x2f\xfd", "zstd-compressed; pipe it through `zstd -dc`"],
  [0, "\xfd7zXZ\0", "xz-compressed; pipe it through `xz -dc`"],
  [0, "BZh", "bzip2-compressed; pipe it through `bzip2 -dc`"],
  [0, "\x04\x22\x4d\x18", "lz4-compressed; pipe it through `lz4 -dc`"],
  [0, "\x1f\x8b", "gzip-compressed twice; pipe it through `gzip -dc`"],
  [0, "PK\x03\x04", "a zip archive; extract the bundle from it"],
  [0, "age-encryption.org/", "encrypted with age; pipe it through `age -d -i KEY`"],
  [0, "-----BEGIN AGE ENCRYPTED", "encrypted with age; pipe it through `age -d -i KEY`"],
  [0, "version https://git-lfs", "a Git LFS pointer; fetch the file with `git lfs pull`"],
  [0, "PACK\0\0\0", "a bare pack, which has no refs; `gitbale indexpack` reads it"],
  [257, "ustar", "a tar archive; extract the bundle from it"],
];

export function isTar(start: Buffer): boolean {
  return start.toString("latin1", 257, 262) === "ustar" && !start.toString("latin1", 0, 3).startsWith("# v");
}

export function isGzip(start: Buffer): boolean {
  return start[0] === 0x1f && start[1] === 0x8b;
}

/** The error for a stream that does not begin with a bundle's signature. */
export function diagnoseStart(start: Buffer): GitbaleError {
  const text = start.toString("latin1", 0, SNIFF_SIZE);
  if (text === "") return damaged("the input is empty");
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
  const wrapper = WRAPPERS.find(([offset, mark]) => text.startsWith(mark, offset));
  if (wrapper) return new GitbaleError("UNSUPPORTED", `the input is not a bundle: it is ${wrapper[2]}`);
  return damaged("the input is not a bundle: there is no bundle signature at offset 0");
}

/** Explains a damaged pack whose start is valid UTF-8, which compressed data never is by chance. */
export function diagnosePack(start: Buffer): GitbaleError | undefined {
  const isText = [0, 1, 2, 3].some((cut) => isUtf8(start.subarray(0, start.length - cut)));
  if (start.length < 64 || !isText || isAscii(start)) return undefined;
  return damaged(`the bundle was turned into UTF-8 text, ${REDIRECT}`);
}
