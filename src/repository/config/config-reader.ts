/** Reads config files in Git's order, and follows their includes. */

import { dirname, isAbsolute, sep } from "node:path";
import { damaged, GitbaleError, hasCode } from "../../base/core/errors.js";
import { type FileSystem, readText } from "../../base/fs/file-system.js";
import { currentFolder, environmentVariable } from "../../base/fs/invocation.js";
import { absolutePath, realPathFrom, slashed } from "../../base/fs/paths.js";
import { Config } from "../../format/config/config.js";
import { parseConfig, type Setting } from "../../format/config/config-syntax.js";
import { wildcard } from "../../format/config/wildcard.js";
import {
  environmentSettings,
  expandPath,
  homeFolder,
  systemConfigFiles,
  userConfigFiles,
} from "./config-sources.js";

const DEEPEST_INCLUDE = 10;

export interface ConfigContext {
  fs: FileSystem;
  /** The repository's own files. */
  files: string[];
  /** What `includeIf` conditions are judged by. */
  gitDir: string;
  /** The top of the work tree. Absent for a bare repository, and outside any. */
  workTree?(): string | undefined;
  branch(): string | undefined;
}

export interface RepositoryConfig {
  /** All that Git would read: the system's, the user's, the repository's, and the environment's. */
  all: Config;
  /** The repository's files alone, with their includes. */
  local: Config;
  /** Why some settings are not known. A backup is worth taking all the same. */
  unread: string[];
}

/** Without includes, as Git reads a repository's format and layout. */
export function readPlainConfig(fs: FileSystem, files: string[]): Config {
  return new Config(files.flatMap((path) => parseConfig(readText(fs, path) ?? "", path)));
}

/** The work tree that `includeIf` goes by, which no include can move. `found` is the folder that leads to the Git folder. */
export function workTreeBeforeIncludes(
  fs: FileSystem,
  files: string[],
  { gitDir, commonDir, workTree: found }: { gitDir: string; commonDir: string; workTree?: string },
): string | undefined {
  if (gitDir !== commonDir) return found;
  const config = readPlainConfig(fs, files);
  if (config.isOn("core.bare")) return undefined;
  const configured = config.get("core.worktree");
  return configured ? realPathFrom(fs, gitDir, configured) : found;
}

export function readConfig(context: ConfigContext): RepositoryConfig {
  let urls: string[] | undefined;
  const hasRemote = (pattern: string): boolean => {
    // The URL may be set further on, so all is read once beforehand.
    urls ??= new ConfigReader(context, () => true)
      .read()
      .all.entries.flatMap(({ key, value }) => (/^remote\..+\.url$/s.test(key) && value ? [value] : []));
    return urls.some(wildcard(pattern).test);
  };
  return new ConfigReader(context, hasRemote).read();
}

class ConfigReader {
  readonly #context: ConfigContext;
  readonly #hasRemote: (pattern: string) => boolean;
  readonly #unread: string[] = [];
  readonly #included: string[] = [];

  constructor(context: ConfigContext, hasRemote: (pattern: string) => boolean) {
    this.#context = context;
    this.#hasRemote = hasRemote;
  }

  read(): RepositoryConfig {
    const { fs, files } = this.#context;
    const local = new Config(
      files.flatMap((path) => this.#file(path)),
      [...this.#included],
    );
    const entries = [
      ...systemConfigFiles(fs).flatMap((path) => this.#tolerated(() => this.#file(path))),
      ...userConfigFiles().flatMap((path) => this.#tolerated(() => this.#file(path), path)),
      ...local.entries,
      ...this.#tolerated(() => this.#withIncludes(environmentSettings(), undefined, 0)),
    ];
    return { all: new Config(entries), local, unread: this.#unread };
  }

  /** Git passes over a user's file that it may not read, as after `su`. */
  #tolerated(read: () => Setting[], usersFile?: string): Setting[] {
    try {
      return read();
    } catch (error) {
      const isForbidden =
        hasCode(error, "EACCES") && String((error as { path?: unknown }).path) === usersFile;
      if (!isForbidden) this.#unread.push((error as Error).message);
      return [];
    }
  }

  #file(path: string, depth = 0): Setting[] {
    const text = path === "" ? undefined : readText(this.#context.fs, path);
    if (text === undefined) return [];
    if (depth > 0) this.#included.push(path);
    if (depth > DEEPEST_INCLUDE) throw damaged(`the includes of ${path} go round in a circle`, path);
    return this.#withIncludes(parseConfig(text, path), path, depth);
  }

  /** `origin` is the file that the settings are from, if any. */
  #withIncludes(settings: Setting[], origin: string | undefined, depth: number): Setting[] {
    const { fs } = this.#context;
    return settings.flatMap((setting) => {
      if (!setting.value || !this.#includes(setting.key, origin)) return [setting];
      const path = expandPath(fs, setting.value);
      if (path === undefined)
        this.#unread.push(`the home folder of the include ${setting.value} is not known`);
      if (path === undefined) return [setting];
      if (!origin && !isAbsolute(path))
        throw new GitbaleError("USAGE", `the environment includes ${path}, which is not a full path`);
      return [setting, ...this.#file(absolutePath(fs, path, dirname(origin ?? ".")), depth + 1)];
    });
  }

  #includes(key: string, origin: string | undefined): boolean {
    if (key === "include.path") return true;
    const [, kind, condition] =
      /^includeif\.((?:gitdir|worktree)(?:\/i)?|onbranch|hasconfig:remote\.\*\.url):(.*)\.path$/s.exec(key) ??
      [];
    if (!kind) return false;
    if (kind.startsWith("hasconfig")) return this.#hasRemote(condition);
    if (kind !== "onbranch") return this.#matchesFolder(kind, condition, origin);
    const branch = this.#context.branch();
    return branch !== undefined && wildcard(withAllBelow(condition)).test(branch);
  }

  /** `kind` is `gitdir` or `worktree`, with `/i` after it to ignore case. */
  #matchesFolder(kind: string, condition: string, origin: string | undefined): boolean {
    const { fs, gitDir, workTree } = this.#context;
    const real = (path: string): string => realPathFrom(fs, ".", path) ?? path;
    const home = homeFolder();
    let pattern = slashed(expandPath(fs, condition, home && real(home)) ?? condition);
    if (pattern.startsWith("./")) {
      if (!origin) return false;
      // The folder's own name is no pattern.
      pattern =
        slashed(dirname(real(origin)))
          .replace(/[*?[\\]/g, "\\$&")
          .replace(/\/$/, "") + pattern.slice(1);
    }
    const matcher = wildcard(
      withAllBelow(isAbsolute(pattern) ? pattern : `**/${pattern}`),
      kind.endsWith("/i"),
    );
    const matches = (path: string): boolean => matcher.test(slashed(path));
    if (kind.startsWith("gitdir"))
      return [real(gitDir), gitDir, ...asTheShellSpellsIt(fs, gitDir)].some(matches);
    // Git knows a work tree by its real path alone.
    const top = workTree?.();
    return top !== undefined && matches(real(top));
  }
}

function withAllBelow(pattern: string): string {
  return pattern.endsWith("/") ? `${pattern}**` : pattern;
}

/** A path below the current folder, by way of the links that `PWD` has. */
function asTheShellSpellsIt(fs: FileSystem, path: string): string[] {
  const [typed, current] = [environmentVariable("PWD"), currentFolder()];
  const isBelow =
    typed && `${path}${sep}`.startsWith(current + sep) && realPathFrom(fs, typed, ".") === current;
  return isBelow ? [typed + path.slice(current.length)] : [];
}
