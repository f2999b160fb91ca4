import { basename, dirname, join, relative, sep } from "node:path";
import { isHexId } from "../../base/bytes/hash.js";
import { hasCode } from "../../base/core/errors.js";
import { KiB } from "../../base/core/limits.js";
import { ifPresent, readLink, readText } from "../../base/fs/file-system.js";
import { realPathFrom } from "../../base/fs/paths.js";
import { isListedRef, isPerWorkTree, isValidName, isValidRefName } from "../../format/refs/names.js";
import {
  type BrokenRef,
  emptySnapshot,
  type RefLocation,
  type RefSnapshot,
  symbolic,
  targetOf,
} from "../../format/refs/ref-store.js";
import { mayBeUnmounted, packedRefsPath } from "./packed-file.js";
import { type FolderEntry, walkRefFolder } from "./ref-folders.js";

/** A file larger than this is not read as a ref. Real ref files are far smaller. */
const LARGEST_REF_FILE = 64 * KiB;

export const LEADS_NOWHERE = "it is a link that leads nowhere";

export interface LooseRefs extends RefSnapshot {
  /** Whether a ref can move into `packed-refs` and still be seen by everything that reads it now. */
  isPackable(name: string): boolean;
}

/** Returns the path of a ref's loose file, or of its reflog if `folder` is "logs". */
export function looseRefPath({ gitDir, commonDir }: RefLocation, name: string, folder = ""): string {
  return join(isPerWorkTree(name) ? gitDir : commonDir, folder, name);
}

/** Whether Git ignores a file of this name below `refs`, such as `.DS_Store`, an editor's swap file or a lock. */
function isPassedOver(fileName: string): boolean {
  return fileName.startsWith(".") || fileName.endsWith(".lock");
}

/**
 * Reads all loose refs. Names come from folder listings, so their letter case is right even if the disk ignores case.
 */
export function readLooseRefs(location: RefLocation): LooseRefs {
  const { fs, gitDir, commonDir } = location;
  const found = emptySnapshot();
  const links: FolderEntry[] = [];
  const readBelow = (root: string, top: string): void => {
    for (const entry of walkRefFolder(fs, root, top, isPassedOver)) {
      const { name, path, isLink, status } = entry;
      const link = isLink ? ifPresent(() => readLink(fs, path)) : undefined;
      const isSymbolic = link !== undefined && isValidRefName(link) && !status?.isDirectory();
      if (isLink && !isSymbolic && root === commonDir) links.push(entry);
      if (status?.isDirectory() || looseRefPath(location, name) !== path) continue;
      if (isSymbolic) found.values.set(name, symbolic(link));
      else if (name !== "refs" || isLink) readLooseRef(location, entry, found);
    }
  };
  readBelow(gitDir, "HEAD");
  for (const root of new Set([commonDir, gitDir])) readBelow(root, "refs");
  // Read the targets of symbolic refs that lie outside `refs/`. The loop also visits the values that it adds. A target
  // that cannot be read is not reported, and leaves its symbolic ref dangling.
  for (const value of found.values.values()) {
    const target = targetOf(value);
    if (target && !isListedRef(target) && !found.values.has(target))
      for (const entry of walkRefFolder(fs, isPerWorkTree(target) ? gitDir : commonDir, target, () => true))
        readLooseRef(location, entry, { ...emptySnapshot(), values: found.values });
  }
  // Pack no refs if `packed-refs` is a symlink to a disk that may not be mounted. The new file would be written into
  // the mount point, and be hidden once the disk is mounted.
  const tied = mayBeUnmounted(location) ? ["refs"] : namesTiedToLinks(location, links);
  const isPackable = (name: string): boolean =>
    !isPerWorkTree(name) && isValidRefName(name) && !tied.some((each) => `${name}/`.startsWith(`${each}/`));
  return { ...found, isPackable };
}

/**
 * Returns the refs and ref folders that are symlinks, or the targets of symlinks. They must stay loose: another ref
 * name or another repository reads the same files, and would not find the refs in this `packed-refs`. There is one
 * exception: if `refs` and `packed-refs` are both symlinks into the same Git folder, the refs may be packed.
 */
function namesTiedToLinks(location: RefLocation, links: FolderEntry[]): string[] {
  if (links.length === 0) return [];
  const { fs, commonDir } = location;
  const refs = realPathFrom(fs, commonDir, "refs") ?? commonDir;
  return links.flatMap(({ name, path }) => {
    if (name === "refs")
      return realPathFrom(fs, dirname(packedRefsPath(location)), ".") === dirname(refs) &&
        basename(refs) === "refs"
        ? []
        : [name];
    const target = realPathFrom(fs, path, ".");
    return [name, ...(target ? [join("refs", relative(refs, target)).replaceAll(sep, "/")] : [])];
  });
}

function readLooseRef(
  { fs, hash }: RefLocation,
  { name, path, status }: FolderEntry,
  found: RefSnapshot,
): void {
  const skip = (reason: string, cause?: BrokenRef["cause"], gitPassesOver = false): void => {
    found.broken.push({ name, reason, cause });
    if (gitPassesOver && name.startsWith("refs/")) found.passedOver.add(name);
  };
  if (!status?.isFile() || status.size > LARGEST_REF_FILE) {
    if (status) skip("it is not a ref file", undefined, !status.isFile());
    else skip(LEADS_NOWHERE, "dangling-link", true);
    return;
  }
  let text: string | undefined;
  try {
    text = readText(fs, path);
  } catch (error) {
    // EISDIR means that Git has just replaced this ref's file with a folder of refs.
    if (hasCode(error, "EACCES")) skip("it may not be read");
    else if (!hasCode(error, "EISDIR")) throw error;
  }
  if (text === undefined) return;
  // This avoids `trim` and `\s`, because they treat a no-break space as white space and Git does not.
  const [, isSymbolic, word, rest] = /^(ref:[ \t\r\n]*)?([^ \t\r\n\0]*)(.*)/s.exec(text) as string[];
  // Git ignores words after an id, but reads words after a symbolic ref's target as part of the target's name.
  const isTarget = isSymbolic && isValidName(word) && /^(\0|[ \t\r\n]*$)/.test(rest);
  if (!isValidName(name)) skip("Git does not allow this name", "corrupt");
  else if (text === "") skip("the file is empty", "corrupt");
  else if (isTarget) found.values.set(name, symbolic(word));
  else if (isSymbolic || !isHexId(word, hash))
    skip("the file holds no object id", "corrupt", Boolean(isSymbolic));
  else if (/^0+$/.test(word)) skip("its id is all zeros", "corrupt");
  else found.values.set(name, word.toLowerCase());
}
