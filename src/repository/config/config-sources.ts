/** Where Git finds settings outside a repository: the system's file, the user's files and the environment. */

import { homedir, userInfo } from "node:os";
import { basename, delimiter, dirname, join } from "node:path";
import { GitbaleError } from "../../base/core/errors.js";
import { accountsIn } from "../../base/fs/accounts.js";
import { type FileSystem, readText, statusOf, unlessItFails } from "../../base/fs/file-system.js";
import { environmentVariable } from "../../base/fs/invocation.js";
import { absolutePath } from "../../base/fs/paths.js";
import { Config } from "../../format/config/config.js";
import type { Setting } from "../../format/config/config-syntax.js";

/** Whether an environment variable has a value that Git reads as true. */
export function isSwitchedOn(variable: string, value = process.env[variable] ?? ""): boolean {
  return new Config([{ key: variable, value }]).isOn(variable) === true;
}

const prefixes = new WeakMap<FileSystem, { searchPath: string; prefix: string }>();

/**
 * Guesses Git's installation prefix. The real prefix is compiled into Git, so this goes by the folder of the first
 * `git` on the PATH.
 */
function gitPrefix(fs: FileSystem): string {
  const searchPath = process.env.PATH ?? "";
  if (prefixes.get(fs)?.searchPath !== searchPath) {
    const program = process.platform === "win32" ? "git.exe" : "git";
    const folder = searchPath
      .split(delimiter)
      .find(
        (each) =>
          /^(bin|cmd)$/i.test(basename(each)) && unlessItFails(() => statusOf(fs, join(each, program))),
      );
    prefixes.set(fs, { searchPath, prefix: folder ? dirname(folder).replace(/[\\/]mingw\d+$/, "") : "/usr" });
  }
  return prefixes.get(fs)?.prefix as string;
}

export function homeFolder(): string | undefined {
  return environmentVariable("HOME") ?? (process.platform === "win32" ? homedir() : undefined);
}

export function systemConfigFiles(fs: FileSystem): string[] {
  if (isSwitchedOn("GIT_CONFIG_NOSYSTEM")) return [];
  const named = environmentVariable("GIT_CONFIG_SYSTEM");
  if (named !== undefined) return [named];
  return [systemFile(fs, "gitconfig")];
}

export function systemAttributesFile(fs: FileSystem): string | undefined {
  return isSwitchedOn("GIT_ATTR_NOSYSTEM") ? undefined : systemFile(fs, "gitattributes");
}

function systemFile(fs: FileSystem, name: string): string {
  const installed = join(gitPrefix(fs), "etc", name);
  return unlessItFails(() => statusOf(fs, installed)) ? installed : `/etc/${name}`;
}

function xdgFile(name: string): string | undefined {
  const home = homeFolder();
  const folder = environmentVariable("XDG_CONFIG_HOME") || (home !== undefined && `${home}/.config`);
  return folder ? `${folder}/git/${name}` : undefined;
}

/**
 * Returns the path of the user's global attributes or ignore file: the `configured` path, or by default the file `name`
 * in `$XDG_CONFIG_HOME/git`.
 */
export function userRulesFile(
  fs: FileSystem,
  configured: string | undefined,
  name: string,
  workTree: string | undefined,
): string | undefined {
  const setting = unlessOptionalAndMissing(fs, configured, workTree);
  if (setting === undefined) return xdgFile(name);
  const path = expandPath(fs, setting);
  return path ? absolutePath(fs, path, workTree) : undefined;
}

const OPTIONAL = ":(optional)";

/** A path setting's value, without the `:(optional)` that may stand before the path. */
export function withoutOptionalMark(value: string): string {
  return value.startsWith(OPTIONAL) ? value.slice(OPTIONAL.length) : value;
}

/**
 * Returns a path setting's value without its `:(optional)` prefix. Returns undefined if the value has the prefix and
 * the file does not exist: Git then uses the setting's default, and not an earlier value. A relative path starts at
 * `folder`.
 */
