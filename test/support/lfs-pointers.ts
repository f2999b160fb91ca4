/** Ways to spell a Git LFS pointer, for tests in which git-lfs says which of them count. */

const VERSION = "version https://git-lfs.github.com/spec/v1";

/** Spellings that git-lfs takes for the file with this id and size, by name. */
export function loosePointers(id: string, size: number): Record<string, string> {
  const [oid, length] = [`oid sha256:${id}`, `size ${size}`];
  const usual = `${VERSION}\n${oid}\n${length}\n`;
  return {
    usual,
    "no last line end": usual.trimEnd(),
    "space at the end": `${usual.trimEnd()} \n`,
    "blank line first": `\n${usual}`,
    indented: ` \t\v\f\r${usual}`,
    "Unicode spaces": `\u0085\u00a0\u2003${usual}\u3000\u2028`,
    CRLF: usual.replaceAll("\n", "\r\n"),
    "blank lines inside": `${VERSION}\n\n${oid}\r\n\r\n${length}\n\n`,
    hawser: `version https://hawser.github.com/spec/v1\n${oid}\n${length}\n`,
    "git-media": `version http://git-media.io/v/2\n${oid}\n${length}\n`,
    "size with a sign": `${VERSION}\n${oid}\nsize +${size}\n`,
    "size with zeros": `${VERSION}\n${oid}\nsize 000${size}\n`,
    "padded to the limit": usual.padStart(1023),
    "padded past the limit": `${usual.padEnd(1024)}and more`,
    "padded past a block": usual.padEnd(3 * 2 ** 20),
  };
}
