/** Clears up after a killed command, before the next one changes the work tree. */
import { resolveRef } from "../../format/refs/ref-store.js";
import { FOLDER, SYMLINK } from "../../repository/objects/trees.js";
import type { IndexedFile } from "../worktree/file-index.js";
import { operationUnderWay } from "../worktree/preconditions.js";
import { OWN_REFS, type WorkTree } from "../worktree/work-tree.js";
import { noteStagedAsCommitted } from "./commit.js";
import { forgetMerge } from "./merge-journal.js";

export function recoverWorkTree(tree: WorkTree): void {
  tree.repository.clearLeftovers();
  finishStagedCommit(tree);
  if (operationUnderWay(tree)) return;
  // One that had not quite begun, or not quite ended.
  forgetMerge(tree);
  const refs = ["rebase", "histedit", "merge"]
    .flatMap((name) => tree.repository.refsBelow(`${OWN_REFS}/${name}`))
    .filter((name) => name.endsWith(`-${tree.uuid}`));
  tree.repository.setRefs(Object.fromEntries(refs.map((name) => [name, undefined])));
}

/** The base ref moves with the branch, and the file index after them. To unstage now would merge a change in twice. */
function finishStagedCommit(tree: WorkTree): void {
  const { repository, index } = tree;
  const [base, tip] = [tree.ownRef("base"), tree.branch].map((ref) => resolveRef(repository.refs, ref));
  if (!base || !tip) return;
  const isIn = (commit: string, { path, stagedBlob, stagedType }: IndexedFile): boolean => {
    const found = repository.entryAt(commit, tree.inRepository(path));
    if (!found || found.mode === FOLDER) return !stagedBlob;
    return found.id === stagedBlob && (found.mode === SYMLINK) === (stagedType === "symlink");
  };
  for (const entry of index.values()) {
    // An update of other paths may have moved the base back, to a commit that happens to fit.
    if (entry.staged === " " || entry.commit === base || !isIn(base, entry) || !isIn(tip, entry)) continue;
    if (entry.stagedBlob) noteStagedAsCommitted(entry, base);
    else index.delete(entry.path);
  }
}
