import { BRANCHES } from "../../format/refs/names.js";
import { type RefValue, symbolic, targetOf } from "../../format/refs/ref-store.js";
import { subjectOf } from "../../inspect/read/commits.js";
import { changesOfCommit, isFileChange } from "../repository/changes.js";
import { signedNow } from "../repository/new-objects.js";
import { textOfObject } from "../repository/object-text.js";
import { findAuthor } from "../repository/settings.js";
import type { Terminal } from "../terminal/terminal.js";
import { refused } from "../worktree/preconditions.js";
import { localChanges } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import { baseAllFiles, commitFiles, committable } from "./commit.js";
import {
  announceMerge,
  endOperation,
  isMergeUnfinished,
  mergeAnnounced,
  stoppedFor,
} from "./merge-journal.js";
import { giveUp } from "./revert.js";

export const BACKUP_REFS = "refs/got/backup";
const LONGEST_SUBJECT = 42;

/**
 * The common part of a rebase and a histedit: commits are merged one by one onto a temporary branch, which then
 * replaces the original branch.
 */
export class Rewrite {
  readonly #tree: WorkTree;
  readonly #terminal: Terminal;
  readonly #name: "rebase" | "histedit";
  readonly #committer: string | undefined;

  constructor(tree: WorkTree, terminal: Terminal, name: "rebase" | "histedit") {
    this.#tree = tree;
    this.#terminal = terminal;
    this.#name = name;
    this.#committer = findAuthor({ repository: tree.repository, tree });
  }

  /** Returns the value of one of the operation's own refs, such as `commit` or `newbase`. */
  get(ref: string): RefValue | undefined {
    return this.#tree.repository.refs.get(this.#ref(ref));
  }

  need(ref: string): RefValue {
    const value = this.get(ref);
    if (value) return targetOf(value) ?? value;
    throw refused(
      `${this.#ref(ref)} is gone, so the ${this.#name} cannot go on${ref === "commit" ? "; -a gives it up" : ""}`,
    );
  }

  /** The branch that is rewritten. */
  get branch(): string {
    return this.need("branch");
  }

  /** Whether the branch already points at its new history, so that only the cleanup remains. */
  get isDone(): boolean {
    const { repository, branch } = this.#tree;
    return (
      repository.refs.has(this.#backupRef(repository.tipOf(branch))) &&
      repository.tipOf(branch) === repository.tipOf(this.branch)
    );
  }

  start(branch: string, first: string, others: Record<string, RefValue>): void {
    const tree = this.#tree;
    const refs = { ...others, branch: symbolic(branch), tmp: tree.base, commit: first };
    announceMerge(tree, this.#name, first);
    tree.repository.setRefs(
      Object.fromEntries(Object.entries(refs).map(([ref, value]) => [this.#ref(ref), value])),
    );
    tree.setBranch(this.#ref("tmp"));
  }

  /** Records that `commit` is the next to be merged. */
  turnTo(commit: string): void {
    announceMerge(this.#tree, this.#name, commit);
    this.#tree.repository.setRefs({ [this.#ref("commit")]: commit });
  }

  /**
   * Merges the current commit into the work tree. Returns false if an earlier run has already done so. Throws if the
   * user must step in, as for a conflict.
   */
  merge(commit: string, isContinued: boolean): boolean {
    const tree = this.#tree;
    if (isContinued && !isMergeUnfinished(tree, commit)) return false;
    const progress = mergeAnnounced(
      tree,
      this.#terminal,
      tree.repository.commit(commit).parents[0],
      commit,
      isContinued,
    );
    if (progress.count("C") > 0) this.print(commit, "merge conflict");
    if (progress.needsAttention) throw stoppedFor(this.#tree, progress, this.#name);
    return true;
  }

  /**
   * Commits the local changes as the rewritten version of the last commit in `originals`. Calls `message` only if there
   * are changes.
   */
  commit(originals: string[], allowsConflicts: boolean, message?: () => string): void {
    const tree = this.#tree;
    const { repository } = tree;
    const original = originals[originals.length - 1];
    const files = committable(tree, localChanges(tree), this.#terminal, allowsConflicts);
    const submodules = originals.flatMap((id) =>
      changesOfCommit(repository, id).filter((change) => !isFileChange(change)),
    );
    const { header, message: old } = textOfObject(repository, original);
    const newMessage = files.length + submodules.length > 0 ? message?.() : undefined;
    const text = {
      author: header.get("author") as string,
      committer: signedNow(this.#committer ?? (header.get("committer") as string).replace(/>[^>]*$/, ">")),
      message: newMessage ?? old,
      encoding: newMessage ? undefined : header.get("encoding"),
    };
    const id = commitFiles(tree, { files, text, submodules, skipsEmpty: true });
    this.print(original, id?.slice(0, 12) ?? "no-op change", id);
  }

  print(commit: string, outcome: string, subjectFrom = commit): void {
    const subject = subjectOf(this.#tree.repository.commit(subjectFrom)).slice(0, LONGEST_SUBJECT);
    this.#terminal.print(`${commit.slice(0, 12)} -> ${outcome}: ${subject}`);
  }

  complete(): void {
    const tree = this.#tree;
    const { repository } = tree;
    const { branch } = this;
    const tip = repository.tipOf(tree.branch);
    this.#terminal.print(`Switching work tree to ${branch}`);
    baseAllFiles(tree);
    if (!this.isDone) repository.setRefs({ [branch]: tip, [this.#backupRef(tip)]: repository.tipOf(branch) });
    this.#leave(branch);
  }

  /** Aborts the operation, and returns the work tree to `commit` on `branch`. */
  abort(branch: string, commit: string): void {
    const tree = this.#tree;
    const current = this.get("commit");
    this.#terminal.print(`Switching work tree to ${branch}`);
    // Delete the `commit` ref before reverting the files. If the abort were killed with the files reverted and the ref
    // still set, continuing the operation would silently drop that commit.
    tree.repository.setRefs({ [this.#ref("commit")]: undefined });
    const merged = current ? { from: tree.repository.commit(current).parents[0], to: current } : undefined;
    const progress = giveUp(tree, this.#terminal, commit, merged);
    this.#terminal.print(`${this.#name === "rebase" ? "Rebase" : "Histedit"} of ${this.branch} aborted`);
    this.#leave(branch);
    if (progress.count("~") > 0) progress.printTotals("merge");
  }

  #leave(branch: string): void {
    endOperation(this.#tree, this.#name, () => this.#tree.setBranch(branch));
  }

  #ref(name: string): string {
    return this.#tree.ownRef(`${this.#name}/${name}`);
  }

  #backupRef(tip: string): string {
    return `${BACKUP_REFS}/${this.#name}/${this.branch.slice(BRANCHES.length)}/${tip}`;
  }
}
