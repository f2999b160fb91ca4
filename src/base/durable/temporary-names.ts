/**
 * Every name that gitbale gives to a temporary file or folder, and the tests that know them again. Each holds an
 * `OwnerMark`. Later releases clear what earlier ones left, so a shape may be added here and never changed.
 */
import { markIn } from "./owner-mark.js";

export const STAGED_FOLDER_PREFIX = ".gitbale-tmp-";

/** Names in an object folder have Git's own prefixes, so that `git gc` clears them away too. */
export const temporaryName = {
  /** Lies beside the file that it will replace. */
  sibling: (mark: string, name: string): string => `.${name.slice(0, 50)}.tmp-${mark}`,
  inStore: (mark: string): string => `.tmp-${mark}`,
  pack: (mark: string): string => `tmp_pack_${mark}`,
  looseObject: (mark: string): string => `tmp_obj_${mark}`,
  /** An index has this name while its pack is added or removed, so that the next run can finish a killed one's work. */
  packIndex: (mark: string, pack: string): string => `tmp_idx_${mark}-${pack}-`,
  /** Git passes over a name that ends so, even among refs. */
  amongRefs: (mark: string): string => `${mark}.lock`,
  scratchFolder: (mark: string, random: string): string => `gitbale-${mark}-${random}`,
  stagedFolder: (mark: string, name: string): string => `${STAGED_FOLDER_PREFIX}${mark}-${name.slice(0, 40)}`,
};

/** The shapes above, with a zero byte in the mark's place. */
const SHAPES =
  /^((\..*)?\.tmp-\0|tmp_(pack|obj)_\0|tmp_idx_\0-.*-|\0\.lock|gitbale-\0-[0-9a-f]{12}|\.gitbale-tmp-\0-.*)$/s;

/** Only these shapes are ours. A user may well put a mark in a name of their own, as when they rescue a file. */
export function isTemporaryName(name: string): boolean {
  const mark = markIn(name)?.mark;
  return mark !== undefined && SHAPES.test(name.replace(mark, "\0"));
}

/** The name, without `.pack`, of the pack that a temporary index belongs to. */
export function packOfTemporaryIndex(name: string): string | undefined {
  return /^tmp_idx_\w+-(.+)-$/s.exec(name)?.[1];
}

// The tests below need no mark, as an early release wrote none.

export function isUnmarkedStagedFolder(name: string): boolean {
  return /^\.gitbale-tmp-[0-9a-f]{12}-/.test(name);
}

export function isTemporaryInStore(name: string): boolean {
  return /^\.tmp-\w+$/.test(name);
}

/** Git's own too. */
export function isTemporaryAmongObjects(name: string): boolean {
  return /^(tmp_|\.tmp-|\..*\.tmp-\w+$)/.test(name);
}
