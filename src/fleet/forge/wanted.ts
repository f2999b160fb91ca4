/** Says which of a forge's repositories a run saves. */
import { isSafePath } from "../../base/fs/safe-paths.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { excludedOnForge } from "../discover/find-repositories.js";
import type { ForgeChoice, ListedOwner } from "./list-forges.js";

export type Choice = ForgeChoice & { exclude?: readonly string[] };

/** Whether `--exclude` leaves out a repository of this owner. Below a whole forge, a glob may also name the owner. */
export function excludedFrom(
  { forge, isOneOfAll }: ListedOwner,
  globs: readonly string[],
): (path: string) => boolean {
  return excludedOnForge(globs, isOneOfAll ? "" : forge.owner);
}

export function isWantedIn(
  owner: ListedOwner,
  { exclude = [], noForks, noArchived }: Choice,
): (repository: ForgeRepository) => boolean {
  const isExcluded = excludedFrom(owner, exclude);
  return ({ path, isFork, isArchived }) =>
    !(isExcluded(path) || (noForks && isFork) || (noArchived && isArchived));
}

/** Whether a path that a forge has given can be a name in the store, and a path below a folder. */
export function isSafe(path: string): boolean {
  return isSafePath(path) && !/[\p{Cc}\p{Cs}\\]/u.test(path);
}
