import { decodeText } from "../../base/core/byte-text.js";
import type { CommitHistory } from "../../repository/walk/commit-history.js";

export interface Person {
  name: string;
  email: string;
  /** In seconds, or 0 if the commit has none that can be read. */
  time: number;
  /** Such as `-0830`. */
  zone: string;
}

export interface Commit {
  id: string;
  tree: string;
  parents: string[];
  author: Person;
  committer: Person;
  message: string;
}

/** Its links come from `history`, so that they are the ones that every other walk follows. */
export function parseCommit(history: CommitHistory, id: string, data: Buffer): Commit {
  const { objects } = history;
  const commit = history.add(id, data);
  const tree = objects.hex(history.tree(commit));
  const parents = Array.from({ length: history.parentCount(commit) }, (_, which) =>
    objects.hex(history.parent(commit, which)),
  );
  const text = decodeCommit(data);
  const gap = text.indexOf("\n\n");
  const header = gap < 0 ? text : text.slice(0, gap);
  return {
    id,
    tree,
    parents,
    author: personIn(header, "author"),
    committer: personIn(header, "committer"),
    message: gap < 0 ? "" : text.slice(gap + 2),
  };
}

function personIn(header: string, role: string): Person {
  const start = header.indexOf(`\n${role} `);
  const [line] = start < 0 ? [""] : header.slice(start + role.length + 2).split("\n", 1);
  const [, name, email = "", rest = ""] = /^([^<]*)(?:<([^>]*)>(.*))?/s.exec(line) as string[];
  const [, time = 0, zone = "+0000"] = /^ *(\d{1,12})(?!\d)(?: ([-+]\d{4})(?!\d))?/.exec(rest) ?? [];
  return { name: name.trimEnd(), email, time: Number(time), zone };
}

export function subjectOf({ message }: Commit): string {
  return message.trimStart().split("\n", 1)[0].trimEnd();
}

/** The time on the person's own clock, as `2031-12-24 18:00:00`. */
export function wallClock({ time, zone }: Person): string {
  const offset = Math.trunc(Number(zone) / 100) * 3600 + (Number(zone) % 100) * 60;
  return new Date((time + offset) * 1000).toISOString().slice(0, -5).replace("T", " ");
}

function decodeCommit(data: Buffer): string {
  const text = decodeText(data);
  const encoding = /\nencoding ([\w-]+)\n/.exec(text.slice(0, text.indexOf("\n\n") + 1))?.[1];
  try {
    return encoding ? new TextDecoder(encoding, { fatal: true }).decode(data) : text;
  } catch {
    // Then the bytes stay as they are, as in Git.
    return text;
  }
}
