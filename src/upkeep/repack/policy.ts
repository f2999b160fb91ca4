import { dirname } from "node:path";
import { GitbaleError } from "../../base/core/errors.js";
import { MiB } from "../../base/core/limits.js";
import { realPathFrom } from "../../base/fs/paths.js";
import { type OptionsOf, wholeNumber } from "../../base/jobs/options.js";
import { gitFolderAt } from "../../repository/gitdir/discovery.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { DUMP_SETTINGS } from "../../repository/packing/pack-settings.js";
import type { PackerSettings } from "./packer.js";

/** The longest delta chain that Git supports. */
const DEEPEST = 4095;

export const PACK_OPTIONS = {
  window: wholeNumber(0),
  depth: wholeNumber(0),
  windowMemory: wholeNumber(0),
  maxPackSize: wholeNumber(0),
};

export interface PackOptions extends OptionsOf<typeof PACK_OPTIONS> {}

/** Returns the settings for packing. An option overrides the config, and a memory or size limit of 0 means none. */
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

/** Returns `gc.bigPackThreshold`: packs of this size or larger are not repacked. */
export function bigPackSize({ config }: Repository): number {
  return config.number("gc.bigPackThreshold") || Infinity;
}

export function usesMultiPackIndex({ config }: Repository): boolean {
  return config.isOn("core.multipackindex") !== false;
}

/** Whether `gc.packRefs` allows packing refs. Users turn it off for programs that can read only loose refs. */
export function mayPackRefs({ config, isBare }: Repository): boolean {
  return config.get("gc.packrefs") === "notbare" ? !isBare : config.isOn("gc.packrefs") !== false;
}

/** Whether other repositories or refs may use this repository's objects, so that unreachable ones must be kept. */
export function lendsObjects({ fs, commonDir, config, hidesOwnRefs }: Repository): boolean {
  // `objects` may be a symlink to another repository's object folder, and that repository's refs need objects too.
  const objects = realPathFrom(fs, commonDir, "objects");
  const home = objects && dirname(objects);
  const isAnothers = home && home !== realPathFrom(fs, commonDir, ".") && gitFolderAt(fs, home);
  return config.isOn("gitbale.lendsobjects") === true || hidesOwnRefs || Boolean(isAnothers);
}

/** The end of the warning that an option to remove unreachable objects is ignored because of `lendsObjects`. */
export const KEEPS_ALL_FOR_OTHERS =
  "here, as other repositories or refs may need the unreachable objects, so all of them stay";

export function hasPreciousObjects({ localConfig }: Repository): boolean {
  return localConfig.isOn("extensions.preciousobjects") === true;
}

/** Throws if the repository has `extensions.preciousObjects` set, which forbids deleting objects. */
export function refusePrecious(repository: Repository): void {
  if (!hasPreciousObjects(repository)) return;
  throw new GitbaleError(
    "REFUSED",
    "the preciousObjects Git extension is enabled, so no object may be deleted",
  );
}
