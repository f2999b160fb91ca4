import { decodeText } from "../../base/core/byte-text.js";
import type { GotRepository } from "./got-repository.js";

export interface ObjectText {
  /** The object's header fields, by name. If a field repeats, as `parent` may, this has its first value. */
  header: Map<string, string>;
  message: string;
}

/** Splits a commit or a tag into its header fields and its message. */
export function textOfObject({ reader }: GotRepository, id: string): ObjectText {
  const text = decodeText(reader.read(id, reader.typeOf(id)));
  const gap = `${text}\n\n`.indexOf("\n\n");
  const fields = Array.from(
    text.slice(0, gap).matchAll(/(?<=^|\n)(\w+) ([^\n]*)/g),
    ([, key, value]) => [key, value] as const,
  );
  return { header: new Map(fields.reverse()), message: text.slice(gap + 2) };
}

/** Splits `Name <address> seconds zone`. */
export function splitSignature(line = ""): { person: string; time: number; zone: string } {
  const [, person = line, time = 0, zone = "+0000"] = /^(.*>) +(-?\d+) +(\S+)$/s.exec(line) ?? [];
  return { person, time: Number(time), zone };
}
