/** Parses and writes reflog files. Each line is one move: `<old> <new> <name> <<address>> <time> <zone>\t<message>`. */
import { decodeText, encodeText } from "../../base/core/byte-text.js";

export interface LogEntry {
  old: string;
  new: string;
  name: string;
  email: string;
  /** The time in seconds. It is a bigint because Git accepts any 64-bit value. */
  time: bigint;
  /** The time zone's digits read as a decimal number, so that -0830 is -830. */
  zone: number;
  message: string;
}

const LINE =
  /^([0-9a-f]{40,64}) ([0-9a-f]{40,64}) ([^<\n]*?) ?<([^>\n]*)> (\d{1,20}) ([-+]\d{4,5})(?:\t([^\n]*))?$/gm;

/** Parses a reflog into its entries, oldest first. As in Git, malformed lines are skipped. */
export function parseLog(text: Buffer): LogEntry[] {
  return Array.from(
    decodeText(text).matchAll(LINE),
    ([, old, id, name, email, time, zone, message = ""]) => ({
      old,
      new: id,
      name,
      email,
      time: BigInt.asUintN(64, BigInt(time)),
      zone: Number(zone),
      message: `${message}\n`,
    }),
  );
}

/** Returns the old and new id of each line of a reflog, even if the rest of the line is malformed. */
export function movesIn(text: Buffer): [old: string, id: string][] {
  const lines = text.toString("latin1").matchAll(/^([0-9a-f]{40,64}) ([0-9a-f]{40,64}) /gim);
  return Array.from(lines, ([, old, id]) => [old, id]);
}

export function formatLog(entries: LogEntry[]): Buffer {
  const lines = entries.map(({ old, new: id, name, email, time, zone, message }) => {
    const offset = (zone < 0 ? "-" : "+") + String(Math.abs(zone)).padStart(4, "0");
    const remark = message.replace(/\n$/, "").replaceAll("\n", " ");
    return `${old} ${id} ${name} <${email}> ${time} ${offset}${remark && `\t${remark}`}\n`;
  });
  return encodeText(lines.join(""));
}
