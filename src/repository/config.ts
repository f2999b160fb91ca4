import { homedir } from "node:os";
import { dirname, sep } from "node:path";
import { damaged } from "../base/errors.js";
import { type FileSystem, readText } from "../base/file-system.js";
import { absolutePath, realPathFrom } from "../base/paths.js";
import { type ConfigEntry, parseConfig } from "./config-syntax.js";

import { wildcard } from "./wildcard.js";

const DEEPEST_INCLUDE = 10;

/** What `includeIf` conditions are judged by. */
export interface IncludeContext {
  gitDir: string;
  branch(): string | undefined;
}

/** A repository's own config. The user's and the system's files are not read. */
export class Config {
  readonly entries: ConfigEntry[];

  /** The files that were included. */
  readonly included: string[];

  constructor(entries: ConfigEntry[], included: string[] = []) {
    this.entries = entries;
    this.included = included;
  }

  /** Includes are followed only if there is a context. */
  static read(fs: FileSystem, paths: string[], context?: IncludeContext): Config {
    const included: string[] = [];
    return new Config(
      paths.flatMap((path) => readEntries(fs, path, context, included)),
      included,
    );
  }

  /** The last value of a key, given with its section and name in lower case. */
  get(key: string): string | undefined {
    const entry = this.entries.findLast((candidate) => candidate.key === key);
    return entry && (entry.value ?? "true");
  }

  isOn(key: string): boolean | undefined {
    const value = this.get(key);
    return value === undefined ? undefined : !/^(false|no|off|[-+]?0+[kmg]?|)$/i.test(value);
  }

  /** The subsections of a section, such as the names of the remotes. */
  subsections(section: string): string[] {
    const keys = this.entries.map(({ key }) => key).filter((key) => key.startsWith(`${section}.`));
    return [...new Set(keys.map((key) => key.slice(section.length + 1, key.lastIndexOf("."))))].filter(
      Boolean,
    );
  }
}

function readEntries(
  fs: FileSystem,
  path: string,
  context: IncludeContext | undefined,
  included: string[],
  depth = 0,
): ConfigEntry[] {
  const text = readText(fs, path);
  if (text === undefined) return [];
  if (depth > 0) included.push(path);
  if (depth > DEEPEST_INCLUDE) throw damaged(`the includes of ${path} go round in a circle`);
  return parseConfig(text, path).flatMap((entry) => {
    if (!context || !entry.value || !isIncluded(fs, entry.key, path, context)) return [entry];
    return [
      entry,
      ...readEntries(
        fs,
        absolutePath(fs, expandHome(entry.value), dirname(path)),
        context,
        included,
        depth + 1,
      ),
    ];
  });
}

function isIncluded(fs: FileSystem, key: string, path: string, context: IncludeContext): boolean {
  if (key === "include.path") return true;
  const [, kind, condition] = /^includeif\.(gitdir|gitdir\/i|onbranch):(.*)\.path$/s.exec(key) ?? [];
  if (!kind) return false;
  let pattern = condition.endsWith("/") ? `${condition}**` : condition;
  if (kind === "onbranch") return wildcard(pattern).test(context.branch() ?? "\0");
  pattern = expandHome(pattern)
    .replace(/^\.(?=\/)/, () => dirname(path))
    .replaceAll(sep, "/");
  const matcher = wildcard(/^(\/|[A-Za-z]:)/.test(pattern) ? pattern : `**/${pattern}`, kind !== "gitdir");
  const spellings = [context.gitDir, realPathFrom(fs, context.gitDir, ".") ?? ""];
  return spellings.some((spelling) => matcher.test(spelling.replaceAll(sep, "/")));
}

function expandHome(path: string): string {
  return path.startsWith("~/") ? homedir() + path.slice(1) : path;
}
