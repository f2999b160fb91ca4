import { join } from "node:path";
import { unquotePath } from "../../base/core/quoted-paths.js";
import { patternIn } from "../../format/config/wildcard.js";
import { readRulesFile, systemAttributesFile, userRulesFile } from "../config/config-sources.js";
import type { Repository } from "../gitdir/repository.js";

/** A path's attributes by name. Each is set (true), unset (false), or given a value. */
export type Attributes = Map<string, boolean | string>;

interface Rule {
  matcher: Pick<RegExp, "test">;
  words: string[];
}

/** Git ignores a line of an attributes file that is this long or longer. */
const TOO_LONG = 2048;

const LINE = /^[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^ \t\r#][^ \t\r]*))(.*)/s;
const WORD = /^[-!]?(?!-|builtin_)[-\w.]+(=|$)/;

const BUILT_IN_MACROS = new Map([["binary", ["-diff", "-merge", "-text"]]]);

/** The rules of several attributes files, where later files win. Adding a file gives a new, separate object. */
export class AttributeRules {
  #rules: Rule[] = [];
  #macros = new Map<string, string[]>();
  /** The rules and macros of `info/attributes`, which win over those of every other file. */
  #overrides = { rules: [] as Rule[], macros: new Map<string, string[]>() };
  #ignoresCase = false;

  /** The rules that lie outside a repository's trees: the system's, the user's and `info/attributes`. */
  static of({ fs, config, commonDir, workTree }: Repository): AttributeRules {
    let rules = new AttributeRules();
    rules.#ignoresCase = config.isOn("core.ignorecase") === true;
    const overrides = rules.with(readRulesFile(fs, join(commonDir, "info", "attributes")), "");
    const usersFile = userRulesFile(fs, config.get("core.attributesfile"), "attributes", workTree);
    for (const path of [systemAttributesFile(fs), usersFile]) rules = rules.with(readRulesFile(fs, path), "");
    rules.#overrides = { rules: overrides.#rules, macros: overrides.#macros };
    return rules;
  }

  /**
   * Returns these rules plus the rules in `text`, an attributes file that lies in `folder`. `folder` is empty for the
   * top of the tree, and otherwise ends in a slash.
   */
  with(text: string, folder: string): AttributeRules {
    const next = new AttributeRules();
    next.#rules = [...this.#rules];
    next.#macros = new Map(this.#macros);
    next.#overrides = this.#overrides;
    next.#ignoresCase = this.#ignoresCase;
    for (const line of text.replace(/^\ufeff|\0.*/gs, "").split("\n")) {
      const [, quoted, plain, rest] = LINE.exec(line) ?? [];
      const pattern = quoted === undefined ? plain : unquotePath(`"${quoted}"`);
      if (!pattern || line.length >= TOO_LONG || pattern.startsWith("!")) continue;
      const words = rest.split(/[ \t\r]+/).filter(Boolean);
      const macro = /^\[attr\](.+)/s.exec(pattern)?.[1];
      // As in Git, a line with an invalid attribute name is ignored, and only the top folder may define macros.
      if (!words.every((word) => WORD.test(word))) continue;
      if (macro && folder === "") next.#macros.set(macro, words);
      if (!macro) next.#rules.push({ matcher: patternIn(folder, pattern, this.#ignoresCase), words });
    }
    return next;
  }

  /**
   * Returns the attributes of a path. As in Git, the matching rules are read backwards, and so are the attributes
   * within each rule. The first mention of an attribute in that order decides its value. If the attribute is a macro,
   * only that mention expands it.
   */
  apply(path: string): Attributes {
    const attributes: Attributes = new Map();
    const settled = new Set<string>();
    const overrides = this.#overrides;
    const settle = (words: string[]): void => {
      for (const word of words.toReversed()) {
        const [, sign, name, value] = /^([-!]?)([^=]*)(?:=(.*))?$/s.exec(word) as string[];
        if (settled.has(name)) continue;
        settled.add(name);
        if (sign !== "!") attributes.set(name, sign === "" && (value ?? true));
        if (attributes.get(name) === true)
          settle(overrides.macros.get(name) ?? this.#macros.get(name) ?? BUILT_IN_MACROS.get(name) ?? []);
      }
    };
    for (const rules of [overrides.rules, this.#rules])
      for (let i = rules.length - 1; i >= 0; i--) if (rules[i].matcher.test(path)) settle(rules[i].words);
    return attributes;
  }
}
