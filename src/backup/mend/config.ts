/**
 * Replaces a damaged config with a snapshot's config. A minimal config, inferred from the files in the Git folder,
 * serves to open the repository during the mend. It also becomes the replacement if no snapshot has a config.
 */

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
import type { MendContext } from "./refs/ref-repair.js";
import type { Backups } from "./shared/backups.js";
import type { SavedConfig, SavedCopy } from "./shared/saved-copy.js";

/** What the files of a Git folder show about the repository's format, whatever its config says. */
interface Format {
  hash: HashName | undefined;
  usesReftable: boolean;
}

export interface ConfigDamage {
  /** Paths with which the repository can be opened. A minimal config in a scratch file stands in for a damaged one. */
  usablePaths: RepositoryPaths;
  format: Format;
  /** The content of `config` and `config.worktree`, by name, for each file that has to be replaced. */
  damaged: Map<string, Buffer | undefined>;
  /** Set if `config` can be repaired just by removing the settings whose values Git refuses. */
  trimmed: { seen?: Buffer; content: Buffer; keys: string[] } | undefined;
}

export async function examineConfig(
  job: Job,
  paths: RepositoryPaths,
  backups: Backups,
): Promise<ConfigDamage> {
  const { fs } = job;
  const { commonDir } = paths;
  const format = {
    hash: hashOfObjects(fs, join(commonDir, "objects")),
    usesReftable:
      listFolder(fs, join(commonDir, "reftable")).length > 0 &&
      !statusOf(fs, join(commonDir, "refs", "heads"))?.isDirectory(),
  };
  const [config, own] = ["config", "config.worktree"].map((name) => readFile(fs, join(commonDir, name)));
  const rest = withoutRefused(config);
  const trimmed = rest && isUsable(rest.content, format) ? { ...rest, seen: config } : undefined;
  const damaged = new Map<string, Buffer | undefined>();
  if (!trimmed && !isUsable(config, format)) damaged.set("config", config);
  if (own && !parsed(own)) damaged.set("config.worktree", own);
  if (config && !damaged.has("config") && (await isCutInMidLine(config, backups)))
    damaged.set("config", config);
  const usablePaths = { ...paths, skipsOwnConfig: damaged.has("config.worktree") };
  if (!damaged.has("config")) return { usablePaths, format, damaged, trimmed };
  format.hash ??= (await backups.copies().next()).value?.hash;
  const file = job.scratch.createFile();
  file.write(minimalConfig(format, looksBare(fs, paths)));
  file.close();
  return { usablePaths: { ...usablePaths, configFile: file.path }, format, damaged, trimmed };
}

export async function planConfig(
  { pool: { job }, repairs, copies }: MendContext,
  backups: Backups,
  { usablePaths: paths, format, damaged, trimmed }: ConfigDamage,
): Promise<void> {
  if (trimmed) {
    const { seen, content, keys } = trimmed;
    const problem = `Git refuses its value of ${keys.join(", ")}`;
    repairs.replace(
      { path: join(paths.commonDir, "config"), seen, content },
      "its other settings were kept",
      problem,
    );
    for (const key of keys)
      job.findings.add(
        "needs-attention",
        key,
        `${key} is no longer set, as Git refuses the value that it had`,
      );
  }
  for (const [name, seen] of damaged) {
    const isMain = name === "config";
    let saved: (SavedConfig & { label: string }) | undefined;
    for await (const copy of copies()) {
      const file = await savedConfigOf(backups, copy, name);
      // A snapshot that was taken after the damage has the damaged file, so the next older snapshot is tried.
      if (
        !file ||
        !(isMain ? isUsable(file.bytes, format, true) : parsed(file.bytes)) ||
        seen?.equals(file.bytes)
      )
        continue;
      const bytes =
        isMain && !copy.isFromSamePath ? forThisClone(file.bytes, looksBare(job.fs, paths)) : file.bytes;
      saved = { bytes, mode: file.mode, label: copy.label };
      break;
    }
    const content = saved?.bytes ?? (isMain ? minimalConfig(format, looksBare(job.fs, paths)) : undefined);
    const remedy = saved ? `taken from ${saved.label}` : content ? "made anew" : "set aside";
    repairs.replace({ path: join(paths.commonDir, name), seen, content, mode: saved?.mode }, remedy);
    job.findings.add(
      "needs-attention",
      name,
      saved
        ? `${name} lacks the changes since ${saved.label}, and any password or token that the backup left out`
        : `no backup has ${name}, so its remotes and other settings are lost`,
    );
  }
}

