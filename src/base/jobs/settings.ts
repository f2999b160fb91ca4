/**
 * A job's settings are a copy of the environment variables, which its child jobs and its tasks on worker threads
 * inherit. Two jobs in one process can therefore use different forge tokens, proxies or S3 credentials.
 *
 * Code that reaches a server, starts a program for a server, or picks the cache or state folder reads `job.setting`.
 * What belongs to the whole process is still read from `process.env`: the terminal, colours, time zone, pager and
 * editor, the home folder, the variables by which Git finds a repository and its config, and the size limits.
 */
import { environmentVariable } from "../fs/invocation.js";

/**
 * Values by variable name. The code that uses a value also checks it. Settings hold secrets, so they must never be
 * stored or queued.
 */
export type Settings = Readonly<Record<string, string | undefined>>;

export function settingsFromEnvironment(): Settings {
  return Object.fromEntries(Object.keys(process.env).map((name) => [name, environmentVariable(name)]));
}

/**
 * Looks up a variable, ignoring case on Windows. The settings keep each name's own spelling for the programs that
 * inherit them.
 */
export function settingIn(settings: Settings, name: string): string | undefined {
  if (process.platform !== "win32") return settings[name];
  return Object.entries(settings).find(([key]) => key.toUpperCase() === name.toUpperCase())?.[1];
}

/** Frozen settings without the variable `name`. Settings that are frozen already and lack the variable are not copied. */
export function withoutSetting(settings: Settings, name: string): Settings {
  if (Object.isFrozen(settings) && settingIn(settings, name) === undefined) return settings;
  return Object.freeze(
    Object.fromEntries(Object.entries(settings).filter(([key]) => key.toUpperCase() !== name)),
  );
}
