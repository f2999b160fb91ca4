import { posix } from "node:path";
import { hasCode } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import { exactStatusOf, permissionBits } from "../../../base/fs/exact-status.js";
import { ifPresent, readLink, unlessItFails } from "../../../base/fs/file-system.js";
import { isSafePath } from "../../../base/fs/safe-paths.js";
import type { Job } from "../../../base/jobs/job.js";
import { EXECUTABLE, SYMLINK } from "../../../repository/objects/trees.js";
import { formOfBlob, isCleanFile } from "../../../repository/worktree/compare.js";
import { type FoundFile, hidesUntracked, scanWorkTree } from "../../../repository/worktree/scan.js";
import type { WorkTree } from "../../../repository/worktree/work-tree.js";
import type { SavedWorkTree, WorkFile } from "../../../store/records/file-lists.js";
import { readableByOwnerOf } from "./outside-paths.js";
import type { SeparateFiles } from "./separate-files.js";

export interface WorkFilesContext {
  job: Job;
  separate: SeparateFiles;
  findings: Findings;
  keepsSecrets: boolean;
  isLeftOut(fullPath: string): boolean;
  /** The top folders of all work trees that the backup saves. */
  tops: ReadonlySet<string | undefined>;
}

type Usual = keyof SavedWorkTree["usualModes"];

/**
 * Matches the names of filters such as git-crypt, which keep files encrypted in history and unencrypted in the work
 * tree.
 */
const ENCRYPTING_FILTER = /crypt|secret|sops/i;

/**
 * Saves the files of the work tree at `top` that a restore cannot rebuild from the index, such as edited and
 * untracked files.
 */
export async function saveWorkFiles(
  context: WorkFilesContext,
  tree: WorkTree,
  top: string,
): Promise<Pick<SavedWorkTree, "files" | "absent" | "usualModes">> {
  const { job, findings } = context;
  if (hidesUntracked(tree))
    findings.add(
      "left-out",
      top,
      `the untracked files of ${top} are not saved, as status.showUntrackedFiles is off`,
    );
  const mayRead = readableByOwnerOf(tree.repository);
  const absent: string[] = [];
  /**
   * The files found. `usual` is set if a restore can create the file from the index alone, and gives the file's kind:
   * plain file, executable or folder. Such a file is left out of the saved list if it has the commonest mode of that
   * kind.
   */
  const found: { file: WorkFile; usual?: Usual }[] = [];
  for (const each of scanWorkTree(tree, top, context.isLeftOut)) {
    const { path, entry } = each;
    const label = posix.join(top, path);
    job.done++;
    let file: WorkFile | undefined;
    if ("status" in each && !mayRead(each.fullPath)) {
      findings.add(
        "unreadable-file",
        label,
        "the repository's owner cannot read it, and a restore would give it to them",
      );
      continue;
    }
    if (each.type === "unreadable") findings.add("unreadable-file", label, "it cannot be read");
    else if (each.type === "other")
      findings.add("left-out", label, `${label} is a pipe, socket or device, and is not saved`);
    else if (each.type !== "absent" && !isSafePath(path))
      findings.add("unreadable-file", label, "a restore would not write this name");
    else if (each.type === "repository") {
      if (context.tops.has(each.fullPath))
        found.push({ file: { path, type: "directory", mode: permissionBits(each.status) } });
      else findings.add("left-out", label, `${label} is a repository of its own, and needs its own backup`);
      continue;
    } else if ("status" in each) file = await saveWorkFile(context, tree, each, label);
    if (file) found.push({ file, usual: usualKindOf(file, each as FoundFile) });
    else if (entry && !entry.isSkipped && each.type !== "unreadable") absent.push(path);
  }
  const usualModes = {
    file: commonestMode(found, "file") ?? 0o644,
    executable: commonestMode(found, "executable") ?? 0o755,
    directory: commonestMode(found, "directory") ?? 0o755,
  };
  const parents = new Set(found.map(({ file }) => posix.dirname(file.path)));
  const isImplied = ({ file, usual }: (typeof found)[number]): boolean =>
    usual !== undefined &&
    (file.type === "symlink" ||
      (file.mode === usualModes[usual] && (usual !== "directory" || parents.has(file.path))));
  return { files: found.filter((each) => !isImplied(each)).map(({ file }) => file), absent, usualModes };
}

async function saveWorkFile(
  { job, separate, findings, keepsSecrets }: WorkFilesContext,
  tree: WorkTree,
  found: FoundFile,
  label: string,
): Promise<WorkFile | undefined> {
  const { path, fullPath, status, entry } = found;
  const mode = permissionBits(status);
  if (found.type === "directory") return { path, type: "directory", mode };
  const type = found.type === "symlink" ? "symlink" : "file";
  let form: "same" | "crlf" | undefined;
  let isClean: true | undefined;
  try {
    form = await job.run(formOfBlob(tree, found));
    isClean = (await job.run(isCleanFile(tree, found, form))) || undefined;
  } catch (error) {
    // These errors are ignored here, as the attempt to save the file below meets them again and handles them.
    if (!hasCode(error, "EACCES", "EPERM", "EBUSY", "ENOENT", "ENOTDIR", "EINVAL")) throw error;
  }
  if (form && (type === "file" || (isClean && entry?.mode === SYMLINK && !entry.isSkipped)))
    return { path, type, mode, crlf: form === "crlf" || undefined, isClean };
  if (type === "symlink") {
    const target = ifPresent(() => readLink(job.fs, fullPath));
    return target === undefined ? undefined : { path, type, mode, target, isClean };
  }
  const filter = found.rules.apply(path).get("filter");
  if (!keepsSecrets && ENCRYPTING_FILTER.test(String(filter)))
    findings.add(
      "secret-in-clear",
      `filter=${filter}`,
      `files under filter=${filter} are saved as the work tree has them, not encrypted; --recipient encrypts a backup`,
    );
  const saved = await separate.save({ path, type, mode, fullPath, status }, label);
  const isStill = unlessItFails(() => exactStatusOf(job.fs, fullPath).ctimeNs) === status.ctimeNs;
  return saved && { ...saved, isClean: isStill ? isClean : undefined };
}

function usualKindOf(file: WorkFile, { entry }: FoundFile): Usual | undefined {
  if (file.type === "directory") return "directory";
  const isFromIndex =
    entry && !entry.isSkipped && file.isClean && !file.data && !file.crlf && file.target === undefined;
  if (!isFromIndex || (file.type === "symlink") !== (entry.mode === SYMLINK)) return undefined;
  return entry.mode === EXECUTABLE ? "executable" : "file";
}

function commonestMode(found: { file: WorkFile; usual?: Usual }[], kind: Usual): number | undefined {
  const counts = new Map<number, number>();
  for (const { file, usual } of found)
    if (usual === kind && file.type !== "symlink") counts.set(file.mode, (counts.get(file.mode) ?? 0) + 1);
  return [...counts].sort(([, a], [, b]) => b - a)[0]?.[0];
}