export function unlessOptionalAndMissing(
  fs: FileSystem,
  value: string | undefined,
  folder?: string,
): string | undefined {
  if (!value?.startsWith(OPTIONAL)) return value;
  const bare = withoutOptionalMark(value);
  const path = expandPath(fs, bare);
  return path && unlessItFails(() => statusOf(fs, absolutePath(fs, path, folder))) ? bare : undefined;
}

/** Reads an attributes or ignore file. As in Git, a file that cannot be read counts as empty. */
export function readRulesFile(fs: FileSystem, path: string | undefined): string {
  return (path && unlessItFails(() => statusOf(fs, path)?.isFile() && readText(fs, path))) || "";
}

export function userConfigFiles(): string[] {
  const named = environmentVariable("GIT_CONFIG_GLOBAL");
  if (named !== undefined) return [named];
  const home = homeFolder();
  const xdg = xdgFile("config");
  return [...(xdg ? [xdg] : []), ...(home === undefined ? [] : [`${home}/.gitconfig`])];
}

/** Expands a leading `~`, `~user` or `%(prefix)`. Returns undefined if the home folder is not known. */
export function expandPath(fs: FileSystem, path: string, home = homeFolder()): string | undefined {
  if (path.startsWith("%(prefix)/")) return gitPrefix(fs) + path.slice("%(prefix)".length);
  const [, user, rest] = /^~([^/]*)(.*)$/s.exec(path) ?? [];
  if (user === undefined) return path;
  const folder = user === "" ? home : homeOfUser(fs, user);
  return folder === undefined ? undefined : folder + rest;
}

function homeOfUser(fs: FileSystem, user: string): string | undefined {
  const own = unlessItFails(() => userInfo());
  if (own?.username === user) return own.homedir;
  return accountsIn(fs, "passwd").find(([name]) => name === user)?.[5];
}

const QUOTED = String.raw`'((?:[^']|'\\['!]')*)'`;
/** Matches one setting in `GIT_CONFIG_PARAMETERS`: `'key'='value'`, `'key'=` for true, or the older `'key=value'`. */
const PARAMETER = new RegExp(String.raw`${QUOTED}(?:(=)(?:${QUOTED})?)?(?:\s+|$)`, "y");

/**
 * Returns the settings given in the environment: first `GIT_CONFIG_COUNT` with its keys and values, then
 * `GIT_CONFIG_PARAMETERS`, where `git -c` passes its settings on.
 */
export function environmentSettings(): Setting[] {
  const malformed = (variable: string): Error =>
    new GitbaleError("USAGE", `${variable} is missing or is not in the form that Git takes`);
  const required = (variable: string): string => {
    const value = environmentVariable(variable);
    if (value === undefined) throw malformed(variable);
    return value;
  };
  const settings: Setting[] = [];
  const count = process.env.GIT_CONFIG_COUNT ?? "";
  if (!/^\s*\+?\d*$/.test(count)) throw malformed("GIT_CONFIG_COUNT");
  for (let i = 0; i < Number(count); i++)
    settings.push(settingOf(required(`GIT_CONFIG_KEY_${i}`), required(`GIT_CONFIG_VALUE_${i}`)));
  const parameters = environmentVariable("GIT_CONFIG_PARAMETERS") ?? "";
  const unquoted = (text: string): string => text.replace(/'\\(['!])'/g, "$1");
  for (PARAMETER.lastIndex = 0; PARAMETER.lastIndex < parameters.length; ) {
    const [, first, equals, second] = PARAMETER.exec(parameters) ?? [];
    if (first === undefined) throw malformed("GIT_CONFIG_PARAMETERS");
    const [key, value] = equals ? [first, second] : first.split(/=(.*)/s);
    settings.push(settingOf(unquoted(key), value === undefined ? null : unquoted(value)));
  }
  return settings;
}

function settingOf(key: string, value: string | null): Setting {
  return { key: key.replace(/^[^.]*|[^.]*$/g, (part) => part.toLowerCase()), value };
}
