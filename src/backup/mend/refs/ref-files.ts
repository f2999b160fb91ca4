/** Reads and mends refs in Git's `files` format: loose files and `packed-refs`. */

import { join } from "node:path";
import { isHexId } from "../../../base/bytes/hash.js";
import { encodeText } from "../../../base/core/byte-text.js";
import { linkStatusOf, readFile, statusOf } from "../../../base/fs/file-system.js";
import { BRANCHES, isListedRef, isPerWorkTree } from "../../../format/refs/names.js";
import { encodePackedRefs, isMissorted, parsePackedRefs } from "../../../format/refs/packed-refs.js";
import { type RefLocation, type RefValue, targetOf } from "../../../format/refs/ref-store.js";
import { isInCircle } from "../../../repository/integrity/refusals.js";
import { readLogFiles } from "../../../repository/refs/files-log.js";
import { looseRefPath, readLooseRefs } from "../../../repository/refs/loose-refs.js";
import { setPacked } from "../../../repository/refs/packed-file.js";
import type { Repairs } from "../shared/repairs.js";
import { type DamagedRefs, LOST_FOUND } from "./damaged-refs.js";

export function readRefFiles(location: RefLocation): DamagedRefs {
  const { fs, hash, gitDir, commonDir } = location;
  const isMain = gitDir === commonDir;
  const isOwn = (name: string): boolean => isMain || isPerWorkTree(name);
  // Each ref file's bytes are read before the refs are parsed. `Repairs` compares the file with these bytes before
  // rewriting it, and so never overwrites a change that Git has made since.
  const listed = readLooseRefs(location);
  const seen = new Map(
    [...listed.values.keys(), ...listed.broken.map(({ name }) => name)].filter(isOwn).flatMap((name) => {
      const path = looseRefPath(location, name);
      return linkStatusOf(fs, path)?.isFile() ? [[name, readFile(fs, path)] as const] : [];
    }),
  );
  const loose = readLooseRefs(location);
  const packedPath = join(commonDir, "packed-refs");
  const packedBytes = isMain ? readFile(fs, packedPath) : undefined;
  const packed = parsePackedRefs(packedBytes, hash);
  const values = new Map(
    [...packed.ids, ...loose.values].filter(
      ([name]) => isOwn(name) && (name.startsWith("refs/") || loose.values.has(name)),
    ),
  );
  // Only plain files count as broken. Any other unreadable ref may be a symlink to a disk that is not mounted.
  const broken = new Map(
    loose.broken.filter(({ name }) => seen.has(name)).map(({ name, reason }) => [name, reason]),
  );
  const misnamed = new Map<string, string | undefined>();
  for (const name of [...broken.keys()].filter((each) => !isListedRef(each))) {
    const text = String(seen.get(name)).trim().toLowerCase();
    misnamed.set(name, isHexId(text, hash) ? text : undefined);
    broken.delete(name);
  }
  if (!linkStatusOf(fs, looseRefPath(location, "HEAD"))) broken.set("HEAD", "it is missing");
  const logs = readLogFiles(location, isOwn);
  const head = targetOf(values.get("HEAD"));
  // A HEAD without a newline may be cut short, or written by another program than Git. In the main work tree, it
  // counts as cut short only if its target is the start of a known ref's name.
  const isCutShort =
    head !== undefined &&
    !values.has(head) &&
    !loose.values.has(head) &&
    seen.get("HEAD")?.includes("\n") === false &&
    (!isMain || [...values.keys(), ...broken.keys(), ...logs.keys()].some((name) => name.startsWith(head)));
  if (isCutShort || (head && !head.startsWith(BRANCHES) && !loose.values.has(head) && !packed.ids.has(head)))
    broken.set("HEAD", "it names no branch");
  for (const name of seen.keys())
    if (targetOf(values.get(name)) && isInCircle(values, name)) broken.set(name, "it leads back to itself");
  for (const name of broken.keys()) values.delete(name);

  const isDamaged =
    packedBytes && (packedBytes.length === 0 || packed.broken.length > 0 || isMissorted(packedBytes, hash));
  return {
    values,
    broken,
    misnamed,
    packed: packed.ids,
    logs,
    bulkDamage: isDamaged
      ? { since: packedBytes.length === 0 ? statusOf(fs, packedPath)?.mtimeMs : undefined }
      : undefined,
    hasNoFolder: isMain && !linkStatusOf(fs, join(commonDir, "refs")),
    hasNoPackedFile: isMain && !linkStatusOf(fs, packedPath),
    write(all, { repairs, peel, isBulkLoss }) {
      const writeLoose = (name: string, value: RefValue | undefined): void => {
        const content = value === undefined ? undefined : encodeText(`${value}\n`);
        repairs.rewrite({ path: looseRefPath(location, name), seen: seen.get(name), content });
      };
      // The refs below `refs/lost-found` are written first. If they came last and the mend were killed just before
      // them, the next mend would see no broken ref, and would never make them.
      const updates = new Map(all);
      for (const [name, value] of all)
        if (name.startsWith(LOST_FOUND) && updates.delete(name)) writeLoose(name, value);
      // After a loss of many refs, the refs go back into `packed-refs` in one rename. A killed mend thus cannot leave
      // some of them missing from a repository that looks sound.
      const toPack = new Set<string>();
      for (const [name, value] of isBulkLoss ? updates : [])
        if (value && !targetOf(value) && !isPerWorkTree(name) && !seen.has(name)) toPack.add(name);
      if (isBulkLoss) {
        const mended = parsePackedRefs(undefined, hash);
        for (const [name, id] of packed.ids) setPacked(mended, name, id, peel);
        for (const name of toPack) setPacked(mended, name, updates.get(name), peel);
        repairs.replace(
          { path: packedPath, seen: packedBytes, content: encodePackedRefs(mended) },
          "written anew",
        );
      }
      for (const [name, value] of updates) if (!toPack.has(name)) writeLoose(name, value);
      for (const [name, log] of logs) trimLog(looseRefPath(location, name, "logs"), log, repairs);
    },
  };
}

/**
 * Plans to remove a reflog's damaged lines. Git would append its next entry to a line that is cut short, and could
 * then not read the entry.
 */
function trimLog(path: string, seen: Buffer, repairs: Repairs): void {
  if (seen.length === 0 || (seen.at(-1) === 10 && !seen.includes(0))) return;
  const content = soundPartOf(seen);
  repairs.replace({ path, seen, content }, content.length > 0 ? "its sound lines were kept" : "set aside");
}

/** The complete, well-formed lines of a damaged reflog. */
export function soundPartOf(log: Buffer): Buffer {
  const lines = log.toString("latin1").split("\n").slice(0, -1);
  const sound = lines
    .map((line) => line.slice(line.lastIndexOf("\0") + 1))
    .filter((line) => /^[0-9a-f]{40,} [0-9a-f]{40,} /.test(line));
  return Buffer.from(sound.map((line) => `${line}\n`).join(""), "latin1");
}
