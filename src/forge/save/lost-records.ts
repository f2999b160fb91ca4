/** Warns if a snapshot lacks much of what the one before has. The warning makes `forget` keep the snapshot before. */
import { counted } from "../../base/core/format.js";
import type { Findings } from "../../base/findings/findings.js";
import { jsonOf, LISTS } from "../history/layout.js";
import type { FileTree } from "./file-tree.js";
import type { KnownTree } from "./last-tree.js";

/** How many issues, pull requests and releases the last snapshot has, and how many the new one has. */
interface Counts {
  before: number;
  now: number;
}

const records = (count: number): string =>
  counted(count, "issue, pull request or release", "issues, pull requests and releases");

/** Deleting a few issues is everyday work, but losing most of them is not. */
export function warnIfMostAreGone(findings: Findings, { before, now }: Counts): void {
  if (now < before / 2)
    findings.add("issues-gone", "issues", `it had ${records(before)}, and now has ${now}`);
}

/**
 * A history that begins anew cannot carry over the last version of a section that is denied or switched off. `former`
 * is the last commit, if the cache knows it. `hasAll` says whether the issues, pull requests and releases were all read.
 */
export function warnIfLeftBehind(
  findings: Findings,
  {
    tree,
    former,
    hasAll,
    before,
    now,
  }: Counts & { tree: FileTree; former: KnownTree | undefined; hasAll: boolean },
): void {
  const had = new Set(former?.files.map(([path]) => path));
  const left = Object.keys(LISTS)
    .map(jsonOf)
    .filter((path) => had.has(path) && !tree.get(path));
  if (!hasAll && now < before && now >= before / 2) left.push(records(before - now));
  if (left.length > 0)
    findings.add(
      "issues-gone",
      "the earlier history",
      `the history begins anew, and lacks what the forge no longer gives out: ${left.join(", ")}`,
    );
}
