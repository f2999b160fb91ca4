import { GitbaleError } from "../../base/core/errors.js";
import { LARGE_OBJECT } from "../../base/core/limits.js";
import { FILE } from "../../repository/objects/trees.js";
import { type DiffPrinter, modeNote, NOWHERE } from "../text/diff-printer.js";
import type { PathStatus } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";

/** Adds a work tree's changes to a diff: the staged changes if `isStaged`, and otherwise the unstaged changes. */
export function addLocalChanges(
  printer: DiffPrinter,
  tree: WorkTree,
  changed: PathStatus[],
  isStaged: boolean,
): void {
  const { files } = tree;
  for (const { path, code, entry } of changed) {
    if (code === "N" && !isStaged) throw new GitbaleError("NOT_FOUND", `${path} does not exist`);
    if (!entry || (isStaged ? entry.staged === " " : entry.staged === "D" || !"MADC".includes(code)))
      continue;
    if (printer.lines.length === 0)
      printer.lines.push(
        `diff ${isStaged ? "-s " : ""}${files.root}`,
        `path + ${files.root}${isStaged ? " (staged changes)" : ""}`,
      );
    printer.lines.push(`commit - ${entry.commit ?? tree.base}`);
    if (isStaged) {
      const [old, next] = [entry.blob, entry.stagedBlob].map((id) => (id ? { id, mode: FILE } : undefined));
      printer.addBlobs({ path, old, new: next }, false);
      continue;
    }
    const blob = entry.stagedBlob ?? entry.blob;
    const status = code === "D" ? undefined : files.status(path);
    printer.lines.push(
      `blob - ${blob ?? NOWHERE}${entry.stagedBlob ? " (staged)" : ""}`,
      `file + ${status ? path + (blob ? "" : modeNote(Number(status.mode))) : NOWHERE}`,
    );
    const onDisk = status && { name: path, data: status.size > LARGE_OBJECT ? undefined : files.read(path) };
    printer.addFile(code === "C" ? "M" : code, path, blob ? printer.blobSide(path, blob) : undefined, onDisk);
  }
}
