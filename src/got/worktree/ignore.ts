import { decodeText } from "../../base/core/byte-text.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import { wildcard } from "../../format/config/wildcard.js";
import { foldersAbove, joinPaths } from "../repository/paths.js";
import type { WorkFiles } from "./work-files.js";

interface Rule {
  pattern: Pick<RegExp, "test">;
  onlyFolders: boolean;
}

/**
 * Reads `.cvsignore` and `.gitignore` as Got does: a pattern is relative to its file's folder, and `!` lines are
 * skipped.
 */
export class IgnoreFiles {
  readonly #files: WorkFiles;
  readonly #rules = new Map<string, Rule[]>();

  constructor(files: WorkFiles) {
    this.#files = files;
  }

  /** Whether a pattern matches this very path. It does not check whether a folder above the path is ignored. */
  matches(path: string, isFolder: boolean): boolean {
    return ["", ...foldersAbove(path)].some((folder) =>
      this.#rulesIn(folder).some(
        ({ pattern, onlyFolders }) =>
          (isFolder || !onlyFolders) && pattern.test(path.slice(folder ? folder.length + 1 : 0)),
      ),
    );
  }

  #rulesIn(folder: string): Rule[] {
    const files = this.#files;
    const rules =
      this.#rules.get(folder) ??
      [".cvsignore", ".gitignore"]
        .map((name) => joinPaths(folder, name))
        .flatMap(
          (path) =>
            unlessItFails(() =>
              files.typeOf(path) === "file"
                ? decodeText(files.read(path))
                    .replace(/^\ufeff/, "")
                    .split(/\r?\n/)
                : [],
            ) ?? [],
        )
        .filter((line) => /^[^#!]/.test(line))
        .map((line) => ({
          // In Got, `/**/` matches one folder or more, and not zero or more as in Git.
          pattern: wildcard(line.replace(/^\/+|\/+$/g, "").replaceAll("/**/", "/*/**/")),
          onlyFolders: line.endsWith("/"),
        }));
    this.#rules.set(folder, rules);
    return rules;
  }
}
