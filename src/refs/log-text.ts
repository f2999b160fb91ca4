/** A ref's log as Git's files have it: a line `<old> <new> <name> <<address>> <time> <zone>\t<message>` a move. */
import { decodeText, encodeText } from "../base/byte-text.js";
import type { LogEntry } from "./reftable-format.js";

const LINE =
  /^([0-9a-f]{40,64}) ([0-9a-f]{40,64}) ([^<\n]*?) ?<([^>\n]*)> (\d{1,15}) ([-+]\d{4})(?:\t([^\n]*))?$/gm;

/** Oldest first. Lines that cannot be read are passed over, as Git does. */
export function parseLog(text: Buffer): LogEntry[] {
  return Array.from(
    decodeText(text).matchAll(LINE),
    ([, old, id, name, email, time, zone, message = ""]) => ({
      old,
      new: id,
      name,
      email,
      time: Number(time),
      zone: Number(zone),
      message: `${message}\n`,
    }),
  );
}

export function formatLog(entries: LogEntry[]): Buffer {
  const lines = entries.map(({ old, new: id, name, email, time, zone, message }) => {
    const offset = (zone < 0 ? "-" : "+") + String(Math.abs(zone)).padStart(4, "0");
    const remark = message.replace(/\n$/, "").replaceAll("\n", " ");
    return `${old} ${id} ${name} <${email}> ${time} ${offset}${remark && `\t${remark}`}\n`;
  });
  return encodeText(lines.join(""));
}
