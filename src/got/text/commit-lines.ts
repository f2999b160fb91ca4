/** Commits as `got log` shows them. */
import { resolveRef } from "../../format/refs/ref-store.js";
import { type Commit, type Person, subjectOf } from "../../inspect/read/commits.js";
import { changesOfCommit, codeOf, isFileChange } from "../repository/changes.js";
import type { GotRepository } from "../repository/got-repository.js";
import { comparePaths } from "../repository/paths.js";

export const SEPARATOR = "-".repeat(47);

/** Formats a time in UTC as asctime(3) does: `Wed Dec  4 18:00:00 2031`. */
export function longDate(seconds: number): string {
  const [weekday, day, month, year, time] = new Date(seconds * 1000).toUTCString().split(/,? /);
  return `${weekday} ${month} ${day.replace(/^0/, " ")} ${time} ${year}`;
}

export function shortDate(seconds: number): string {
  return new Date(seconds * 1000).toISOString().split("T")[0];
}

export function fullName({ name, email }: Person): string {
  return `${name} <${email}>`;
}

/** Returns the part of a person's address before the `@`, or the person's name if that part is empty. */
export function userName({ name, email }: Person): string {
  return email.split("@")[0] || name;
}

/** Formats a log message as indented lines, with a blank line before and after it. */
export function messageLines(message: string): string[] {
  return `\n${message.trimEnd()}\n`.split("\n").map((line) => ` ${line}`);
}

export function changedPathLines(repository: GotRepository, id: string): string[] {
  const changes = changesOfCommit(repository, id).filter(isFileChange);
  return [
    ...changes
      .sort((a, b) => comparePaths(a.path, b.path))
      .map((change) => ` ${codeOf(change)}  ${change.path}`),
    "",
  ];
}

/** Formats commits for a log, labelled with the refs that point at them. */
export class CommitLines {
  /** The short names of the refs that point at each commit, by commit id. */
  readonly #labels = new Map<string, { label: string; isRemote: boolean }[]>();

  constructor(repository: GotRepository) {
    const { refs, reader } = repository;
    for (const name of repository.refsBelow("refs")) {
      const id = resolveRef(refs, name);
      if (!id || /^refs\/(got\/|remotes\/.*\/HEAD$)/.test(name)) continue;
      const commit = (name.startsWith("refs/tags/") && reader.has(id) && reader.store.peel(id)) || id;
      const label = name.replace(/^refs\/(heads\/|remotes\/)?/, "");
      this.#labels.set(commit, [
        ...(this.#labels.get(commit) ?? []),
        { label, isRemote: name.startsWith("refs/remotes/") },
      ]);
    }
  }

  localLabels(id: string): string[] {
    return (this.#labels.get(id) ?? []).filter(({ isRemote }) => !isRemote).map(({ label }) => label);
  }

  /** Formats a commit's id, followed in parentheses by any refs that point at it. */
  named(id: string): string {
    const labels = this.#labels.get(id);
    return labels ? `${id} (${labels.map(({ label }) => label).join(", ")})` : id;
  }

  oneLine(commit: Commit): string {
    const label = this.localLabels(commit.id)[0] ?? commit.id.slice(0, 7);
    return `${shortDate(commit.committer.time)} ${label.padEnd(7)} ${subjectOf(commit)}`;
  }

  entry({ id, author, committer, parents, message }: Commit, title = `commit ${this.named(id)}`): string[] {
    return [
      SEPARATOR,
      title,
      `from: ${fullName(author)}`,
      ...(fullName(author) === fullName(committer) ? [] : [`via: ${fullName(committer)}`]),
      `date: ${longDate(committer.time)} UTC`,
      ...(parents.length > 1 ? parents.map((parent, i) => `parent ${i + 1}: ${parent}`) : []),
      ...messageLines(message),
    ];
  }
}
