import { dirname } from "node:path";
import { GitbaleError } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import { realPathFrom } from "../../base/fs/paths.js";
import { gitFolderAt } from "../../repository/gitdir/discovery.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { DUMP_SETTINGS } from "../../repository/packing/pack-settings.js";
import type { PackerSettings } from "./packer.js";

/** Git reads no longer chain. */
const DEEPEST = 4095;

export interface PackOptions {
  window?: number;
  depth?: number;
  windowMemory?: number;
  maxPackSize?: number;
}

/** Options override the config, and 0 means no limit. */
export function packerSettings({ config }: Repository, options: PackOptions = {}): PackerSettings {
  const depth = Math.min(DEEPEST, options.depth ?? config.number("pack.depth") ?? DUMP_SETTINGS.depth);
  const windowMemory = options.windowMemory ?? config.number("pack.windowMemory");
  return {
    reuse: "deltas",
    window: options.window ?? config.number("pack.window") ?? DUMP_SETTINGS.window,
    windowMemory: windowMemory === undefined ? 256 * MiB : windowMemory || Infinity,
    depth,
    copiedDepth: depth,
    refDeltas: config.isOn("repack.usedeltabaseoffset") === false,
    reproducible: false,
    maxPackSize: Math.max(MiB, (options.maxPackSize ?? config.number("pack.packSizeLimit")) || Infinity),
    reverseIndex: config.isOn("pack.writereverseindex") ?? true,
    dryRun: false,
  };
}

/** The size from which `git gc` leaves a pack as it is. */
export function bigPackSize({ config }: Repository): number {
  return config.number("gc.bigPackThreshold") || Infinity;
}

export function usesMultiPackIndex({ config }: Repository): boolean {
  return config.isOn("core.multipackindex") !== false;
}

/** Users switch it off for the sake of programs that read only loose refs. */
export function mayPackRefs({ config, isBare }: Repository): boolean {
  return config.get("gc.packrefs") === "notbare" ? !isBare : config.isOn("gc.packrefs") !== false;
}

/** Whether others use its objects, so that what its own refs do not reach may still be needed. */
export function lendsObjects({ fs, commonDir, config, hidesOwnRefs }: Repository): boolean {
  // The folder may be a link to another repository's, which has refs, logs and an index of its own.
  const objects = realPathFrom(fs, commonDir, "objects");
  const home = objects && dirname(objects);
  const isAnothers = home && home !== realPathFrom(fs, commonDir, ".") && gitFolderAt(fs, home);
  return config.isOn("gitbale.lendsobjects") === true || hidesOwnRefs || Boolean(isAnothers);
}

/** Ends the warning of an option that is about unreachable objects, if `lendsObjects`. */
export const KEEPS_ALL_FOR_OTHERS =
  "here, as other repositories or refs may need the unreachable objects, so all of them stay";

export function hasPreciousObjects({ localConfig }: Repository): boolean {
  return localConfig.isOn("extensions.preciousobjects") === true;
}

export function refusePrecious(repository: Repository): void {
  if (!hasPreciousObjects(repository)) return;
  throw new GitbaleError(
    "REFUSED",
    "the preciousObjects Git extension is enabled, so no object may be deleted",
  );
}
