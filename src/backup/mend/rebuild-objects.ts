/**
 * Makes lost objects again without a backup. A power cut destroys the newest objects, which no backup has yet. But the
 * work tree still has their files, the index gives their trees, and the reflog has most of the last commit. An object
 * that is made from these sources is used only if its hash is the id of a missing object.
 */
import { dirname, join, parse } from "node:path";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { encodeText } from "../../base/core/byte-text.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  readBlocks,
  readFile,
  readLink,
  readText,
  unlessItFails,
} from "../../base/fs/file-system.js";
import { checkedBlocks, objectId, startObjectHash } from "../../format/object/id.js";
import { BLOB, COMMIT, type GitObject, type ObjectStream, TREE } from "../../format/object/types.js";
import { type LogEntry, parseLog } from "../../format/refs/log-text.js";
import { treesOf } from "../../repository/checkout/staged-objects.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import type { Rebuilder } from "./objects/search.js";
import type { DamagedWorkTree } from "./work-tree.js";

/** The most seconds by which a commit's committer date may precede its reflog entry. */
const LONGEST_COMMITTING = 3;
/** The most seconds by which a commit's author date may precede its committer date. */
const LONGEST_EDITING = 1800;

/**
 * Returns a function that recreates missing objects from the work trees. `ObjectSearch` calls the function again after
 * every bundle that it reads, so the function remembers what it has tried.
 */
export function objectRebuilder({ fs, hash }: Repository, workTrees: DamagedWorkTree[]): Rebuilder {
  const tried = new Set<string>();
  const isFirstTry = (attempt: string): boolean => !tried.has(attempt) && Boolean(tried.add(attempt));
  return function* (isLacking) {
    const made = new Map<string, ObjectStream>();
    const keepIfLacking = (object: GitObject): boolean => {
      const id = objectId(hash, object).toString("hex");
      if (isLacking(id)) made.set(id, { type: object.type, size: object.data.length, blocks: [object.data] });
      return isLacking(id);
    };
    for (const workTree of workTrees) {
      const { top, entries, gitDir, refs } = workTree;
      const files = top
        ? (entries ?? workTree.committedEntries(workTree.headOf(workTrees[0].refs.values)))
        : [];
      for (const { id, path } of files) {
        if (!isLacking(id) || made.has(id) || !isFirstTry(`${id} ${top}/${path}`)) continue;
        const blob = yield* findBlob(fs, hash, join(top as string, path), id);
        if (blob) made.set(id, blob);
      }
      const trees = treesOf(entries ?? [], hash);
      for (const [id, data] of trees) if (isLacking(id)) keepIfLacking({ type: TREE, data });
      const last = parseLog(refs.logs.get("HEAD") ?? Buffer.alloc(0)).at(-1);
      if (!last || !isLacking(last.new) || !isFirstTry(`${last.new} ${gitDir}`)) continue;
      const message = readText(fs, join(gitDir, "COMMIT_EDITMSG")) ?? "";
      for (const data of commitsLike(last, [...trees.keys()].at(-1) as string, message)) {
        if (keepIfLacking({ type: COMMIT, data })) break;
        yield;
      }
    }
    return [...made.values()];
  };
}

/**
 * Makes the blob `id` from the work tree's file at `path`, or from a copy beside the file, if the content hashes to
 * `id`.
 */
function* findBlob(
  fs: FileSystem,
  hash: HashAlgorithm,
  path: string,
  id: string,
): Work<ObjectStream | undefined> {
  for (const file of fileAndCopies(fs, path)) {
    for (const blob of unlessItFails(() => blobsOfFile(fs, file)) ?? []) {
      const hasher = startObjectHash(hash, BLOB, blob.size);
      for (const block of blob.blocks) yield void hasher.update(block);
      if (hasher.digest("hex") === id)
        return { ...blob, blocks: checkedBlocks(hash, blob, Buffer.from(id, "hex")) };
    }
  }
  return undefined;
}

/**
 * Yields `path`, and then the copies that editors and sync services leave beside a file: `a.txt~`, `a (conflicted
 * copy).txt`.
 */
function* fileAndCopies(fs: FileSystem, path: string): Generator<string> {
  yield path;
  const { name: stem, base } = parse(path);
  for (const name of unlessItFails(() => listFolder(fs, dirname(path))) ?? [])
    if (name !== base && name.startsWith(stem) && /^[ .~_(-]/.test(name.slice(stem.length)))
      yield join(dirname(path), name);
}

/**
 * The blobs that Git may have made of a file: its bytes as they are, and with CRLF changed to LF. Each blob can be
 * read more than once.
 */
function blobsOfFile(fs: FileSystem, path: string): ObjectStream[] {
  const status = linkStatusOf(fs, path);
  const blobOf = (data: Buffer): ObjectStream => ({ type: BLOB, size: data.length, blocks: [data] });
  if (status?.isSymbolicLink()) return [blobOf(encodeText(readLink(fs, path)))];
  if (!status?.isFile()) return [];
  if (status.size > LARGE_OBJECT)
    return [{ type: BLOB, size: status.size, blocks: { [Symbol.iterator]: () => readBlocks(fs, path) } }];
  const data = readFile(fs, path) as Buffer;
  return [blobOf(data), blobOf(Buffer.from(data.toString("latin1").replaceAll("\r\n", "\n"), "latin1"))];
}

/**
 * Yields the commits that a plain `git commit` could have made for a reflog entry. `edited` is the text of
 * `COMMIT_EDITMSG`.
 */
function* commitsLike(entry: LogEntry, tree: string, edited: string): Generator<Buffer> {
  const [, subject] = /^commit(?: \(initial\))?: (.*)/s.exec(entry.message) ?? [];
  if (subject === undefined) return;
  const cleaned = edited
    .replace(/^# -+ >8 -+$.*/ms, "")
    .replace(/^#.*\n/gm, "")
    .replace(/[ \t]+$/gm, "")
    .replace(/\n{3,}/g, "\n\n");
  const parent = /[^0]/.test(entry.old) ? `parent ${entry.old}\n` : "";
  const zone = (entry.zone < 0 ? "-" : "+") + String(Math.abs(entry.zone)).padStart(4, "0");
  const signed = (before: number): string =>
    `${entry.name} <${entry.email}> ${entry.time - BigInt(before)} ${zone}`;
  for (let editing = 0; editing <= LONGEST_EDITING; editing++)
    for (let committing = 0; committing <= LONGEST_COMMITTING; committing++)
      for (const message of new Set([edited, `${cleaned.trim()}\n`, subject]))
        yield encodeText(
          `tree ${tree}\n${parent}author ${signed(committing + editing)}\ncommitter ${signed(committing)}\n\n${message}`,
        );
}
