import { asBuffer } from "../../base/bytes/bytes.js";
import { decodeText } from "../../base/core/byte-text.js";
import { locateDamage } from "../../base/core/errors.js";
import type { CommitParser } from "../../format/object/commit.js";
import type { CommitLinks } from "../../repository/objects/commit-graph.js";

export interface Person {
  name: string;
  email: string;
  /** The time in seconds since 1970, or 0 if the commit's date is missing or malformed. */
  time: number;
  /** The time zone's offset, such as `-0830`. */
  zone: string;
}

interface CommitText {
  author: Person;
  committer: Person;
  message: string;
}

/** A commit. Its author, committer and message are parsed on first use, since a walk needs them for few commits. */
export class Commit implements CommitLinks {
  readonly id: string;
  readonly tree: string;
  readonly parents: string[];
  readonly time: number;
  readonly filter: Uint8Array | undefined;
  #text: CommitText | (() => Buffer);

  constructor(id: string, { tree, parents, time, filter }: CommitLinks, read: () => Buffer) {
    this.id = id;
    this.tree = tree;
    this.parents = parents;
    this.time = time;
    this.filter = filter;
    this.#text = read;
  }

  get author(): Person {
    return this.#parsed().author;
  }

  get committer(): Person {
    return this.#parsed().committer;
  }

  get message(): string {
    return this.#parsed().message;
  }

  toJSON(): object {
    return { id: this.id, tree: this.tree, parents: this.parents, ...this.#parsed() };
  }

  #parsed(): CommitText {
    if (typeof this.#text === "function") this.#text = parseText(this.#text());
    return this.#text;
  }
}

/** Parses a commit with the caller's reusable `parser`. `isCut` is for a shallow commit, which then gets no parents. */
export function parseCommit(parser: CommitParser, id: string, data: Buffer, isCut = false): Commit {
  try {
    parser.parse(data, 0, data.length);
  } catch (error) {
    throw locateDamage(error, `commit ${id}`);
  }
  const length = id.length / 2;
  const links = asBuffer(parser.links);
  const parents: string[] = [];
  for (let i = 1; i <= parser.parentCount && !isCut; i++)
    parents.push(links.toString("hex", i * length, (i + 1) * length));
  return new Commit(
    id,
    { tree: links.toString("hex", 0, length), parents, time: Number(parser.time()) },
    () => data,
  );
}

function parseText(data: Buffer): CommitText {
  const text = decodeCommit(data);
  const gap = text.indexOf("\n\n");
  const header = gap < 0 ? text : text.slice(0, gap);
  return {
    author: personIn(header, "author"),
    committer: personIn(header, "committer"),
    message: gap < 0 ? "" : text.slice(gap + 2),
  };
}

/** Returns a tag's tagger, or undefined for a tag from an early version of Git that has none. */
export function taggerOf(tag: Buffer): Person | undefined {
  const [header] = decodeText(tag).split("\n\n", 1);
  return header.includes("\ntagger ") ? personIn(header, "tagger") : undefined;
}

function personIn(header: string, role: string): Person {
  const start = header.indexOf(`\n${role} `);
  const end = header.indexOf("\n", start + 1);
  const line = start < 0 ? "" : header.slice(start + role.length + 2, end < 0 ? undefined : end);
  const [, name, email = "", rest = ""] = /^([^<]*)(?:<([^>]*)>(.*))?/s.exec(line) as string[];
  const [, time = 0, zone = "+0000"] = /^ *(\d{1,12})(?!\d)(?: ([-+]\d{4})(?!\d))?/.exec(rest) ?? [];
  return { name: name.trimEnd(), email, time: Number(time), zone };
}

export function subjectOf({ message }: Commit): string {
  return message.trimStart().split("\n", 1)[0].trimEnd();
}

const DAY = 86_400;
let lastDay = { day: NaN, text: "" };

/** Formats a person's time in that person's own time zone, as `2031-12-24 18:00:00`. */
export function wallClock({ time, zone }: Person): string {
  const offset = Math.trunc(Number(zone) / 100) * 3600 + (Number(zone) % 100) * 60;
  const day = Math.floor((time + offset) / DAY);
  const seconds = time + offset - day * DAY;
  // Cache the last date. Consecutive commits are usually from the same day, and formatting a `Date` is slow.
  if (lastDay.day !== day) lastDay = { day, text: new Date(day * DAY * 1000).toISOString().split("T")[0] };
  const two = (number: number): string => (number < 10 ? "0" : "") + Math.floor(number);
  return `${lastDay.text} ${two(seconds / 3600)}:${two((seconds / 60) % 60)}:${two(seconds % 60)}`;
}

function decodeCommit(data: Buffer): string {
  const text = decodeText(data);
  if (!text.includes("\nencoding ")) return text;
  const encoding = /\nencoding ([\w-]+)\n/.exec(text.slice(0, text.indexOf("\n\n") + 1))?.[1];
  try {
    return encoding ? new TextDecoder(encoding, { fatal: true }).decode(data) : text;
  } catch {
    // If the encoding is unknown or the text is not valid in it, leave the bytes as they are, as Git does.
    return text;
  }
}
