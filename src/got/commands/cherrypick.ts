/** Runs `got cherrypick` or `got backout`. */
import { GitbaleError } from "../../base/core/errors.js";
import { BRANCHES } from "../../format/refs/names.js";
import { ChangeMerger } from "../operations/merge-changes.js";
import { forgetPicks, pickedCommits } from "../operations/picked-commits.js";
import { changesOfCommit, isFileChange } from "../repository/changes.js";
import { commitNamed } from "../repository/revisions.js";
import { Progress } from "../terminal/progress.js";
import { CommitLines, changedPathLines } from "../text/commit-lines.js";
import { operationUnderWay, refused, refuseMixedCommits } from "../worktree/preconditions.js";
import { type InRepository, needWorkTree } from "./context.js";

export function pick(context: InRepository, command: "cherrypick" | "backout"): void {
  const { job, terminal, options, repository } = context;
  options.atMostOneOf("lX");
  if (options.has("lX")) return void listOrForget(context, command);
  const { tree } = needWorkTree(context);
  const id = commitNamed(context, options.expectOperands(1)[0]);
  const [parent] = repository.commit(id).parents;
  if (command === "backout" && !parent) throw refused(`${id} has no parent, so it cannot be backed out`);
  refuseMixedCommits(tree);
  const progress = new Progress(terminal);
  (command === "backout" ? new ChangeMerger(tree, id, parent) : new ChangeMerger(tree, parent, id)).run(
    progress,
  );
  if (!progress.didSomething) {
    if (!changesOfCommit(repository, id, tree.prefix).every(isFileChange))
      job.findings.add(
        "got-work-tree",
        "submodules",
        "a work tree has no submodules, so their changes were not merged",
      );
    return;
  }
  if (!operationUnderWay(tree)) repository.setRefs({ [`${tree.ownRef(command)}-${id}`]: tree.base });
  terminal.print(`${command === "backout" ? "Backed out" : "Merged"} commit ${id}`);
  progress.printTotals("merge");
}

function listOrForget({ terminal, options, repository, tree }: InRepository, command: string): void {
  const wanted = options.expectOperands(0, 1)[0]?.replace(BRANCHES, "");
  const lines = new CommitLines(repository);
  const picks = pickedCommits(repository, tree)
    .filter((each) => each.command === command)
    .filter(
      ({ id }) => wanted === undefined || id.startsWith(wanted) || lines.localLabels(id).includes(wanted),
    );
  if (wanted !== undefined && picks.length === 0)
    throw new GitbaleError("NOT_FOUND", `no ${command} of '${wanted}' is recorded`);
  if (options.has("X")) forgetPicks(repository, picks);
  for (const { id, uuid } of picks) {
    const commit = repository.commit(id);
    if (options.has("X")) terminal.print(`Deleted: ${lines.oneLine(commit)}`);
    else
      terminal.print(
        ...lines.entry(commit, `${command} ${lines.named(id)}`),
        ...changedPathLines(repository, id),
        ...(tree ? [] : [`work tree: ${uuid}`, ""]),
      );
  }
}
