/**
 * Adjusts the restored config files. A setting with a path into the original repository, such as `core.hooksPath`,
 * would make Git work on the original, so such paths are changed to lead into the restored copy.
 */

import { basename, dirname, isAbsolute, join, relative } from "node:path";
import { encodeText } from "../../base/core/byte-text.js";
import { listed, unlessDamaged } from "../../base/core/errors.js";
import { setMode, writeFileDurably } from "../../base/durable/durable.js";
import { linkStatusOf, readText } from "../../base/fs/file-system.js";
import { absolutePath, pathBelow, slashed } from "../../base/fs/paths.js";
import type { Job } from "../../base/jobs/job.js";
import { editConfig, setConfig } from "../../format/config/config-editing.js";
import { type ConfigEntry, parseConfig } from "../../format/config/config-syntax.js";
import { readPlainConfig } from "../../repository/config/config-reader.js";
import { withoutOptionalMark } from "../../repository/config/config-sources.js";
import { Repository } from "../../repository/gitdir/repository.js";
import type { PartState, SourcePaths, State } from "../../store/records/state.js";
import { isInclude } from "../save/files/outside-paths.js";
import { digestOfPath } from "../save/source/origin.js";
import type { Layout } from "./layout.js";

/**
 * Matches the text that may precede a path in a config value. `:` is excluded, as `host:/path` is a path on another
 * machine.
 */
const BEFORE = String.raw`(?<=^|[\s"'=!(<>]|file://)`;
/** What may come after a folder's path, so that `/srv/a` does not match in `/srv/ab`. */
const AFTER = String.raw`(?=$|[\\/\s"';)])`;

/** Matches a config section whose name may be a path, such as `[url "/srv/a"]` or `[includeIf "gitdir:/srv/a"]`. */
const HEADING = /^([ \t]*\[[\w.-]+ +"(?:(?:gitdir|worktree)(?:\/i)?:)?)((?:[^"\\\n]|\\.)*)/gim;

/** The config keys whose values are shell commands. */
const COMMAND = /^(alias|filter|pager)\.|(command|cmd|helper|textconv|driver|editor|pager|fsmonitor)$/;

export class RestoredConfig {
  /** For each config file, the settings whose values may differ from the snapshot's. */
  readonly changed = new Map<string, Set<string>>();
  /**
   * Set if a bare restore puts the Git folder at the path from which it was backed up. The saved `core.worktree` is
   * then still right.
   */
  keepsWorkTree = false;
  readonly #job: Job;
  readonly #layout: Layout;
  readonly #origin: string;
  /**
   * Pairs each folder's original path with its restored path. The longest original path comes first, so that a path is
   * matched with the innermost folder that contains it.
   */
  readonly #moves: [from: string, to: string][] = [];
  readonly #source: SourcePaths | undefined;
  /** The settings whose paths were changed, for `warn`. */
  readonly #moved = new Set<string>();

  /** `origin` is the manifest's `source`: a digest of the path of the original Git folder. */
  constructor(job: Job, layout: Layout, { parts }: State, origin: string) {
    this.#job = job;
    this.#layout = layout;
    this.#origin = origin;
    this.#source = parts[0].source ?? this.#findSourceInConfig(parts);
    for (const part of parts) {
      const source = part.path ? part.source : this.#source;
      if (source) this.#moves.push([source.gitDir, layout.finalPathOf(layout.gitDirOf(part))]);
      if (source?.workTree && part.workTree !== null)
        this.#moves.push([source.workTree, layout.finalPathOf(join(layout.root, part.workTree))]);
    }
    for (const tree of layout.workTrees) {
      const top = layout.topOf(tree);
      if (tree.source && top) this.#moves.push([tree.source, layout.finalPathOf(top)]);
    }
    this.#moves.sort(([a], [b]) => b.length - a.length);
  }

