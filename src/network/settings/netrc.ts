import { readText, unlessItFails } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { homeFolder } from "../../repository/config/config-sources.js";

interface NetrcEntry {
  /** The host that this entry is for. Absent in the `default` entry. */
  machine?: string;
  login?: string;
  password?: string;
}

const MACRO = /^[ \t]*macdef\s[\s\S]*?(\n\s*\n|$(?![\s\S]))/gm;
const WORD = /"((?:[^"\\]|\\.)*)"|\S+/g;

function parseNetrc(text: string): NetrcEntry[] {
  const entries: NetrcEntry[] = [];
  let key: string | undefined;
  for (const line of text.replace(MACRO, "").split(/\r\n?|\n/))
    for (const [word, quoted] of line.matchAll(WORD)) {
      // `#` starts a comment only where a keyword is expected, since a password may start with `#`.
      if (key === undefined && word.startsWith("#")) break;
      const value = quoted?.replace(/\\(.)/g, "$1") ?? word;
      if (key === "machine") entries.push({ machine: value.toLowerCase() });
      else if (key === "login" || key === "password") Object.assign(entries.at(-1) ?? {}, { [key]: value });
      else if (key === undefined && word === "default") entries.push({});
      key = key === undefined && /^(machine|login|password|account)$/.test(word) ? word : undefined;
    }
  return entries;
}

/** The first `.netrc` entry that has a password for `host`, and for `user` if a user is given. */
export function netrcEntryFor(
  job: Job,
  host: string,
  user: string | undefined,
  mayUseDefault: boolean,
): { username: string; password: string } | undefined {
  const home = homeFolder();
  const paths = [job.setting("NETRC"), ...(home ? [`${home}/.netrc`, `${home}/_netrc`] : [])];
  const text = paths.map((path) => path && unlessItFails(() => readText(job.fs, path))).find(Boolean) ?? "";
  const entry = parseNetrc(text).find(
    ({ machine, login = user, password }) =>
      (machine === undefined ? mayUseDefault : machine === host) &&
      password !== undefined &&
      (user === undefined || login === user),
  );
  return entry && { username: entry.login ?? user ?? "", password: entry.password as string };
}
