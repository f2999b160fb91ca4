/**
 * A review's comment on a line quotes the pull request's diff. If `--omit` leaves out the pull request's ref, the
 * quotation is left out too, as the quoted code may hold the very secret that the ref is omitted for.
 */
import { counted } from "../../base/core/format.js";
import type { Findings } from "../../base/findings/findings.js";
import type { Issue, Post } from "../../format/forge/metadata.js";
import { omitRefs } from "../../format/refs/omission.js";
import type { MetadataMark } from "../../store/records/manifest.js";
import { issueOfStem, stemOfPath } from "../history/layout.js";
import type { KnownTree } from "./last-tree.js";

/** Keeps track of the pull requests whose code a history of metadata quotes. */
export class QuotedPulls {
  readonly #patterns: readonly string[];
  readonly #numbers = new Set<number>();

  constructor(patterns: readonly string[] = []) {
    this.#patterns = patterns;
  }

  /** The value of `MetadataMark.quotedPulls`. */
  get encoded(): string {
    return [...this.#numbers].sort((a, b) => a - b).join(" ");
  }

  /**
   * Takes over the list of the stored history, and returns true. If that history may quote an omitted pull request,
   * warns and returns false instead, and the caller must begin a new history.
   */
  continueFrom(mark: MetadataMark, { files }: KnownTree, findings: Findings): boolean {
    // An earlier release has kept no list, so each pull request of its last commit may be quoted.
    const numbers = new Set(
      mark.quotedPulls === undefined
        ? files.flatMap(([path]) => {
            const key = issueOfStem(stemOfPath(path));
            return key?.type === "pull" ? key.number : [];
          })
        : mark.quotedPulls.match(/\d+/g)?.map(Number),
    );
    const omitted = this.#countOmitted([...numbers]);
    if (omitted === 0) for (const number of numbers) this.#numbers.add(number);
    else
      findings.add(
        "newly-omitted",
        "the earlier history",
        `the history of this metadata begins anew, as it may quote the code of ${counted(omitted, "omitted pull request")}. Only earlier snapshots have the former text of edited issues and comments, and whatever was deleted on the forge. All that is lost once those snapshots are forgotten`,
      );
    return omitted === 0;
  }

  /** Removes the quoted code from the record of an omitted pull request, and lists any other that quotes code. */
  dropOrList(record: Post): void {
    const { number, pull } = record as Issue;
    const quoting = pull?.reviews.flatMap(({ comments }) => comments).filter(({ diffHunk }) => diffHunk);
    if (!quoting?.length) return;
    if (this.#countOmitted([number]) === 0) this.#numbers.add(number);
    else for (const comment of quoting) comment.diffHunk = undefined;
  }

  #countOmitted(numbers: number[]): number {
    const refs = numbers.map((number) => `refs/pull/${number}/head`);
    return omitRefs(new Map(), this.#patterns, refs).names.size;
  }
}
