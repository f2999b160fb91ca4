/** Settings that name the source's place would make Git work there, so a restore points them at the copy. */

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

/** What may come before a path in a config value. The `:` of `host:/path` may not, as that path is on another machine. */
const BEFORE = String.raw`(?<=^|[\s"'=!(<>]|file://)`;
/** What may come after a folder's path, so that `/srv/a` does not match in `/srv/ab`. */
const AFTER = String.raw`(?=$|[\\/\s"';)])`;

/** A section whose name may be a path, such as `[url "/srv/a"]` or `[includeIf "gitdir:/srv/a"]`. */
const HEADING = /^([ \t]*\[[\w.-]+ +"(?:(?:gitdir|worktree)(?:\/i)?:)?)((?:[^"\\\n]|\\.)*)/gim;

/** Settings that a shell runs. */
const COMMAND = /^(alias|filter|pager)\.|(command|cmd|helper|textconv|driver|editor|pager|fsmonitor)$/;

export class RestoredConfig {
  /** For each config file, the keys that may differ from the saved ones. */
  readonly changed = new Map<string, Set<string>>();
  /** Whether a Git folder has come back to its old place, and goes on using the work tree that it had. */
  keepsWorkTree = false;
  readonly #job: Job;
  readonly #layout: Layout;
  readonly #origin: string;
  /** The new places by the old, longest first. */
  readonly #moves: [from: string, to: string][] = [];
  readonly #source: SourcePaths | undefined;
  readonly #moved = new Set<string>();

  /** `origin` is the manifest's `source`. */
  constructor(job: Job, layout: Layout, { parts }: State, origin: string) {
    this.#job = job;
    this.#layout = layout;
    this.#origin = origin;
    this.#source = parts[0].source ?? this.#recognise(parts);
    for (const part of parts) {
      const source = part.path ? part.source : this.#source;
      if (source) this.#moves.push([source.gitDir, layout.final(layout.gitDirOf(part))]);
      if (source?.workTree && part.workTree !== null)
        this.#moves.push([source.workTree, layout.final(join(layout.root, part.workTree))]);
    }
    for (const tree of layout.workTrees) {
      const top = layout.topOf(tree);
      if (tree.source && top) this.#moves.push([tree.source, layout.final(top)]);
    }
    this.#moves.sort(([a], [b]) => b.length - a.length);
  }

  /** An early release recorded only a digest of the source's path. That still tells it among the paths in the config. */
  #recognise(parts: PartState[]): SourcePaths | undefined {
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

  /** `workTree` is given for a submodule that needs it in its config. */
  adjustPart(part: PartState, workTree: string | undefined): void {
    const gitDir = this.#layout.gitDirOf(part);
    if (!part.path) this.#lookAtWorkTree(gitDir);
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
    // Each stays in the file that had it. In the shared one, it would hold for linked work trees too.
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
    // Its LFS files are in its own folder now, whatever an include or the user's config says.
    if (
      config.get("lfs.storage") &&
      new Repository(this.#job, { gitDir, commonDir: gitDir }).config.get("lfs.storage")
    )
      this.#adjust(part, join(gitDir, "config"), { "lfs.storage": "lfs" });
  }

  /** Adjusts the config that a linked work tree has to itself. */
  adjustLinked(part: PartState, gitDir: string): void {
    this.#adjust(part, join(gitDir, "config.worktree"), {
      "core.bare": null,
      "core.worktree": null,
      "lfs.storage": null,
    });
  }

  warn(): void {
    if (this.#moved.size > 0)
      this.#job.findings.add(
        "restored-differently",
        "config",
        `these settings named the source's place, and now name the copy's:${listed([...this.#moved])}`,
      );
  }

  #lookAtWorkTree(gitDir: string): void {
    const layout = this.#layout;
    const files = ["config", "config.worktree"].map((name) => join(gitDir, name));
    const configured = readPlainConfig(this.#job.fs, files).get("core.worktree");
    if (!configured) return;
    const former = this.#source?.workTree ?? configured;
    this.keepsWorkTree = layout.isBare && digestOfPath(layout.final(gitDir)) === this.#origin;
    if (this.keepsWorkTree) {
      this.#moves.length = 0;
      this.#job.findings.add(
        "needs-attention",
        "core.worktree",
        `core.worktree is ${former} again. No file was written there; to see what differs`,
        { remedy: ["git", "--git-dir", layout.final(gitDir), "status"] },
      );
    } else if (digestOfPath(join(former, ".git")) !== this.#origin) {
      const files = layout.isBare ? "is bare" : `has its files in ${layout.final(layout.root)}`;
      this.#job.findings.add(
        "restored-differently",
        "core.worktree",
        `core.worktree was ${former}, and the copy ${files}. ` +
          `To use that work tree again, restore with --bare into ${this.#source?.gitDir ?? "the Git folder's old place"}`,
      );
    }
  }

  /** Sets or removes `settings` in one file, and moves the paths in it and in what it includes. */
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
      const moved = this.#withNewPlaces(real, COMMAND.test(key));
      if (moved === real) return undefined;
      changed.add(key);
      this.#moved.add(part.path ? `${key} of ${part.path}` : key);
      return value.slice(0, -bare.length) + moved;
    };
    text = editConfig(text, file, move);
    const entries = parseConfig(text, file);
    text = text.replace(HEADING, (whole, start, escaped: string) => {
      const path = escaped.replace(/\\(.)/g, "$1");
      const moved = this.#withNewPlaces(path);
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
    const home = this.#layout.final(this.#layout.root);
    for (const { key, value } of parseConfig(text, file)) {
      if (!value || !isInclude(key)) continue;
      const below = isAbsolute(value) ? pathBelow(home, value) : undefined;
      const included =
        below === undefined ? absolutePath(fs, value, dirname(file)) : join(this.#layout.root, below);
      // One that is not config counts only while its condition holds, and Git then says so.
      unlessDamaged(() => this.#adjust(part, included, { "lfs.storage": null }, seen));
    }
  }

  #withNewPlaces(value: string, isCommand = false): string {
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
