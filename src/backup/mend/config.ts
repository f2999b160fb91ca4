/** A damaged config comes back from a snapshot. Until then, and failing that, the files show what it must have said. */

import { basename, join } from "node:path";
import type { HashName } from "../../base/bytes/hash.js";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { unlessDamaged } from "../../base/core/errors.js";
import { type FileSystem, listFolder, readFile, statusOf } from "../../base/fs/file-system.js";
import type { Job } from "../../base/jobs/job.js";
import { Config } from "../../format/config/config.js";
import { editConfig } from "../../format/config/config-editing.js";
import { parseConfig } from "../../format/config/config-syntax.js";
import { refusedSettings } from "../../format/config/refused-settings.js";
import type { RepositoryPaths } from "../../repository/gitdir/discovery.js";
import type { Copies } from "./refs/saved-refs.js";
import type { Backups } from "./shared/backups.js";
import type { Repairs } from "./shared/repairs.js";

export class ConfigRepair {
  readonly #job: Job;
  readonly #paths: RepositoryPaths;
  readonly #backups: Backups;
  readonly #seen = new Map<string, Buffer | undefined>();
  /** The config, if it needs only to lose some settings. */
  readonly #trimmed: { seen?: Buffer; content: Buffer; keys: string[] } | undefined;
  readonly #usesReftable: boolean;
  #hash: HashName | undefined;

