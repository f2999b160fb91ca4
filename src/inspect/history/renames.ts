import { posix } from "node:path";
import { decodeText } from "../../base/core/byte-text.js";
import type { Work } from "../../base/core/work.js";
import { treeChanges, type Version } from "../diff/changes.js";
import { bytesAt } from "../diff/contents.js";
import type { Commit } from "../read/commits.js";
import { gather } from "../read/lines.js";
import type { Reader } from "../read/reader.js";

/** As in Git, a file counts as renamed if at least half of its content is unchanged. */
const LEAST_LIKENESS = 0.5;

export interface FileAt extends Version {
  path: string;
}

/**
 * Returns the version of a file in each parent of a commit, following renames. It stops at the first parent that has
 * the file unchanged.
 */
export function* earlierVersions(
  reader: Reader,
  commit: Commit,
  file: FileAt,
): Work<{ commit: Commit; file: FileAt }[]> {
  if (reader.leavesAlone(commit, file.path))
    return [{ commit: reader.commitInPassing(commit.parents[0]), file }];
  const parents: Commit[] = [];
  const files: (FileAt | undefined)[] = [];
  for (const id of commit.parents) {
    const parent = reader.commitInPassing(id);
    const entry = reader.find(parent.tree, file.path);
    const isKin = entry && entry.mode >> 12 === file.mode >> 12;
    parents.push(parent);
    files.push(isKin ? { mode: entry.mode, id: entry.id, path: file.path } : undefined);
    if (isKin && entry.id === file.id) break;
  }
  for (const [i, parent] of parents.entries())
    if (!files.some((each) => each?.id === file.id))
      files[i] ??= yield* findRenamed(reader, parent, commit, file);
  return files.flatMap((each, i) => (each ? [{ commit: parents[i], file: each }] : []));
}

/**
 * Finds the file that `commit` renamed to `file`. The candidates are the files of `parent` that `commit` deletes.
 * Returns the most similar candidate, or undefined if none shares at least half of its content with `file`.
 */
function* findRenamed(
  reader: Reader,
  parent: Commit,
  commit: Commit,
  file: FileAt,
): Work<FileAt | undefined> {
  const changes = yield* gather(treeChanges(reader, parent.tree, commit.tree));
  const hasSameName = ({ path }: { path: string }): number =>
    Number(posix.basename(path) === posix.basename(file.path));
  const deleted = changes
    .flatMap(({ path, old, new: next }) =>
      old && !next && old.mode >> 12 === file.mode >> 12 ? [{ ...old, path }] : [],
    )
    .sort((a, b) => hasSameName(b) - hasSameName(a));
  let best = deleted.find(({ id }) => id === file.id);
  if (best || deleted.length === 0) return best;
  const size = reader.sizeOf(file.id);
  const own = weighLines(bytesAt(reader, file, true));
  let highest = 0;
  for (const candidate of deleted) {
    yield;
    const otherSize = reader.sizeOf(candidate.id);
    if (Math.min(size, otherSize) < Math.max(size, otherSize) * LEAST_LIKENESS) continue;
    let shared = 0;
    for (const [line, bytes] of weighLines(bytesAt(reader, candidate, true)))
      shared += Math.min(bytes, own.get(line) ?? 0);
    const likeness = shared / Math.max(size, otherSize);
    if (likeness >= LEAST_LIKENESS && likeness > highest) [best, highest] = [candidate, likeness];
  }
  return best;
}

/** Maps each distinct line to its total bytes. Long lines are split, so that one edit changes only one piece. */
function weighLines(data: Buffer | undefined): Map<string, number> {
  const text = data ? decodeText(data) : "";
  const weights = new Map<string, number>();
  for (const piece of text.replaceAll("\r\n", "\n").match(/[^\n]{0,63}\n|[^\n]{1,64}/g) ?? [])
    weights.set(piece, (weights.get(piece) ?? 0) + Buffer.byteLength(piece));
  return weights;
}
