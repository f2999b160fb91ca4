import { join } from "node:path";
import { isatty } from "node:tty";
import { hasCode } from "../../base/core/errors.js";
import { readTypedLines } from "../../base/fs/typed-text.js";
import { refusePicks } from "../operations/picked-commits.js";
import { Rewrite } from "../operations/rewrite.js";
import { commitsSince } from "../repository/ancestry.js";
import { needAuthor } from "../repository/settings.js";
import { editMessage, editText } from "../terminal/editing.js";
import { type Action, parseScript, type Step, scriptHelp, scriptText } from "../text/histedit-script.js";
import {
  needBranch,
  needClean,
  needOperation,
  needWithinPrefix,
  refused,
  refuseOperations,
} from "../worktree/preconditions.js";
import { listOrDeleteBackups } from "./backups.js";
import { type InRepository, type InWorkTree, needWorkTree } from "./context.js";

const SCRIPT = "histedit-script";
const SHORTCUTS: Record<string, Action> = { d: "drop", e: "edit", f: "fold", m: "mesg" };

export function histedit(anywhere: InRepository): void {
  const { job, terminal, options } = anywhere;
  options.atMostOneOf("acdefFlmX");
  options.onlyWith("C", "c");
  if (options.has("lX")) return void listOrDeleteBackups(anywhere, "histedit");
  options.expectOperands(0);
  const context = needWorkTree(anywhere);
  const { tree } = context;
  refusePicks(tree);
  const rewrite = new Rewrite(tree, terminal, "histedit");
  if (!options.has("ac")) return void start(context, rewrite);
  needOperation(tree, "histedit");
  if (rewrite.isDone) return void rewrite.complete();
  const base = rewrite.need("base-commit");
  if (options.has("a")) return void rewrite.abort(rewrite.branch, base);
  const current = rewrite.need("commit");
  const steps = parseScript(
    readTypedLines(job.fs, join(tree.metaFolder, SCRIPT)),
    commitsToEdit(context, rewrite.branch, base),
  );
  const at = steps.findIndex(({ id }) => id === current);
  if (at < 0) throw refused(`the histedit script does not name ${current}; -a gives the histedit up`);
  run(context, rewrite, steps, at);
}

function commitsToEdit({ repository }: InWorkTree, branch: string, base: string): string[] {
  const commits = commitsSince(repository, repository.tipOf(branch), (id) => id === base);
  if (!commits) throw refused(`the base commit ${base} is not on ${branch}`);
  if (commits.length === 0)
    throw refused(
      "there are no commits to edit; first go back to the commit before the first one, with update and its -c",
    );
  return commits;
}

function start(context: InWorkTree, rewrite: Rewrite): void {
  const { repository, tree } = context;
  refuseOperations(tree);
  needBranch(tree.branch);
  needAuthor(context);
  const commits = commitsToEdit(context, tree.branch, tree.base);
  for (const id of commits) needWithinPrefix(tree, repository.commit(id).parents[0], id);
  needClean(tree);
  const steps = chooseSteps(context, commits);
  tree.writeMeta(SCRIPT, scriptText(repository, steps));
  rewrite.start(tree.branch, steps[0].id, { "base-commit": tree.base });
  run(context, rewrite, steps);
}

function chooseSteps(context: InWorkTree, commits: string[]): Step[] {
  const { job, terminal, options, repository, tree } = context;
  const file = options.get("F");
  if (file !== undefined) return parseScript(readTypedLines(job.fs, file), commits);
  const [, action] = Object.entries(SHORTCUTS).find(([letter]) => options.has(letter)) ?? [];
  const steps = commits.map(
    (id, i): Step => ({
      id,
      action: !action || (action === "fold" && i === commits.length - 1) ? "pick" : action,
    }),
  );
  if (action) return steps;
  for (let text = `${scriptHelp(tree.branch)}\n${scriptText(repository, steps)}\n`; ; ) {
    const edited = editText(context, SCRIPT, text);
    if (!edited.isSaved) throw refused("the histedit script was not saved, so nothing was done");
    text = edited.text;
    try {
      return parseScript(
        text
          .split("\n")
          .map((line) => line.trim())
          .filter((line) => /^[^#]/.test(line)),
        commits,
      );
    } catch (error) {
      if (!hasCode(error, "REFUSED") || !isatty(0)) throw error;
      terminal.warn(error.message);
      terminal.write("Edit it again? [y/n] ");
      if (terminal.readLine()?.trim() !== "y") throw error;
    }
  }
}

/**
 * Runs a histedit's steps. With `continued`, it resumes at that step, whose changes may already be in the work tree.
 */
function run(context: InWorkTree, rewrite: Rewrite, steps: Step[], continued?: number): void {
  const { terminal, options } = context;
  for (let at = continued ?? 0; at < steps.length; at++) {
    const { action, id } = steps[at];
    const isContinued = at === continued;
    if (!isContinued) rewrite.turnTo(id);
    const hasMerged = action !== "drop" && rewrite.merge(id, isContinued);
    if (action === "edit" && hasMerged)
      return void terminal.print(`Stopping histedit for amending commit ${id}`);
    if (action === "drop" || action === "fold") {
      rewrite.print(id, ` ${action} commit`);
      continue;
    }
    const kept = steps.slice(0, at).findLastIndex((step) => step.action !== "fold" && step.action !== "drop");
    const folded = steps
      .slice(kept + 1, at)
      .filter((step) => step.action === "fold")
      .map((step) => step.id);
    const asksForMessage = action !== "pick" || folded.length > 0;
    rewrite.commit(
      [...folded, id],
      isContinued && options.has("C"),
      asksForMessage ? () => newMessage(context, folded, id) : undefined,
    );
  }
  rewrite.complete();
}

function newMessage(context: InWorkTree, folded: string[], id: string): string {
  const { repository, tree } = context;
  const offer = (kind: string, commit: string): string =>
    `# ${kind} commit ${commit}:\n${repository.commit(commit).message.trimEnd()}\n`;
  const parts = [
    ...folded.map((each) => offer("log message of folded", each)),
    offer("original log message of", id),
  ];
  return editMessage(context, parts.join("\n"), tree.files.root, false);
}
