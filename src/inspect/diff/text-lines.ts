import { compareBytes } from "../../base/bytes/bytes.js";
import { withRoom } from "../../base/bytes/columns.js";
import { decodeText } from "../../base/core/byte-text.js";

/**
 * A file split into lines, kept as bytes. A line includes its newline, so a last line without one compares as
 * different.
 */
export class TextLines {
  readonly data: Buffer;
  readonly count: number;
  /** The offset of each line in `data`. An extra last offset says where the last line ends. */
  readonly starts: Int32Array;

  constructor(data: Buffer) {
    // Search a string and not the buffer, because each call of `indexOf` is several times faster on a string.
    const bytes = data.toString("latin1");
    let starts = new Int32Array(2 + (data.length >> 4));
    let count = 0;
    for (let at = 0; at < bytes.length; ) {
      at = bytes.indexOf("\n", at) + 1 || bytes.length;
      if (++count === starts.length) starts = withRoom(starts, count + 1);
      starts[count] = at;
    }
    this.data = data;
    this.count = count;
    this.starts = starts;
  }

  /** The lines from `first` up to `end`, without their ends. */
  texts(first = 0, end = this.count): string[] {
    return first < end ? this.text(first, end).split("\n") : [];
  }

  /** The lines from `first` up to `end` as one string, without the last line's newline. */
  text(first: number, end = first + 1): string {
    return decodeText(
      this.data.subarray(this.starts[first], this.starts[end] - (this.isOpen(end - 1) ? 0 : 1)),
    );
  }

  /** Whether a line lacks a newline, which only a file's last line can. */
  isOpen(line: number): boolean {
    return this.data[this.starts[line + 1] - 1] !== 10;
  }

  equals(line: number, other: TextLines, otherLine: number): boolean {
    const length = this.starts[line + 1] - this.starts[line];
    return (
      length === other.starts[otherLine + 1] - other.starts[otherLine] &&
      compareBytes(this.data, this.starts[line], other.data, other.starts[otherLine], length) === 0
    );
  }

  /** Returns the same lines with all white space removed, except for a newline at the end of each. */
  withoutSpace(): TextLines {
    const text = this.data.toString("latin1");
    const whole = this.count > 0 && this.isOpen(this.count - 1) ? `${text}\n` : text;
    return new TextLines(Buffer.from(whole.replace(/[ \t\v-\r]+/g, ""), "latin1"));
  }
}
