import { unquotePath } from "../../base/core/quoted-paths.js";
import { wildcard } from "../../format/config/wildcard.js";

/** Set, unset, or given a value. */
export type Attributes = Map<string, boolean | string>;

interface Rule {
  matcher: Pick<RegExp, "test">;
  words: string[];
}

/** Git passes over a line this long. */
const TOO_LONG = 2048;

const LINE = /^[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^ \t\r#][^ \t\r]*))(.*)/s;
const WORD = /^[-!]?(?!-|builtin_)[-\w.]+(=|$)/;

/** The rules of `.gitattributes` files from the top folder down. Each file makes a new set. */
export class AttributeRules {
  readonly #rules: Rule[];
  readonly #macros: Map<string, string[]>;

  constructor(rules: Rule[] = [], macros = new Map([["binary", ["-diff", "-merge", "-text"]]])) {
    this.#rules = rules;
    this.#macros = macros;
  }

  /** `folder` is empty or ends in a slash. */
  with(text: string, folder: string): AttributeRules {
    const rules = [...this.#rules];
    const macros = new Map(this.#macros);
    const prefix = folder.replace(/[*?[\\]/g, "\\$&");
    for (const line of text.replace(/^\ufeff|\0.*/gs, "").split("\n")) {
      const [, quoted, plain, rest] = LINE.exec(line) ?? [];
      const pattern = quoted === undefined ? plain : unquotePath(`"${quoted}"`);
      if (!pattern || line.length >= TOO_LONG || pattern.startsWith("!")) continue;
      const words = rest.split(/[ \t\r]+/).filter(Boolean);
      const macro = /^\[attr\](.+)/s.exec(pattern)?.[1];
      // As in Git, one bad name spoils its line, and only the top folder may define macros.
      if (!words.every((word) => WORD.test(word))) continue;
      if (macro && folder === "") macros.set(macro, words);
      if (!macro)
        rules.push({
          matcher: wildcard(prefix + (pattern.includes("/") ? pattern.replace(/^\//, "") : `**/${pattern}`)),
          words,
        });
    }
    return new AttributeRules(rules, macros);
  }

  /** Applies the rules that match a path on top of `attributes`. */
  apply(path: string, attributes: Attributes = new Map()): Attributes {
    const set = (words: string[], depth: number): void => {
      for (const word of words) {
        const [, sign, name, value] = /^([-!]?)([^=]*)(?:=(.*))?$/s.exec(word) as string[];
        if (sign === "!") attributes.delete(name);
        else attributes.set(name, value ?? sign === "");
        if (sign === "" && value === undefined && depth < 4) set(this.#macros.get(name) ?? [], depth + 1);
      }
    };
    for (const { matcher, words } of this.#rules) if (matcher.test(path)) set(words, 0);
    return attributes;
  }
}
