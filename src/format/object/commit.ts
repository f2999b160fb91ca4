import { findByte, hasText } from "../../base/bytes/bytes.js";
import { withRoom } from "../../base/bytes/columns.js";
import { decodeText } from "../../base/core/byte-text.js";
import { damaged } from "../../base/core/errors.js";
import { Flaw } from "./flaws.js";
import { decodeHex } from "./id.js";
import { committerTime, identityFlaws } from "./identity.js";

const NEWLINE = 10;

/** Parses commits. Each call to `parse` overwrites the previous result, so that parsing allocates nothing. */
export class CommitParser {
  /** The raw id of the tree, then those of the parents. */
  links = new Uint8Array(256);
  parentCount = 0;
  readonly #idLength: number;
  #data: Uint8Array = this.links;
  #afterLinks = 0;
  #end = 0;

  constructor(idLength: number) {
    this.#idLength = idLength;
  }

  parse(data: Uint8Array, start: number, end: number): void {
    this.#data = data;
    this.#end = end;
    if (!hasText(data, start, end, "tree ")) throw damaged("the commit names no tree");
    let at = this.#readLink(start + 5, 0);
    this.parentCount = 0;
    while (hasText(data, at, end, "parent ")) at = this.#readLink(at + 7, ++this.parentCount);
    this.#afterLinks = at;
  }

  /**
   * Returns the committer's time in seconds, or 0. It must equal Git's reading exactly, since commit-graphs store it.
   */
  time(): number | bigint {
    const [data, end] = [this.#data, this.#end];
    const line = findByte(data, NEWLINE, this.#afterLinks, end) + 1;
    if (!hasText(data, this.#afterLinks, end, "author") || !hasText(data, line, end, "committer")) return 0;
    const lineEnd = findByte(data, NEWLINE, line, end);
    return lineEnd === end ? 0 : committerTime(data, line, lineEnd);
  }

  flaws(): number {
    const data = this.#data;
    let flaws = 0;
    let at = this.#afterLinks;
    for (const field of ["author ", "committer "]) {
      if (!hasText(data, at, this.#end, field)) return flaws | Flaw.missingIdentity;
      const lineEnd = findByte(data, NEWLINE, at, this.#end);
      if (lineEnd === this.#end || findByte(data, 0, at, lineEnd) < lineEnd) flaws |= Flaw.badHeader;
      flaws |= identityFlaws(data, at + field.length, lineEnd);
      at = lineEnd + 1;
    }
    return flaws;
  }

  #readLink(at: number, position: number): number {
    const length = this.#idLength;
    const lineEnd = at + 2 * length;
    this.links = withRoom(this.links, (position + 1) * length);
    const whole = lineEnd < this.#end && this.#data[lineEnd] === NEWLINE;
    if (!whole || !decodeHex(this.#data, at, length, this.links, position * length)) {
      throw damaged(`the commit has a bad ${position === 0 ? "tree" : "parent"} line`);
    }
    return lineEnd + 1;
  }
}

/** The first line of a commit's message, cut to a length that suits a listing. */
export function commitSubject(data: Buffer): string {
  const gap = data.indexOf("\n\n");
  if (gap < 0) return "";
  const end = findByte(data, NEWLINE, gap + 2, Math.min(data.length, gap + 1000));
  return [
    ...decodeText(data.subarray(gap + 2, end))
      .replaceAll("\0", " ")
      .trim(),
  ]
    .slice(0, 200)
    .join("");
}
