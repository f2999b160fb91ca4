import { join } from "node:path";
import { patternIn } from "../../format/config/wildcard.js";
import { readRulesFile, userRulesFile } from "../config/config-sources.js";
import type { Repository } from "../gitdir/repository.js";

interface Rule {
  matcher: Pick<RegExp, "test">;
  isNegated: boolean;
  isForFolders: boolean;
}

/** The rules of several ignore files, where the last matching rule wins. Adding a file gives a new, separate object. */
export class IgnoreRules {
  readonly #rules: Rule[];
  readonly #ignoresCase: boolean;

  private constructor(rules: Rule[], ignoresCase: boolean) {
    this.#rules = rules;
    this.#ignoresCase = ignoresCase;
  }

  /** The rules that lie outside the work tree: the user's, and `info/exclude`. */
  static of({ fs, config, commonDir, workTree }: Repository): IgnoreRules {
    const files = [
      userRulesFile(fs, config.get("core.excludesfile"), "ignore", workTree),
      join(commonDir, "info", "exclude"),
    ];
    return files.reduce(
      (rules, path) => rules.with(readRulesFile(fs, path), ""),
      new IgnoreRules([], config.isOn("core.ignorecase") === true),
    );
  }

  /**
   * Returns these rules plus the rules in `text`, an ignore file that lies in `folder`. `folder` is empty for the top
   * of the work tree, and otherwise ends in a slash.
   */
  with(text: string, folder: string): IgnoreRules {
    const rules = [...this.#rules];
    for (const line of text.replace(/^\ufeff/, "").split(/\r?\n|\r$/)) {
      const trimmed = withoutTrailingBlanks(line.split("\0", 1)[0]);
      const pattern = trimmed.replace(/^!|\/$/g, "");
      if (pattern === "" || line.startsWith("#")) continue;
      rules.push({
        matcher: patternIn(folder, pattern, this.#ignoresCase),
        isNegated: line.startsWith("!"),
        isForFolders: trimmed.endsWith("/"),
      });
    }
    return new IgnoreRules(rules, this.#ignoresCase);
  }

  /** Whether the rules ignore this very path. The caller must also ignore everything below an ignored folder. */
  ignores(path: string, isFolder: boolean): boolean {
    const rule = this.#rules.findLast(
      ({ matcher, isForFolders }) => (isFolder || !isForFolders) && matcher.test(path),
    );
    return rule?.isNegated === false;
  }
}

/** Removes trailing spaces, except those that are escaped with a backslash. */
function withoutTrailingBlanks(line: string): string {
  let end = 0;
  for (let at = 0; at < line.length; at++) {
    if (line[at] === "\\") end = ++at + 1;
    else if (line[at] !== " ") end = at + 1;
  }
  return line.slice(0, end);
}