  /**
   * Finds the original repository's paths for a snapshot from an early gitbale release, which recorded only a digest of
   * the Git folder's path. Each path in the config, and each folder above that path, is hashed and compared with the
   * digest.
   */
  #findSourceInConfig(parts: PartState[]): SourcePaths | undefined {
    const files = parts.map((part) => join(this.#layout.gitDirOf(part), "config"));
    for (const { value } of readPlainConfig(this.#job.fs, files).entries) {
      for (let path = value ?? ""; isAbsolute(path) && path !== dirname(path); path = dirname(path)) {
        const gitDir = [path, join(path, ".git")].find((each) => digestOfPath(each) === this.#origin);
        if (gitDir)
          return { gitDir, workTree: basename(gitDir) === ".git" ? dirname(gitDir) : null, aliases: [] };
      }
    }
    return undefined;
  }

  /**
   * Adjusts the config files of the main repository or a submodule. `workTree` is given for a submodule that needs
   * `core.worktree` to find its files.
   */
  adjustPart(part: PartState, workTree: string | undefined): void {
    const gitDir = this.#layout.gitDirOf(part);
    if (!part.path) this.#checkOldWorkTree(gitDir);
    const place = {
      "core.bare": String(!part.path && this.#layout.isBare),
      "core.worktree": workTree ? slashed(relative(gitDir, workTree)) : null,
    };
    const { config, localConfig } = new Repository(this.#job, { gitDir, commonDir: gitDir });
    const storage = localConfig.get("lfs.storage");
    if (storage && storage !== "lfs")
      this.#job.findings.add(
        "restored-differently",
        "lfs.storage",
        `lfs.storage was ${storage}; the copy has its LFS files in its own Git folder`,
      );
    // If `core.bare` and `core.worktree` were saved in `config.worktree`, they stay in that file. In `config`, they
    // would apply to linked work trees too.
    const ownFile = join(gitDir, "config.worktree");
    const saved = readPlainConfig(
      this.#job.fs,
      localConfig.isOn("extensions.worktreeconfig") ? [ownFile] : [],
    );
    const shared: Record<string, string | null> = {};
    const own: Record<string, string | null> = {};
    for (const [key, value] of this.keepsWorkTree ? [] : Object.entries(place)) {
      const wasOwn = saved.get(key) !== undefined;
      own[key] = wasOwn ? value : null;
      shared[key] = wasOwn ? null : value;
    }
    const seen = new Set<string>();
    this.#adjust(part, join(gitDir, "config"), { ...shared, "lfs.storage": null }, seen);
    this.#adjust(part, ownFile, { ...own, "lfs.storage": null }, seen);
    // If an included file or the user's config still sets `lfs.storage`, override it: the LFS files were restored into
    // the repository's own Git folder.
    if (
      config.get("lfs.storage") &&
      new Repository(this.#job, { gitDir, commonDir: gitDir }).config.get("lfs.storage")
    )
      this.#adjust(part, join(gitDir, "config"), { "lfs.storage": "lfs" });
  }

  /** Adjusts the `config.worktree` of a linked work tree. */
  adjustLinked(part: PartState, gitDir: string): void {
    this.#adjust(part, join(gitDir, "config.worktree"), {
      "core.bare": null,
      "core.worktree": null,
      "lfs.storage": null,
    });
  }

  /** Reports the settings whose paths were changed. Call it once, after all config files are adjusted. */
  warn(): void {
    if (this.#moved.size > 0)
      this.#job.findings.add(
        "restored-differently",
        "config",
        `these settings named the source's place, and now name the copy's:${listed([...this.#moved])}`,
      );
  }

  /**
   * If the original repository had `core.worktree`, decides whether the restored copy keeps the setting, and tells the
   * user.
   */
  #checkOldWorkTree(gitDir: string): void {
    const layout = this.#layout;
    const files = ["config", "config.worktree"].map((name) => join(gitDir, name));
    const configured = readPlainConfig(this.#job.fs, files).get("core.worktree");
    if (!configured) return;
    const former = this.#source?.workTree ?? configured;
    this.keepsWorkTree = layout.isBare && digestOfPath(layout.finalPathOf(gitDir)) === this.#origin;
    if (this.keepsWorkTree) {
      this.#moves.length = 0;
      this.#job.findings.add(
        "needs-attention",
        "core.worktree",
        `core.worktree is ${former} again. No file was written there; to see what differs`,
        { remedy: ["git", "--git-dir", layout.finalPathOf(gitDir), "status"] },
      );
    } else if (digestOfPath(join(former, ".git")) !== this.#origin) {
      const files = layout.isBare ? "is bare" : `has its files in ${layout.finalPathOf(layout.root)}`;
      this.#job.findings.add(
        "restored-differently",
        "core.worktree",
        `core.worktree was ${former}, and the copy ${files}. ` +
          `To use that work tree again, restore with --bare into ${this.#source?.gitDir ?? "the Git folder's old place"}`,
      );
    }
  }

  /**
   * Sets `settings` in one config file, where `null` removes a setting. Then changes paths into the original repository
   * so that they lead into the restored copy. Included config files get the same change if they lie in the Git folder.
   */
  #adjust(
    part: PartState,
    file: string,
    settings: Partial<Record<string, string | null>>,
    seen = new Set<string>(),
  ): void {
    const { fs } = this.#job;
    const status = linkStatusOf(fs, file);
    if (!status?.isFile() || seen.has(file) || pathBelow(this.#layout.gitDir, file) === undefined) return;
    seen.add(file);
    const original = readText(fs, file) as string;
    const changed = new Set([...(this.changed.get(file) ?? []), ...Object.keys(settings)]);
    let text = original;
    for (const [key, value] of Object.entries(settings)) text = setConfig(text, file, key, value ?? null);
    const move = ({ key, value }: ConfigEntry): string | undefined => {
      if (!value || key in settings) return undefined;
      const bare = withoutOptionalMark(value);
      const real = part.source?.aliases.find((alias) => alias.value === bare)?.path ?? bare;
      const moved = this.#withNewPaths(real, COMMAND.test(key));
      if (moved === real) return undefined;
      changed.add(key);
      this.#moved.add(part.path ? `${key} of ${part.path}` : key);
      return value.slice(0, -bare.length) + moved;
    };
    text = editConfig(text, file, move);
    const entries = parseConfig(text, file);
    text = text.replace(HEADING, (whole, start, escaped: string) => {
      const path = escaped.replace(/\\(.)/g, "$1");
      const moved = this.#withNewPaths(path);
      return moved === path ? whole : start + moved.replace(/["\\]/g, "\\$&");
    });
    for (const [i, { key }] of parseConfig(text, file).entries()) {
      if (key === entries[i].key) continue;
      changed.add(key).add(entries[i].key);
      this.#moved.add(key);
    }
    this.changed.set(file, changed);
    if (text !== original) {
      writeFileDurably(fs, file, encodeText(text), 0o600);
      setMode(fs, file, status.mode & 0o777);
    }
    const home = this.#layout.finalPathOf(this.#layout.root);
    for (const { key, value } of parseConfig(text, file)) {
      if (!value || !isInclude(key)) continue;
      const below = isAbsolute(value) ? pathBelow(home, value) : undefined;
      const included =
        below === undefined ? absolutePath(fs, value, dirname(file)) : join(this.#layout.root, below);
      // A syntax error in an included file is ignored here. Git reads the file only while the include's condition
      // holds, and reports the error then.
      unlessDamaged(() => this.#adjust(part, included, { "lfs.storage": null }, seen));
    }
  }

  /**
   * Replaces each of the original repository's paths in `value` with the matching path of the restored copy. In a shell
   * command, an unquoted new path is escaped.
   */
  #withNewPaths(value: string, isCommand = false): string {
    const moves = this.#moves.filter(([from]) => from !== dirname(from));
    if (moves.length === 0 || !/[\\/]/.test(value)) return value;
    const patternOf = (path: string): string => path.replace(/[^\w/]/g, "\\$&").replaceAll("/", "[\\\\/]");
    const spellings = moves.map(([from]) => `(${patternOf(slashed(from))})`);
    return value.replace(new RegExp(`${BEFORE}(?:${spellings.join("|")})${AFTER}`, "g"), (old, ...groups) => {
      const [from, to] = moves[groups.findIndex((group) => group !== undefined)];
      if (from === to) return old;
      const isQuoted = (value.slice(0, groups[moves.length]).match(/["']/g)?.length ?? 0) % 2 === 1;
      return isCommand && !isQuoted ? slashed(to).replace(/[\s"'\\$&;|<>()#*?`[{]/g, "\\$&") : slashed(to);
    });
  }
}
