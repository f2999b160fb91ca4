import { readFileSync } from "node:fs";
import { join } from "node:path";
import { decodeText, encodeText, systemPath } from "../../base/core/byte-text.js";
import { writeFileDurably } from "../../base/durable/durable.js";
import { BRANCHES } from "../../format/refs/names.js";
import { actionOn, commitFiles, committable, needCurrent, refuseUnsafeLink } from "../operations/commit.js";
import { addLocalChanges } from "../operations/local-diff.js";
import { forgetPicks, type PickedCommit, picksWithChanges } from "../operations/picked-commits.js";
import { signedNow } from "../repository/new-objects.js";
import { isAtOrBelow } from "../repository/paths.js";
import { checkedPerson, needAuthor } from "../repository/settings.js";
import { editMessage } from "../terminal/editing.js";
import { DiffPrinter } from "../text/diff-printer.js";
import { needBranch, operationUnderWay, refused, refuseOperations } from "../worktree/preconditions.js";
import { localChanges, type TrackedStatus } from "../worktree/status.js";
import type { InWorkTree } from "./context.js";

export function commit(context: InWorkTree): void {
  const { terminal, options, repository, tree } = context;
  options.atMostOneOf("Fm");
  if (options.has("N") && !options.has("Fm")) context.job.ignoreOption("-N", "without -F");
  refuseOperations(tree, "histedit");
  if (!operationUnderWay(tree)) needBranch(tree.branch);
  const committer = needAuthor(context);
  const author = checkedPerson(options.get("A") ?? committer);
  const paths = tree.resolveAll(options.operands);
  const isStaged = [...tree.index.values()].some(({ staged }) => staged !== " ");
  const changed = localChanges(tree, paths);
  const chosen = isStaged
    ? changed.filter(({ entry }) => entry.staged !== " ")
    : committable(tree, changed, terminal, options.has("C"));
  const idle = paths.find((path) => !chosen.some((file) => isAtOrBelow(file.path, path)));
  if (idle !== undefined)
    throw refused(`${idle || "the work tree"} has no ${isStaged ? "staged " : ""}changes to commit`);
  const tip = repository.tipOf(tree.branch);
  for (const file of chosen) {
    needCurrent(tree, tip, file);
    if (file.code === "A" && !isStaged && !options.has("S")) refuseUnsafeLink(tree, file.path);
  }
  const picks = options.has("F") ? [] : picksWithChanges(tree, paths);
  const message = options.get("m") || askForMessage(context, chosen, picks, isStaged);
  if (message.trim() === "") throw refused("the log message is empty, so nothing was done");
  const id = commitFiles(tree, {
    files: chosen,
    text: { author: signedNow(author), committer: signedNow(committer), message },
    report: (code, path) => terminal.print(`${code}  ${path}`),
  });
  terminal.print(`Created commit ${id}`);
  forgetPicks(repository, picks);
}

function askForMessage(
  context: InWorkTree,
  files: TrackedStatus[],
  picks: PickedCommit[],
  isStaged: boolean,
): string {
  const { job, options, repository, tree } = context;
  const file = options.get("F");
  const prepared = file === undefined ? undefined : decodeText(readFileSync(systemPath(file)));
  if (prepared !== undefined && options.has("N")) return prepared;
  const offered = picks.map(
    ({ command, id }) =>
      `# log message of ${command === "backout" ? "backed-out" : "cherrypicked"} commit ${id}:\n${repository.commit(id).message.trimEnd()}\n`,
  );
  const lines = [
    prepared ?? offered.join("\n"),
    `# changes to be committed on branch ${tree.branch.replace(BRANCHES, "")}:`,
    ...files.map((each) => `#  ${actionOn(each)}  /${each.path}`),
  ];
  const printer = new DiffPrinter(repository);
  if (!options.has("n")) addLocalChanges(printer, tree, files, isStaged);
  if (printer.hasFiles) {
    const path = join(job.scratch.createFolder(), "changes.diff");
    writeFileDurably(job.fs, path, encodeText(`${printer.lines.join("\n")}\n`));
    lines.push(`# detailed changes can be viewed in ${path}`);
  }
  return editMessage(context, `${lines.join("\n")}\n`, tree.files.root, prepared === undefined);
}
