import { posix } from "node:path";
import type { Work } from "../../base/core/work.js";
import { treeChanges, type Version } from "../diff/changes.js";
import { textAt } from "../diff/contents.js";
import type { Commit } from "../read/commits.js";
import { gather } from "../read/lines.js";
import type { Reader } from "../read/reader.js";

/** As in Git, a file is taken for renamed if it keeps half of its content. */
const LEAST_LIKENESS = 0.5;

export interface FileAt extends Version {
  path: string;
}

/** What a commit's file was in each parent that has it, under its own name or another. */
export function* earlierVersions(
  reader: Reader,
  commit: Commit,
  file: FileAt,
): Work<{ commit: Commit; file: FileAt }[]> {
  const parents = commit.parents.map((id) => reader.commit(id));
  const files = parents.map((parent): FileAt | undefined => {
    const entry = reader.find(parent.tree, file.path);
    return entry && entry.mode >> 12 === file.mode >> 12
      ? { mode: entry.mode, id: entry.id, path: file.path }
      : undefined;
  });
  for (const [i, parent] of parents.entries())
    if (!files.some((each) => each?.id === file.id))
      files[i] ??= yield* findRenamed(reader, parent, commit, file);
  return files.flatMap((each, i) => (each ? [{ commit: parents[i], file: each }] : []));
}

/** The file of `parent` that `commit` has deleted, and that is most like its new `file`. */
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
  const own = weighLines(textAt(reader, file, true) ?? "");
  let highest = 0;
  for (const candidate of deleted) {
    yield;
    const otherSize = reader.sizeOf(candidate.id);
    if (Math.min(size, otherSize) < Math.max(size, otherSize) * LEAST_LIKENESS) continue;
    let shared = 0;
    for (const [line, bytes] of weighLines(textAt(reader, candidate, true) ?? ""))
      shared += Math.min(bytes, own.get(line) ?? 0);
    const likeness = shared / Math.max(size, otherSize);
    if (likeness >= LEAST_LIKENESS && likeness > highest) [best, highest] = [candidate, likeness];
  }
  return best;
}

/** The bytes that each distinct line takes in all. A long line counts in pieces, so that one edit does not void it. */
function weighLines(text: string): Map<string, number> {
  const weights = new Map<string, number>();
  for (const piece of text.replaceAll("\r\n", "\n").match(/[^\n]{0,63}\n|[^\n]{1,64}/g) ?? [])
    weights.set(piece, (weights.get(piece) ?? 0) + Buffer.byteLength(piece));
  return weights;
}
