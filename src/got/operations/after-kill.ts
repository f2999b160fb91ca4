import type { WorkTree } from "../worktree/work-tree.js";
import { finishStagedCommit } from "./commit-journal.js";
import { clearEndedOperation } from "./merge-journal.js";

/** Finishes or clears what a killed command has left. Call it with the work tree locked, before changing anything. */
export function clearUpAfterKill(tree: WorkTree): void {
  tree.repository.clearLeftovers();
  finishStagedCommit(tree);
  clearEndedOperation(tree);
}
