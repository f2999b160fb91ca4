/** Commits as `got log` shows them. */
import { resolveRef } from "../../format/refs/ref-store.js";
import { type Commit, type Person, subjectOf } from "../../inspect/read/commits.js";
import { changesOfCommit, codeOf, isFileChange } from "../repository/changes.js";
import type { GotRepository } from "../repository/got-repository.js";
import { comparePaths } from "../repository/paths.js";

export const SEPARATOR = "-".repeat(47);

/** As asctime(3) has it: `Wed Dec  4 18:00:00 2031`. */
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

/** The address before its `@`. */
export function userName({ name, email }: Person): string {
  return email.split("@")[0] || name;
}

/** With an empty line before and after it, and each line indented. */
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

export class CommitLines {
  /** By commit. */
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

  /** The id, and any refs in brackets. */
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
