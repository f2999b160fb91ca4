import { parseSize } from "../../base/core/sizes.js";
import type { Setting } from "./config-syntax.js";

/** A list of settings in the order that Git reads them. If a key occurs more than once, its last value wins. */
export class Config {
  readonly entries: Setting[];

  /** The files that were included. */
  readonly included: string[];

  constructor(entries: Setting[], included: string[] = []) {
    this.entries = entries;
    this.included = included;
  }

  /** The last value of a key, given with its section and name in lower case. */
  get(key: string): string | undefined {
    const entry = this.entries.findLast((candidate) => candidate.key === key);
    return entry && (entry.value ?? "true");
  }

  isOn(key: string): boolean | undefined {
    const value = this.get(key);
    return value === undefined ? undefined : !/^(false|no|off|\s*[-+]?(0x)?0+[kmg]?|)$/i.test(value);
  }

  /** Returns a setting's value as a size or a count. As in C, the value may be hexadecimal or octal. */
  number(key: string): number | undefined {
    const inDecimal = this.get(key.toLowerCase())
      ?.replace(/^\s*\+/, "")
      .replace(/^0(x[0-9a-f]+|[0-7]+)/i, (all, rest) => String(Number(/^x/i.test(rest) ? all : `0o${rest}`)));
    return inDecimal === undefined ? undefined : parseSize(inDecimal, key);
  }

  /** The subsections of a section, such as the names of the remotes. */
  subsections(section: string): string[] {
    const keys = this.entries.map(({ key }) => key).filter((key) => key.startsWith(`${section}.`));
    return [...new Set(keys.map((key) => key.slice(section.length + 1, key.lastIndexOf("."))))].filter(
      Boolean,
    );
  }
}
