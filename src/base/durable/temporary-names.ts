/**
 * The names that gitbale gives to temporary files and folders, and the functions that recognise them. Each name
 * contains an `OwnerMark`. A release must clean up after older releases, so add new patterns but never change one.
 */
import { markIn } from "./owner-mark.js";

export const STAGED_FOLDER_PREFIX = ".gitbale-tmp-";

/** Builds each kind of temporary name. Names in an object folder use Git's prefixes, so `git gc` removes them too. */
export const temporaryName = {
  /** For a file in the same folder as the file `name` that it will replace. */
  sibling: (mark: string, name: string): string => `.${name.slice(0, 50)}.tmp-${mark}`,
  inStore: (mark: string): string => `.tmp-${mark}`,
  pack: (mark: string): string => `tmp_pack_${mark}`,
  looseObject: (mark: string): string => `tmp_obj_${mark}`,
  /** For a pack's index while the pack is being added or removed. It names the pack, so a later run can recover. */
  packIndex: (mark: string, pack: string): string => `tmp_idx_${mark}-${pack}-`,
  /**
   * For a file that may lie among refs. Git ignores names that end in `.lock`, so it does not take the file for a ref.
   */
  amongRefs: (mark: string): string => `${mark}.lock`,
  scratchFolder: (mark: string, random: string): string => `gitbale-${mark}-${random}`,
  stagedFolder: (mark: string, name: string): string => `${STAGED_FOLDER_PREFIX}${mark}-${name.slice(0, 40)}`,
};

/** Matches every name that `temporaryName` builds, once its mark has been replaced by a zero byte. */
const SHAPES =
  /^((\..*)?\.tmp-\0|tmp_(pack|obj)_\0|tmp_idx_\0-.*-|\0\.lock|gitbale-\0-[0-9a-f]{12}|\.gitbale-tmp-\0-.*)$/s;

/**
 * Whether this is one of gitbale's temporary names. Containing an `OwnerMark` is not enough, because a user may rescue
 * a temporary file by renaming it, and leave the mark in the new name.
 */
export function isTemporaryName(name: string): boolean {
  const mark = markIn(name)?.mark;
  return mark !== undefined && SHAPES.test(name.replace(mark, "\0"));
}

/** The name, without `.pack`, of the pack that a temporary index belongs to. */
export function packOfTemporaryIndex(name: string): string | undefined {
  return /^tmp_idx_\w+-(.+)-$/s.exec(name)?.[1];
}

// The functions below do not require an `OwnerMark` in the name, because an early release wrote names without one.

export function isUnmarkedStagedFolder(name: string): boolean {
  return /^\.gitbale-tmp-[0-9a-f]{12}-/.test(name);
}

export function isTemporaryInStore(name: string): boolean {
  return /^\.tmp-\w+$/.test(name);
}

/** Whether a name in an object folder is a temporary file of gitbale's or of Git's. */
export function isTemporaryAmongObjects(name: string): boolean {
  return /^(tmp_|\.tmp-|\..*\.tmp-\w+$)/.test(name);
}
