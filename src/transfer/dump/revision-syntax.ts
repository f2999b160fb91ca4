/**
 * Parses Git's revision syntax for a dump: `A..B`, `^A`, and steps such as `main~3`. No ref name can look like these.
 */
import { GitbaleError } from "../../base/core/errors.js";
import { COMMIT } from "../../format/object/types.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import type { DumpJob } from "./job.js";

/** Splits a dump's arguments into the refs to include (`named`) and the revisions whose history is left out. */
export function splitRanges(words: readonly string[]): { named: string[]; excluded: string[] } {
  const named: string[] = [];
  const excluded: string[] = [];
  for (const word of words) {
    const [, base, dots, tip] = /^(.*?)(\.{2,3})(.*)$/s.exec(word) ?? [];
    if (dots === "...")
      throw new GitbaleError(
        "USAGE",
        `three dots are not supported; name both refs, and give their merge base to -x`,
      );
    if (dots) {
      excluded.push(base || "HEAD");
      named.push(tip === "" || tip === "@" ? "HEAD" : tip);
    } else if (word.startsWith("^")) excluded.push(word.slice(1));
    else named.push(word);
  }
  const revision = named.find((word) => splitSteps(word).steps !== "");
  if (revision)
    throw new GitbaleError(
      "NOT_FOUND",
      `'${revision}' is not a ref, and a bundle holds only refs; give it a branch or a tag first`,
    );
  return { named, excluded };
}

/** Splits a revision such as `main~3^2` into its start, `main`, and its steps, `~3^2`. */
export function splitSteps(word: string): { start: string; steps: string } {
  const [, start = word, steps = ""] = /^([^~^]+)((?:~\d*|\^\{(?:commit)?\}|\^\d*)+)$/.exec(word) ?? [];
  return { start, steps };
}

/** The commit that `steps` lead to from the commit or tag `id`. */
export function followSteps({ repository, label }: DumpJob, id: string, steps: string, word: string): string {
  const { objects } = repository;
  const history = new CommitHistory(objects, repository.shallowCommits());
  const start = Buffer.from(objects.peel(id) ?? id, "hex");
  const nowhere = (): GitbaleError =>
    new GitbaleError("NOT_FOUND", `'${word}' leads to no commit in ${label}`);
  if (objects.typeOf(start) !== COMMIT) throw nowhere();
  let commit = history.objects.meet(start, 0, COMMIT);
  for (const [, sign, digits] of steps.replace(/\^\{\w*\}/g, "^0").matchAll(/([~^])(\d*)/g)) {
    const number = Number(digits || 1);
    const [parent, times] = sign === "~" ? [0, number] : [number - 1, Math.min(1, number)];
    for (let i = 0; i < times; i++) {
      if (!history.read(commit) || parent >= history.parentCount(commit)) throw nowhere();
      commit = history.parent(commit, parent);
    }
  }
  return history.objects.hex(commit);
}
