import type { Work } from "../../base/core/work.js";
import { DateQueue } from "../../repository/walk/date-queue.js";
import { isSameVersion, type Version } from "../diff/changes.js";
import { type Commit, wallClock } from "../read/commits.js";
import type { Line, Slow } from "../read/lines.js";
import type { Reader } from "../read/reader.js";

export interface LogOptions {
  /** If set, only the commits that change this file or folder are listed. */
  path?: string;
  /** Follows every parent of a merge, and not only the first. */
  withMerged?: boolean;
}

/**
 * Yields commits newest first, like `git log`. With a `path`, if a merge has the same version of it as one of its
 * parents, only that parent is followed.
 */
export function* walkLog(reader: Reader, start: Commit, { path, withMerged }: LogOptions): Slow<Commit> {
  const queue = new DateQueue<Commit>();
  const seen = new Set([start.id]);
  const versionIn = (commit: Commit): Version | undefined => reader.find(commit.tree, path ?? "");
  for (let commit: Commit | undefined = start; commit; commit = queue.take()) {
    // Yield the commit before reading its parents, so that it is shown even if a parent is damaged.
    if (!path) yield commit;
    const isUnchanged = Boolean(path) && reader.leavesAlone(commit, path as string);
    const parents = commit.parents
      .slice(0, withMerged && !isUnchanged ? undefined : 1)
      // Without a `path`, skip the parents that were already seen. With a `path`, every parent is needed, to compare
      // its version of the path with this commit's.
      .filter((id) => path || !seen.has(id))
      .map((id) => (path ? reader.commitInPassing(id) : reader.commit(id)));
    const own = path && !isUnchanged ? versionIn(commit) : undefined;
    const alike = path
      ? parents.find((parent) => isUnchanged || isSameVersion(versionIn(parent), own))
      : undefined;
    if (path) yield alike || (parents.length === 0 && !own) ? undefined : commit;
    for (const parent of alike ? [alike] : parents) {
      if (!seen.has(parent.id)) queue.add(parent, parent.time);
      seen.add(parent.id);
    }
  }
}

/** Whether any commit in the history of `start` has the path. For a long-deleted file, this may walk all history. */
export function* hasEverHad(
  reader: Reader,
  start: Commit,
  path: string,
  withMerged?: boolean,
): Work<boolean> {
  if (reader.find(start.tree, path)) return true;
  for (const commit of walkLog(reader, start, { path, withMerged })) {
    if (commit) return true;
    yield;
  }
  return false;
}

/** Returns the lines that a log search matches against: the id, the author, the committer and the message. */
export function searchedText({ id, author, committer, message }: Commit): string[] {
  return [id, ...[author, committer].map(({ name, email }) => `${name} <${email}>`), ...message.split("\n")];
}

/** Formats a commit for the log. With `joinsLines`, the whole message is a single `Line`. */
export function commitLines(
  reader: Reader,
  { id, parents, author, committer, message }: Commit,
  joinsLines = false,
): Line[] {
  const labels = reader.labelsOf(id);
  const from = `${author.name} <${author.email}>`;
  const via = `${committer.name} <${committer.email}>`;
  const lines: Line[] = [[["id", `commit ${id}`]]];
  if (labels.length > 0)
    lines.push([
      ["plain", "refs: "],
      ["label", labels.join(", ")],
    ]);
  lines.push([
    ["plain", "from: "],
    ["person", from],
  ]);
  if (via !== from)
    lines.push([
      ["plain", "via: "],
      ["person", via],
    ]);
  lines.push([
    ["plain", "date: "],
    ["date", `${wallClock(committer)} ${committer.zone}`],
  ]);
  if (parents.length > 1)
    lines.push(...parents.map((parent, i): Line => [["plain", `parent ${i + 1}: ${parent}`]]));
  // Indent the message, so that none of its lines can be mistaken for a log entry or for part of a patch.
  const body = `${`\n${message.trimEnd()}`.replace(/\n(?=[^\n])/g, "\n    ")}\n`;
  for (const text of joinsLines ? [body] : body.split("\n")) lines.push([["plain", text]]);
  return lines;
}