  constructor(job: Job, paths: RepositoryPaths, backups: Backups) {
    const { fs } = job;
    const { commonDir } = paths;
    this.#job = job;
    this.#paths = paths;
    this.#backups = backups;
    this.#hash = hashOfObjects(fs, join(commonDir, "objects"));
    this.#usesReftable =
      listFolder(fs, join(commonDir, "reftable")).length > 0 &&
      !statusOf(fs, join(commonDir, "refs", "heads"))?.isDirectory();
    const [config, own] = ["config", "config.worktree"].map((name) => readFile(fs, join(commonDir, name)));
    const trimmed = withoutRefused(config);
    if (trimmed && this.#fits(trimmed.content)) this.#trimmed = { ...trimmed, seen: config };
    else if (!this.#fits(config)) this.#seen.set("config", config);
    if (own && !parsed(own)) this.#seen.set("config.worktree", own);
  }

  /** The paths with which the repository can be opened as it is. */
  async usablePaths(): Promise<RepositoryPaths> {
    const config = readFile(this.#job.fs, join(this.#paths.commonDir, "config"));
    if (config && !this.#seen.has("config") && (await this.#isCutInMidLine(config)))
      this.#seen.set("config", config);
    const paths = { ...this.#paths, skipsOwnConfig: this.#seen.has("config.worktree") };
    if (!this.#seen.has("config")) return paths;
    this.#hash ??= (await this.#backups.copies().next()).value?.hash;
    const file = this.#job.scratch.createFile();
    file.write(this.#minimal());
    file.close();
    return { ...paths, configFile: file.path };
  }

  async plan(copies: Copies, repairs: Repairs): Promise<void> {
    if (this.#trimmed) {
      const { seen, content, keys } = this.#trimmed;
      const path = join(this.#paths.commonDir, "config");
      const problem = `Git refuses its value of ${keys.join(", ")}`;
      repairs.replace({ path, seen, content }, "its other settings were kept", problem);
      for (const key of keys)
        this.#job.findings.add(
          "needs-attention",
          key,
          `${key} is no longer set, as Git refuses the value that it had`,
        );
    }
    for (const [name, seen] of this.#seen) {
      const path = join(this.#paths.commonDir, name);
      const saved = await this.#savedVersionOf(name, copies);
      const content = saved?.bytes ?? (name === "config" ? this.#minimal() : undefined);
      const remedy = saved ? `taken from ${saved.label}` : content ? "made anew" : "set aside";
      repairs.replace({ path, seen, content, mode: saved?.mode }, remedy);
      this.#job.findings.add(
        "needs-attention",
        name,
        saved
          ? `${name} lacks the changes since ${saved.label}, and any password or token that the backup left out`
          : `no backup has ${name}, so its remotes and other settings are lost`,
      );
    }
  }

  async #isCutInMidLine(bytes: Buffer): Promise<boolean> {
    if (bytes.at(-1) === 10) return false;
    for await (const { readFiles, label } of this.#backups.copies()) {
      const saved =
        readFiles && (await this.#backups.unlessDamaged(label, readFiles()))?.configs.get("config")?.bytes;
      if (saved)
        return (
          saved.subarray(0, bytes.length).equals(bytes) &&
          /^[^\r\n]/.test(String(saved.subarray(bytes.length)))
        );
    }
    return false;
  }

  /** A snapshot from after the damage has the damaged file. */
  async #savedVersionOf(
    name: string,
    copies: Copies,
  ): Promise<{ bytes: Buffer; mode: number; label: string } | undefined> {
    for await (const { readFiles, label, isFromSamePath } of copies()) {
      const file = readFiles && (await this.#backups.unlessDamaged(label, readFiles()))?.configs.get(name);
      if (!file || !(name === "config" ? this.#fits(file.bytes) : parsed(file.bytes))) continue;
      if (this.#seen.get(name)?.equals(file.bytes)) continue;
      return {
        ...file,
        label,
        bytes: isFromSamePath || name !== "config" ? file.bytes : this.#forThisPlace(file.bytes),
      };
    }
    return undefined;
  }

  /** Another clone's config must not lead Git to that clone's files. */
  #forThisPlace(bytes: Buffer): Buffer {
    const edits: Record<string, string | null> = { "core.bare": String(this.#isBare), "core.worktree": null };
    return encodeText(editConfig(decodeText(bytes), "config", ({ key }) => edits[key]));
  }

  /** A file that is cut short at a line's end still parses, but may have lost what the repository's format is. */
  #fits(bytes: Buffer | undefined): boolean {
    const config = bytes && parsed(bytes);
    if (!config?.entries.length || bytes?.includes(0) || refusedSettings(config.entries).length > 0)
      return false;
    const hash = config.get("extensions.objectformat") ?? "sha1";
    const lacksHash = this.#hash === "sha256" && hash === "sha1";
    const hasOtherHash = this.#seen.has("config") && this.#hash !== undefined && this.#hash !== hash;
    const saysReftable = config.get("extensions.refstorage")?.startsWith("reftable") === true;
    const hasOtherRefs = this.#seen.has("config")
      ? saysReftable !== this.#usesReftable
      : this.#usesReftable && !saysReftable;
    return !lacksHash && !hasOtherHash && !hasOtherRefs;
  }

  get #isBare(): boolean {
    const { commonDir, workTree } = this.#paths;
    return !workTree && basename(commonDir) !== ".git" && !statusOf(this.#job.fs, join(commonDir, "index"));
  }

  #minimal(): Buffer {
    const extensions = [
      ...(this.#hash === "sha256" ? ["\tobjectformat = sha256\n"] : []),
      ...(this.#usesReftable ? ["\trefstorage = reftable\n"] : []),
    ].join("");
    const core = `\trepositoryformatversion = ${extensions ? 1 : 0}\n\tfilemode = ${process.platform !== "win32"}\n\tbare = ${this.#isBare}\n`;
    return Buffer.from(`[core]\n${core}${extensions && `[extensions]\n${extensions}`}`);
  }
}

/** The settings that say what a repository is. No sound config can be made by leaving one of them out. */
const FORMAT_KEYS = /^(core\.(repositoryformatversion|bare)$|extensions\.)/;

/** A config that is whole but for values which Git refuses, without those. Its other settings may be newer than any backup. */
function withoutRefused(bytes: Buffer | undefined): { content: Buffer; keys: string[] } | undefined {
  const refused = bytes?.at(-1) === 10 ? refusedSettings(parsed(bytes)?.entries ?? []) : [];
  const keys = [...new Set(refused.map(({ key }) => key))];
  if (!bytes || keys.length === 0 || keys.some((key) => FORMAT_KEYS.test(key))) return undefined;
  const text = editConfig(decodeText(bytes), "config", (entry) =>
    refused.some(({ key, value }) => key === entry.key && value === entry.value) ? null : undefined,
  );
  return { content: encodeText(text), keys };
}

function parsed(bytes: Buffer): Config | undefined {
  return unlessDamaged(() => new Config(parseConfig(decodeText(bytes), "config")));
}

/** By the length of the names of its packs and loose objects. */
function hashOfObjects(fs: FileSystem, objects: string): HashName | undefined {
  for (const folder of listFolder(fs, objects).filter((name) => /^([0-9a-f]{2}|pack)$/.test(name))) {
    for (const name of listFolder(fs, join(objects, folder))) {
      const digits =
        folder === "pack" ? /^pack-([0-9a-f]+)\./.exec(name)?.[1] : /^[0-9a-f]+$/.exec(folder + name)?.[0];
      if (digits?.length === 40 || digits?.length === 64) return digits.length === 40 ? "sha1" : "sha256";
    }
  }
  return undefined;
}
