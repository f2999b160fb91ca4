/** The commands `got stage` and `got unstage`. */
import { BLOB } from "../../format/object/types.js";
import { hasMarkersOfMerge, needCurrent, refuseUnsafeLink } from "../operations/commit.js";
import { baseLabel, mergedLabel, mergeFile, mergeLink } from "../operations/file-merges.js";
import { storeBytes, storeObject } from "../repository/new-objects.js";
import { Progress } from "../terminal/progress.js";
import { ChangeChooser } from "../text/change-chooser.js";
import { type IndexedFile, NOT_STAGED } from "../worktree/file-index.js";
import { refused, refuseOperations } from "../worktree/preconditions.js";
import { localChanges, statusCodeOf, statusOf, type TrackedStatus } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import type { InWorkTree } from "./context.js";
import { noSuchPath } from "./files.js";

export function stage({ terminal, options, repository, tree }: InWorkTree): void {
  options.atMostOneOf("lp");
  const chooser = ChangeChooser.ifAsked(options, terminal, "stage");
  refuseOperations(tree, "rebase", "histedit");
  const found = statusOf(tree, tree.resolveAll(options.operands), { unversioned: "none" });
  if (options.has("l")) {
    for (const { path, entry } of found)
      if (entry && entry.staged !== " ")
        terminal.print(`${entry.stagedBlob ?? entry.blob} ${entry.staged} ${path}`);
    return;
  }
  // Stage a file again if its staged blob is gone. Git may have pruned it, as Git does not read Got's file index.
  for (const file of found)
    if (file.code === " " && file.entry?.stagedBlob && !repository.reader.has(file.entry.stagedBlob))
      file.code = "M";
  const files = found.filter(({ code, entry }) => code !== " " && entry?.staged !== "D") as TrackedStatus[];
  const tip = repository.tipOf(tree.branch);
  for (const file of files) {
    const { path, code } = file;
    if (code === "N") throw noSuchPath(path);
    if (!"AMD".includes(code)) throw refused(`${path} has the status '${code}', which cannot be staged`);
    if (code === "A" && hasMarkersOfMerge(tree, path))
      throw refused(`${path} has conflict markers, so it cannot be staged`);
    needCurrent(tree, tip, file);
  }
  // Ask about every file first, so that nothing is staged if the user stops before answering all questions.
  const updates = files.map((file) => stagedFor(tree, file, chooser));
  for (const [i, { path }] of files.entries())
    if (updates[i]?.stagedBlob && !options.has("S")) refuseUnsafeLink(tree, path);
  if (!updates.some(Boolean)) throw refused("there are no changes to stage");
  for (const [i, { path, entry }] of files.entries()) {
    Object.assign(entry, updates[i]);
    if (!chooser) terminal.print(` ${entry.staged} ${path}`);
    const isAsCommitted =
      entry.stagedBlob &&
      entry.stagedBlob === entry.blob &&
      (entry.stagedType === "file") === (entry.type === "file");
    if (isAsCommitted) Object.assign(entry, NOT_STAGED);
  }
}

function stagedFor(
  { repository, files }: WorkTree,
  { path, code, entry }: TrackedStatus,
  chooser?: ChangeChooser,
): Partial<IndexedFile> | undefined {
  if ((code === "A" || code === "D") && chooser && !chooser.choosesFile(code, path)) return undefined;
  if (code === "D") return { ...NOT_STAGED, staged: "D" };
  const isPartial = chooser && code === "M";
  const choice = isPartial
    ? chooser.chooseChanges(path, repository.blob(entry.stagedBlob ?? entry.blob), files.read(path))
    : undefined;
  if (isPartial && !choice) return undefined;
  return {
    staged: entry.blob ? "M" : "A",
    stagedBlob: choice
      ? storeBytes(repository, BLOB, choice.chosen)
      : storeObject(repository, () => files.open(path)),
    stagedType: files.typeOf(path) === "symlink" ? "symlink" : "file",
    // Clear the entry's ctime, or else Got would assume from the timestamps that the file is unchanged.
    ctimeNs: 0n,
  };
}

export function unstage({ terminal, options, tree }: InWorkTree): void {
  const chooser = ChangeChooser.ifAsked(options, terminal, "unstage");
  const progress = new Progress(terminal);
  for (const file of localChanges(tree, tree.resolveAll(options.operands))) {
    const code = file.entry.staged === " " ? undefined : unstageFile(tree, file, chooser);
    if (code) progress.report(code, file.path);
  }
  progress.printTotals("merge");
}

/** Unstages a file. The staged content is merged back into the file on disk, since it may exist nowhere else. */
function unstageFile(
  tree: WorkTree,
  { path, code, entry }: TrackedStatus,
  chooser?: ChangeChooser,
): string | undefined {
  const { repository } = tree;
  if (code === "!" || code === "~") return code;
  if (chooser && (entry.staged === "A" || entry.staged === "D") && !chooser.choosesFile(entry.staged, path))
    return undefined;
  if (entry.staged === "D") return statusCodeOf(tree, Object.assign(entry, NOT_STAGED));
  const [base, staged] = [
    entry.blob ? repository.blob(entry.blob) : undefined,
    repository.blob(entry.stagedBlob),
  ];
  const choice = chooser && base ? chooser.chooseChanges(path, base, staged) : undefined;
  if (chooser && base && !choice) return undefined;
  const incoming = choice?.chosen ?? staged;
  const commit = entry.commit ?? tree.base;
  const outcome =
    entry.stagedType === "symlink" && tree.files.typeOf(path) === "symlink"
      ? mergeLink(tree, path, base, incoming, commit, commit)
      : mergeFile(tree, path, {
          base,
          incoming,
          labels: { first: choice ? "unstaged" : mergedLabel(commit), base: baseLabel(commit) },
        });
  if (choice && !base?.equals(choice.others)) entry.stagedBlob = storeBytes(repository, BLOB, choice.others);
  else Object.assign(entry, NOT_STAGED);
  return outcome;
}
