/**
 * Reads Git's per-URL settings, such as `http.https://example.com/team.proxy`, which apply only at or below the URL in
 * their key.
 */
import { devNull } from "node:os";
import type { Job } from "../../base/jobs/job.js";
import { Config } from "../../format/config/config.js";
import { readConfig } from "../../repository/config/config-reader.js";

/**
 * Reads Git's system and global config, and the config in the environment. The config of a repository around the
 * current folder is not read.
 */
export function readUserConfig(job: Job): Config {
  const { all, unread } = readConfig({ fs: job.fs, files: [], gitDir: devNull, branch: () => undefined });
  for (const problem of unread)
    job.findings.add("unread-config", "config", `some of Git's settings were not read: ${problem}`);
  return all;
}

/**
 * Scores how well the URL `pattern` from a config key matches `url`, with 0 for no match. A longer host scores higher.
 * Ties go to the longer path, and then to the pattern with a user name.
 */
function specificityOf(pattern: string, url: URL, user: string | undefined): number {
  if (!URL.canParse(pattern)) return 0;
  const { protocol, hostname, port, pathname, username } = new URL(pattern);
  const [labels, wanted] = [decodeURIComponent(hostname).split("."), url.hostname.split(".")];
  const path = pathname.replace(/\/$/, "");
  const fits =
    protocol === url.protocol &&
    port === url.port &&
    labels.length === wanted.length &&
    labels.every((label, i) => label === "*" || label === wanted[i]) &&
    `${url.pathname}/`.startsWith(`${path}/`) &&
    (username === "" || username === encodeURIComponent(user ?? ""));
  return fits ? hostname.length * 2 ** 32 + path.length * 2 + Number(username !== "") : 0;
}

export interface UrlSettings {
  /**
   * Every setting that applies to the URL. Each key is reduced to its last component, such as `proxy` for
   * `http.URL.proxy`.
   */
  all: Config;
  /** Only the settings whose keys name a URL. */
  scoped: Config;
}

/**
 * The settings of a section that apply to a URL. For `http` the most specific match wins, and for `credential` all
 * matches count, in their order.
 */
export function settingsFor(
  config: Config,
  section: "http" | "credential",
  url: URL,
  user?: string,
): UrlSettings {
  const closest = new Map<string, number>();
  const settings = config.entries.flatMap(({ key, value }) => {
    if (!key.startsWith(`${section}.`)) return [];
    const name = key.slice(key.lastIndexOf(".") + 1);
    const pattern = key.slice(section.length + 1, Math.max(section.length + 1, key.lastIndexOf(".")));
    const whole =
      section === "credential" && !pattern.includes("://") ? `${url.protocol}//${pattern}` : pattern;
    const fit = pattern === "" ? 1 : specificityOf(whole, url, user);
    if (fit === 0 || (section === "http" && fit < (closest.get(name) ?? 0))) return [];
    closest.set(name, fit);
    return [{ key: name, value, isScoped: pattern !== "" }];
  });
  return { all: new Config(settings), scoped: new Config(settings.filter(({ isScoped }) => isScoped)) };
}

/** The values of a multi-valued setting. As in Git, an empty value discards the values before it. */
export function listOf({ entries }: Config, name: string): string[] {
  const values = entries.filter(({ key }) => key === name).map(({ value }) => value ?? "");
  return values.slice(values.lastIndexOf("") + 1);
}
