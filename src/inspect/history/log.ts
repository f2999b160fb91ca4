import type { Work } from "../../base/core/work.js";
import { DateQueue } from "../../repository/walk/date-queue.js";
import { isSameVersion, type Version } from "../diff/changes.js";
import { type Commit, wallClock } from "../read/commits.js";
import type { Line, Slow } from "../read/lines.js";
import type { Reader } from "../read/reader.js";

export interface LogOptions {
  /** Only commits that change this file or folder. */
  path?: string;
  /** Follows every parent of a merge, and not only the first. */
  withMerged?: boolean;
}

/** Commits newest first, as `git log` has them: a merge that takes the path from one parent is followed only there. */
export function* walkLog(reader: Reader, start: Commit, { path, withMerged }: LogOptions): Slow<Commit> {
  const queue = new DateQueue<Commit>();
  const seen = new Set([start.id]);
  const versionIn = (commit: Commit): Version | undefined => reader.find(commit.tree, path ?? "");
  for (let commit: Commit | undefined = start; commit; commit = queue.take()) {
    // At once, so that what comes before a damaged commit is still shown.
    if (!path) yield commit;
    const isUnchanged = Boolean(path) && reader.leavesAlone(commit, path as string);
    const parents = commit.parents
      .slice(0, withMerged && !isUnchanged ? undefined : 1)
      // A parent that was met before is read again only to compare the path.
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

/** A file that was deleted long ago counts too, so this may walk all of the history. */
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

/** What a search looks at, a line each. */
export function searchedText({ id, author, committer, message }: Commit): string[] {
  return [id, ...[author, committer].map(({ name, email }) => `${name} <${email}>`), ...message.split("\n")];
}

/** With `joinsLines`, the message is one `Line`. */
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
  // Indented, so that no line of a message passes for an entry or a patch.
  const body = `${`\n${message.trimEnd()}`.replace(/\n(?=[^\n])/g, "\n    ")}\n`;
  for (const text of joinsLines ? [body] : body.split("\n")) lines.push([["plain", text]]);
  return lines;
}
