/**
 * A power cut takes the newest objects, which no backup has. But the work tree still has their files, the index their
 * trees, and the reflog most of the commit. What is made of those counts only if it has the id that is lacking.
 */
import { dirname, join, parse } from "node:path";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import type { Work } from "../../base/core/work.js";
import {
  type FileSystem,
  linkStatusOf,
  listFolder,
  readBlocks,
  readFile,
  readLink,
  unlessItFails,
} from "../../base/fs/file-system.js";
import { checkedBlocks, objectId, startObjectHash } from "../../format/object/id.js";
import { BLOB, COMMIT, type GitObject, type ObjectStream, TREE } from "../../format/object/types.js";
import { type LogEntry, parseLog } from "../../format/refs/log-text.js";
import { treesOf } from "../../repository/checkout/staged-objects.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import type { DamagedWorkTree } from "./work-tree.js";

/** How long before its reflog entry a commit may have been made, and its author have begun it, in seconds. */
const [LONGEST_COMMITTING, LONGEST_EDITING] = [3, 1800];

export class ObjectRebuilder {
  readonly #repository: Repository;
  readonly #workTrees: DamagedWorkTree[];
  /** Each attempt is made once, as the search asks again after every bundle. */
  readonly #tried = new Set<string>();

  constructor(repository: Repository, workTrees: DamagedWorkTree[]) {
    this.#repository = repository;
    this.#workTrees = workTrees;
  }

  *rebuild(isLacking: (id: string) => boolean): Work<ObjectStream[]> {
    const { hash } = this.#repository;
    const made = new Map<string, ObjectStream>();
    const offer = (object: GitObject): boolean => {
      const id = objectId(hash, object).toString("hex");
      if (isLacking(id)) made.set(id, { type: object.type, size: object.data.length, blocks: [object.data] });
      return isLacking(id);
    };
    for (const workTree of this.#workTrees) {
      const { top, entries, gitDir, refs } = workTree;
      for (const { id, path } of top
        ? (entries ?? workTree.committedEntries(workTree.headOf(this.#workTrees[0].refs.values)))
        : []) {
        if (!isLacking(id) || made.has(id) || !this.#isNew(`${id} ${top}/${path}`)) continue;
        for (const file of fileAndCopies(this.#repository.fs, join(top as string, path))) {
          const blob = yield* this.#blobAt(file, id);
          if (!blob) continue;
          made.set(id, blob);
          break;
        }
      }
      const trees = treesOf(entries ?? [], hash);
      for (const [id, data] of trees) if (isLacking(id)) offer({ type: TREE, data });
      const last = parseLog(refs.logs.get("HEAD") ?? Buffer.alloc(0)).at(-1);
      if (!last || !isLacking(last.new) || !this.#isNew(`${last.new} ${gitDir}`)) continue;
      const message = readFile(this.#repository.fs, join(gitDir, "COMMIT_EDITMSG"));
      for (const data of commitsLike(
        last,
        [...trees.keys()].at(-1) as string,
        decodeText(message ?? Buffer.alloc(0)),
      )) {
        if (offer({ type: COMMIT, data })) break;
        yield;
      }
    }
    return [...made.values()];
  }

  #isNew(attempt: string): boolean {
    return !this.#tried.has(attempt) && Boolean(this.#tried.add(attempt));
  }

  *#blobAt(path: string, id: string): Work<ObjectStream | undefined> {
    const { fs, hash } = this.#repository;
    for (const blob of unlessItFails(() => blobsOfFile(fs, path)) ?? []) {
      const hasher = startObjectHash(hash, BLOB, blob.size);
      for (const block of blob.blocks) yield void hasher.update(block);
      if (hasher.digest("hex") === id)
        return { ...blob, blocks: checkedBlocks(hash, blob, Buffer.from(id, "hex")) };
    }
    return undefined;
  }
}

/** A file, then the copies that editors and sync services leave beside it: `a.txt~`, `a (conflicted copy).txt`. */
function* fileAndCopies(fs: FileSystem, path: string): Generator<string> {
  yield path;
  const { name: stem, base } = parse(path);
  for (const name of unlessItFails(() => listFolder(fs, dirname(path))) ?? [])
    if (name !== base && name.startsWith(stem) && /^[ .~_(-]/.test(name.slice(stem.length)))
      yield join(dirname(path), name);
}

/** What Git may have stored for a file. The blocks of each can be read more than once. */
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

/** The commits that a plain `git commit` could have made, given its reflog entry. */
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
