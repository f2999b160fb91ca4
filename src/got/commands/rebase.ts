import { symbolic } from "../../format/refs/ref-store.js";
import { refusePicks } from "../operations/picked-commits.js";
import { Rewrite } from "../operations/rewrite.js";
import { ancestorsOf, commitsSince } from "../repository/ancestry.js";
import {
  needBranch,
  needClean,
  needOperation,
  needUpToDate,
  needWithinPrefix,
  refused,
  refuseOperations,
} from "../worktree/preconditions.js";
import { listOrDeleteBackups } from "./backups.js";
import { type InRepository, type InWorkTree, needWorkTree } from "./context.js";
import { announceSwitch, updateAndTell } from "./update.js";

export function rebase(anywhere: InRepository): void {
  const { terminal, options, repository } = anywhere;
  options.atMostOneOf("aclX");
  options.onlyWith("C", "c");
  if (options.has("lX")) return void listOrDeleteBackups(anywhere, "rebase");
  const [name] = options.expectOperands(options.has("ac") ? 0 : 1);
  const context = needWorkTree(anywhere);
  const { tree } = context;
  refusePicks(tree);
  const rewrite = new Rewrite(tree, terminal, "rebase");
  if (name !== undefined) return void start(context, rewrite, repository.needRef(name));
  needOperation(tree, "rebase");
  if (rewrite.isDone) return void rewrite.complete();
  if (options.has("a"))
    return void rewrite.abort(rewrite.need("newbase"), repository.tipOf(rewrite.need("newbase")));
  const current = rewrite.need("commit");
  const rest = commitsSince(repository, repository.tipOf(rewrite.branch), (id) => id === current);
  if (!rest) throw refused(`${rewrite.branch} has been rewritten meanwhile; -a gives the rebase up`);
  rewrite.merge(current, true);
  rewrite.commit([current], options.has("C"));
  replay(rewrite, rest);
}

function start(context: InWorkTree, rewrite: Rewrite, branch: string): void {
  const { terminal, repository, tree } = context;
  refuseOperations(tree);
  needBranch(branch);
  needUpToDate(tree);
  if (branch === tree.branch)
    throw refused(
      `${branch} cannot be rebased onto itself; first switch to its new base, with update and its -b`,
    );
  const tip = repository.tipOf(branch);
  const inBase = ancestorsOf(repository, [tree.base]);
  const commits = commitsSince(repository, tip, (id) => inBase.has(id));
  if (!commits) throw refused(`${branch} has no history in common with ${tree.branch}`);
  if ((commits.length > 0 ? repository.commit(commits[0]).parents[0] : tip) === tree.base) {
    terminal.print(`${branch} is already based on ${tree.branch}`);
    announceSwitch(context, branch, tip);
    return void updateAndTell(context, tip, { branch });
  }
  for (const id of commits) needWithinPrefix(tree, repository.commit(id).parents[0], id);
  needClean(tree);
  if (commits.length === 0) {
    repository.setRefs({ [branch]: tree.base });
    tree.setBranch(branch);
    return void terminal.print(
      `Forwarding ${branch} to commit ${tree.base}`,
      `Switching work tree to ${branch}`,
    );
  }
  rewrite.start(branch, commits[0], { newbase: symbolic(tree.branch) });
  replay(rewrite, commits);
}

function replay(rewrite: Rewrite, commits: string[]): void {
  for (const id of commits) {
    rewrite.turnTo(id);
    rewrite.merge(id, false);
    rewrite.commit([id], false);
  }
  rewrite.complete();
}
