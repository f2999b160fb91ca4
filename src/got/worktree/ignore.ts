import { decodeText } from "../../base/core/byte-text.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import { wildcard } from "../../format/config/wildcard.js";
import { foldersAbove, joinPaths } from "../repository/paths.js";
import type { WorkFiles } from "./work-files.js";

interface Rule {
  pattern: Pick<RegExp, "test">;
  onlyFolders: boolean;
}

/** `.cvsignore` and `.gitignore` as Got reads them: each pattern counts from its file's folder, and none is negated. */
export class IgnoreFiles {
  readonly #files: WorkFiles;
  readonly #rules = new Map<string, Rule[]>();

  constructor(files: WorkFiles) {
    this.#files = files;
  }

  /** It does not ask whether a folder above is ignored. */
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
          // Between slashes, two stars stand for at least one folder.
          pattern: wildcard(line.replace(/^\/+|\/+$/g, "").replaceAll("/**/", "/*/**/")),
          onlyFolders: line.endsWith("/"),
        }));
    this.#rules.set(folder, rules);
    return rules;
  }
}
