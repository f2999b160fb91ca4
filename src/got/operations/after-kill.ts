import type { WorkTree } from "../worktree/work-tree.js";
import { finishStagedCommit } from "./commit-journal.js";
import { clearEndedOperation } from "./merge-journal.js";

/** To be called with the work tree locked, before any change. */
export function clearUpAfterKill(tree: WorkTree): void {
  tree.repository.clearLeftovers();
  finishStagedCommit(tree);
  clearEndedOperation(tree);
}
