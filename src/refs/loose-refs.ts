import { dirname, join } from "node:path";
import { hasCode } from "../base/errors.js";
import {
  type FileStatus,
  type FileSystem,
  ifPresent,
  linkStatusOf,
  listFolder,
  readLink,
  readText,
  statusOf,
} from "../base/file-system.js";
import { isHexId } from "../base/hash.js";
import { KiB } from "../base/limits.js";
import { realPathFrom } from "../base/paths.js";
import { isPerWorkTree, isValidRefName } from "./names.js";
import { type RefLocation, type RefSnapshot, symbolic } from "./ref-store.js";

/** Far above any ref, so that a stray large file is not read. */
const LARGEST_REF_FILE = 64 * KiB;

export function looseRefPath({ gitDir, commonDir }: RefLocation, name: string, folder = ""): string {
  return join(isPerWorkTree(name) ? gitDir : commonDir, folder, name);
}

/** Reads by listing folders, so that names keep their true letter case on any disk. */
export function readLooseRefs(location: RefLocation): RefSnapshot {
  const { fs, gitDir, commonDir } = location;
  const found: RefSnapshot = { values: new Map(), broken: [] };
  const visit = (root: string, name: string): void => {
    const path = join(root, name);
    const status = linkStatusOf(fs, path);
    const link = status?.isSymbolicLink() ? ifPresent(() => readLink(fs, path)) : undefined;
    if (link !== undefined && isValidRefName(link)) {
      if (looseRefPath(location, name) === path) found.values.set(name, symbolic(link));
      return;
    }
    const target = link === undefined ? status : statusBehindLink(fs, path);
    // A link to a folder above would lead round in a circle.
    if (
      target?.isDirectory() &&
      (link === undefined ||
        !realPathFrom(fs, dirname(path), ".")?.startsWith(`${realPathFrom(fs, path, ".")}`))
    ) {
      for (const child of listFolder(fs, path)) if (!child.endsWith(".lock")) visit(root, `${name}/${child}`);
    } else if (status && name !== "refs" && looseRefPath(location, name) === path) {
      if (target?.isFile() && target.size <= LARGEST_REF_FILE) readLooseRef(location, name, found);
      else found.broken.push({ name, reason: "it is not a ref file" });
    }
  };
  visit(gitDir, "HEAD");
  for (const root of new Set([commonDir, gitDir])) visit(root, "refs");
  return found;
}

function statusBehindLink(fs: FileSystem, path: string): FileStatus | undefined {
  try {
    return statusOf(fs, path);
  } catch (error) {
    if (hasCode(error, "ELOOP")) return undefined;
    throw error;
  }
}

function readLooseRef(location: RefLocation, name: string, found: RefSnapshot): void {
  const skip = (reason: string): unknown => found.broken.push({ name, reason });
  let text: string | undefined;
  try {
    text = readText(location.fs, looseRefPath(location, name));
  } catch (error) {
    // EISDIR: Git has just put a folder of refs in this one's place.
    if (hasCode(error, "EACCES")) skip("it may not be read");
    else if (!hasCode(error, "EISDIR")) throw error;
  }
  if (text === undefined) return;
  // Not `trim` or `\s`, which also take a no-break space.
  const [, isSymbolic, word] = /^(ref:[ \t]*)?([^ \t\r\n]*)/.exec(text) as string[];
  if (name !== "HEAD" && !isValidRefName(name)) skip("Git does not allow this name");
  else if (text === "") skip("the file is empty");
  else if (isSymbolic && (isValidRefName(word) || word === "HEAD")) found.values.set(name, symbolic(word));
  else if (isSymbolic || !isHexId(word, location.hash)) skip("the file holds no object id");
  else if (/^0+$/.test(word)) skip("its id is all zeros");
  else found.values.set(name, word.toLowerCase());
}
