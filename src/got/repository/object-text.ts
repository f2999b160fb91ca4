import { decodeText } from "../../base/core/byte-text.js";
import type { GotRepository } from "./got-repository.js";

export interface ObjectText {
  /** The first value of each header line, as it is stored. */
  header: Map<string, string>;
  message: string;
}

/** A commit or a tag. */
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
