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
  /** The paths of the repository's own config files. */
  files: string[];
  /** The Git folder, which `includeIf "gitdir:…"` conditions are matched against. */
  gitDir: string;
  /** The top of the work tree. Absent for a bare repository, and outside any. */
  workTree?(): string | undefined;
  branch(): string | undefined;
}

export interface RepositoryConfig {
  /** Every setting that Git would read: the system's, the user's, the repository's, and the environment's. */
  all: Config;
  /** The settings from the repository's own config files and the files that they include. */
  local: Config;
  /** A message for each source of settings that could not be read. These are not errors, so a backup can go on. */
  unread: string[];
}

/** Reads config files without following includes, as Git does for a repository's format and layout. */
export function readPlainConfig(fs: FileSystem, files: string[]): Config {
  return new Config(files.flatMap((path) => parseConfig(readText(fs, path) ?? "", path)));
}

/**
 * Returns the work tree that `includeIf "worktree:…"` conditions are matched against. Settings in included files cannot
 * change the result. `found` is the work tree through which the Git folder was discovered.
 */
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

/** Reads all the settings that Git would apply to a repository, following includes. */
export function readConfig(context: ConfigContext): RepositoryConfig {
  let urls: string[] | undefined;
  const hasRemote = (pattern: string): boolean => {
    // An `includeIf "hasconfig:…"` condition may test a remote URL that is set further down, so a first pass collects
    // the URLs from all the files.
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
      ...systemConfigFiles(fs).flatMap((path) => this.#readOrRecordFailure(() => this.#file(path))),
      ...userConfigFiles().flatMap((path) => this.#readOrRecordFailure(() => this.#file(path), path)),
      ...local.entries,
      ...this.#readOrRecordFailure(() => this.#withIncludes(environmentSettings(), undefined, 0)),
    ];
    return { all: new Config(entries), local, unread: this.#unread };
  }

  /**
   * Runs `read`, and records a failure in `#unread` instead of throwing. If permission to read `usersFile` is denied,
   * as happens after `su`, nothing is recorded, because Git ignores that too.
   */
  #readOrRecordFailure(read: () => Setting[], usersFile?: string): Setting[] {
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

  /**
   * Inserts the settings of each included file after its include. `origin` is the file that `settings` came from, and
   * is undefined for settings from the environment.
   */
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

  /**
   * Whether an `includeIf` condition on a folder holds. `kind` is `gitdir` or `worktree`, with `/i` after it to ignore
   * case.
   */
  #matchesFolder(kind: string, condition: string, origin: string | undefined): boolean {
    const { fs, gitDir, workTree } = this.#context;
    const real = (path: string): string => realPathFrom(fs, ".", path) ?? path;
    const home = homeFolder();
    let pattern = slashed(expandPath(fs, condition, home && real(home)) ?? condition);
    if (pattern.startsWith("./")) {
      if (!origin) return false;
      // Escape the config file's folder, so that wildcard characters in its name match only themselves.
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
    // Git matches a work tree only by its real path, with symbolic links resolved.
    const top = workTree?.();
    return top !== undefined && matches(real(top));
  }
}

function withAllBelow(pattern: string): string {
  return pattern.endsWith("/") ? `${pattern}**` : pattern;
}

/** Respells a path below the current folder to start with `$PWD`, which may go through symbolic links. */
function asTheShellSpellsIt(fs: FileSystem, path: string): string[] {
  const [typed, current] = [environmentVariable("PWD"), currentFolder()];
  const isBelow =
    typed && `${path}${sep}`.startsWith(current + sep) && realPathFrom(fs, typed, ".") === current;
  return isBelow ? [typed + path.slice(current.length)] : [];
}
