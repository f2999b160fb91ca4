import { join } from "node:path";
import { patternIn } from "../../format/config/wildcard.js";
import { readRulesFile, userRulesFile } from "../config/config-sources.js";
import type { Repository } from "../gitdir/repository.js";

interface Rule {
  matcher: Pick<RegExp, "test">;
  isNegated: boolean;
  isForFolders: boolean;
}

/** The rules of ignore files, of which the last that matches wins. Each file makes a new set. */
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

  /** `folder` is empty or ends in a slash. */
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

  /** It goes by the path alone. All that lies below an ignored folder is ignored too. */
  ignores(path: string, isFolder: boolean): boolean {
    const rule = this.#rules.findLast(
      ({ matcher, isForFolders }) => (isFolder || !isForFolders) && matcher.test(path),
    );
    return rule?.isNegated === false;
  }
}

/** One that is escaped stays. */
function withoutTrailingBlanks(line: string): string {
  let end = 0;
  for (let at = 0; at < line.length; at++) {
    if (line[at] === "\\") end = ++at + 1;
    else if (line[at] !== " ") end = at + 1;
  }
  return line.slice(0, end);
}
