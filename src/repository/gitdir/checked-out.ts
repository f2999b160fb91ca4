import { join } from "node:path";
import { readLines } from "../../base/fs/file-system.js";
import { BRANCHES } from "../../format/refs/names.js";
import { finalName } from "../../format/refs/ref-store.js";
import type { Repository } from "./repository.js";

/** Returns the branches that some work tree has checked out, or is in the middle of rebasing or bisecting. */
export function checkedOutBranches(repository: Repository): Set<string> {
  const workTrees = repository.workTrees().slice(repository.isBare ? 1 : 0);
  // A rebase or a bisection detaches HEAD, and goes back to its branch at the end.
  const leftFor = (gitDir: string, file: string): string[] => readLines(repository.fs, join(gitDir, file));
  return new Set(
    workTrees.flatMap(({ gitDir, refs }) => [
      finalName(refs.values, "HEAD"),
      ...leftFor(gitDir, "rebase-merge/head-name"),
      ...leftFor(gitDir, "rebase-apply/head-name"),
      // In `update-refs`, each branch that the rebase will move takes three lines: its name and two ids.
      ...leftFor(gitDir, "rebase-merge/update-refs").filter((_, line) => line % 3 === 0),
      ...leftFor(gitDir, "BISECT_START").map((branch) => BRANCHES + branch),
    ]),
  );
}