async function savedConfigOf(
  backups: Backups,
  { readFiles, label }: SavedCopy,
  name: string,
): Promise<SavedConfig | undefined> {
  return readFiles && (await backups.unlessDamaged(label, readFiles()))?.configs.get(name);
}

/** Whether `bytes` equal the start of the newest backup's config, and break off in the middle of a line. */
async function isCutInMidLine(bytes: Buffer, backups: Backups): Promise<boolean> {
  if (bytes.at(-1) === 10) return false;
  for await (const copy of backups.copies()) {
    const saved = (await savedConfigOf(backups, copy, "config"))?.bytes;
    if (saved)
      return (
        saved.subarray(0, bytes.length).equals(bytes) && /^[^\r\n]/.test(String(saved.subarray(bytes.length)))
      );
  }
  return false;
}

/** Adapts a config that was saved from another clone, so that Git does not use that clone's work tree. */
function forThisClone(bytes: Buffer, isBare: boolean): Buffer {
  const edits: Record<string, string | null> = { "core.bare": String(isBare), "core.worktree": null };
  return encodeText(editConfig(decodeText(bytes), "config", ({ key }) => edits[key]));
}

/**
 * Whether Git accepts a config, and the config agrees with the repository's format. A config that is cut short at the
 * end of a line still parses, but may have lost its `extensions`. A config from a backup must name exactly the hash and
 * the ref format that the repository uses.
 */
function isUsable(bytes: Buffer | undefined, { hash, usesReftable }: Format, isFromBackup = false): boolean {
  const config = bytes && parsed(bytes);
  if (!config?.entries.length || bytes?.includes(0) || refusedSettings(config.entries).length > 0)
    return false;
  const namedHash = config.get("extensions.objectformat") ?? "sha1";
  const namesReftable = config.get("extensions.refstorage")?.startsWith("reftable") === true;
  if (isFromBackup) return namedHash === (hash ?? namedHash) && namesReftable === usesReftable;
  return !(hash === "sha256" && namedHash === "sha1") && (namesReftable || !usesReftable);
}

function looksBare(fs: FileSystem, { commonDir, workTree }: RepositoryPaths): boolean {
  return !workTree && basename(commonDir) !== ".git" && !statusOf(fs, join(commonDir, "index"));
}

function minimalConfig({ hash, usesReftable }: Format, isBare: boolean): Buffer {
  const extensions =
    (hash === "sha256" ? "\tobjectformat = sha256\n" : "") +
    (usesReftable ? "\trefstorage = reftable\n" : "");
  const core = `\trepositoryformatversion = ${extensions ? 1 : 0}\n\tfilemode = ${process.platform !== "win32"}\n\tbare = ${isBare}\n`;
  return Buffer.from(`[core]\n${core}${extensions && `[extensions]\n${extensions}`}`);
}

/**
 * The settings that describe a repository's format. If Git refuses such a setting, the config cannot be repaired by
 * removing the setting.
 */
const FORMAT_KEYS = /^(core\.(repositoryformatversion|bare)$|extensions\.)/;

/**
 * If a config is complete but has values that Git refuses, returns it without those settings. The result is preferred
 * to a backup's config, which may be out of date.
 */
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

/** Tells a repository's hash from the length of the object ids in the names of its packs and loose objects. */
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
