import { hasCode } from "../../base/core/errors.js";
import { type ExactStatus, permissionBits, typeOfFile } from "../../base/fs/exact-status.js";
import { BLOB } from "../../format/object/types.js";
import { EXECUTABLE, FILE, SYMLINK } from "../../repository/objects/trees.js";
import { isInRepository, isLinkAt, PLAIN_PERMISSIONS, withMode } from "../operations/file-merges.js";
import { needRoom, removeEmptyFolders } from "../operations/obstructions.js";
import { applyHunks, reversed } from "../text/hunk-placing.js";
import type { FilePatch } from "../text/patch-parser.js";
import { mergeTexts } from "../text/three-way-merge.js";
import { refused } from "../worktree/preconditions.js";
import { statusCodeOf } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import type { InWorkTree } from "./context.js";

/** A file as it is before a patch is applied to it. */
export interface OldFile {
  data: Buffer;
  isLink: boolean;
  /** The file's permission bits, or undefined for a symbolic link. */
  permissions: number | undefined;
}

/** The state that all the file patches of one `got patch` command share. */
export interface Run {
  commit: string | undefined;
  /**
   * The content of each file that a commit's patches copy from, as it was before any of those patches. Git's diff for a
   * copy is made against that content.
   */
  copied: Map<string, OldFile>;
  /**
   * The paths that earlier patches have deleted. Git writes a change from file to symlink as a deletion and an
   * addition.
   */
  deleted: Set<string>;
}

/**
 * Resolves a path from a patch. For a patch made by Git, symlinks are not followed, because a path in a commit never
 * goes through a symlink.
 */
export function pathOf(tree: WorkTree, { gitHeading }: FilePatch, path: string): string {
  return tree.resolve(path, gitHeading === undefined);
}

/** Returns a file's path before (`from`) and after (`to`) a patch, and the path that the patch vacates, if any. */
export function endsOf(
  { options, tree }: InWorkTree,
  patch: FilePatch,
): Partial<Record<"from" | "to" | "leaving", string>> {
  const paths = [patch.oldPath, patch.newPath].map((path) =>
    path === undefined ? undefined : pathOf(tree, patch, path),
  );
  const [from, to] = options.has("R") ? paths.toReversed() : paths;
  return { from, to, leaving: from !== to && !patch.isCopy ? from : undefined };
}

export function oldFileAt(tree: WorkTree, path: string): OldFile {
  const status = tree.files.status(path) as ExactStatus;
  return {
    data: tree.files.read(path),
    isLink: isLinkAt(tree, path),
    permissions: typeOfFile(status) === "file" ? permissionBits(status) : undefined,
  };
}

/** Applies one file's patch, and returns the status code to print: `#` if it was refused, and `R` for a rename. */
export function attempt(context: InWorkTree, patch: FilePatch, run: Run): { code: string; notes: string[] } {
  try {
    return applyPatch(context, patch, run);
  } catch (error) {
    if (!hasCode(error, "REFUSED")) throw error;
    context.terminal.warn(error.message);
    return { code: "#", notes: [] };
  }
}

function applyPatch(
  context: InWorkTree,
  patch: FilePatch,
  { commit, copied, deleted }: Run,
): { code: string; notes: string[] } {
  const { options, tree } = context;
  const isReversed = options.has("R");
  const { from, to, leaving } = endsOf(context, patch);
  const copy = from !== undefined && patch.isCopy ? copied.get(from) : undefined;
  // If this patch copies a file and was postponed, another patch may have renamed the source file meanwhile. The source
  // then need not exist, because its content was saved in `copied`.
  if (from !== undefined && !(copy && deleted.has(from)))
    needPatchable(tree, from, from === to || patch.isCopy === true);
  const isInOwnWay =
    to !== undefined && to !== from && needRoom(tree, to, leaving, deleted, options.has("n"));
  if (patch.isBinary && to !== undefined) throw refused(`the patch has no text for the binary file ${to}`);
  const old = from === undefined ? undefined : (copy ?? oldFileAt(tree, from));
  const own = old?.data ?? Buffer.alloc(0);
  const base =
    from !== undefined && to !== undefined && patch.hunks.length > 0
      ? mergeBaseOf(context, patch, isReversed ? to : from, commit)
      : undefined;
  const { data, notes } = applyHunks(
    base?.data ?? own,
    isReversed && !base ? patch.hunks.map(reversed) : patch.hunks,
    to === undefined,
  );
  if (!data || (to === undefined && data.length > 0 && !patch.isBinary)) return { code: "#", notes };
  const isWholeInPatch = !patch.isBinary && notes.length === 0;
  if (to === undefined && !isWholeInPatch && !isInRepository(tree, from as string))
    throw refused(`${from} has changes that the patch does not have, so it is not deleted`);
  const [first, second] = [`--- ${patch.oldPath}`, `+++ ${patch.newPath}`];
  const merged =
    base &&
    (isReversed
      ? mergeTexts(data, base.data, own, { first, base: second, second: base.label })
      : mergeTexts(base.data, data, own, { first, base: base.label, second }));
  const code =
    from === undefined
      ? "A"
      : to === undefined
        ? "D"
        : merged?.conflicts
          ? "C"
          : from !== to
            ? "R"
            : merged
              ? "G"
              : "M";
  if (leaving !== undefined) deleted.add(leaving);
  if (to !== undefined) deleted.delete(to);
  if (options.has("n")) return { code, notes };
  if (isInOwnWay) deleteFile(tree, leaving as string);
  if (to !== undefined) {
    removeEmptyFolders(tree, to);
    writePatched(tree, patch, old, to, merged?.data ?? data, isReversed);
  }
  if (leaving !== undefined && !isInOwnWay) deleteFile(tree, leaving);
  return { code, notes };
}

function deleteFile(tree: WorkTree, path: string): void {
  tree.files.remove(path, path);
  tree.scheduleDeletion(path);
}

function writePatched(
  tree: WorkTree,
  { isLink, deletedMode, isExecutable }: FilePatch,
  old: OldFile | undefined,
  to: string,
  data: Buffer,
  isReversed: boolean,
): void {
  const { files } = tree;
  const wantsLink = !old && isReversed ? deletedMode === SYMLINK : (isLink ?? old?.isLink);
  const own = old?.permissions ?? withMode(PLAIN_PERMISSIONS, deletedMode ?? FILE);
  const permissions =
    isExecutable === undefined ? own : withMode(own, isExecutable === isReversed ? FILE : EXECUTABLE);
  const isLinked = wantsLink && files.link(to, data);
  if (!isLinked) files.write(to, [data], permissions, true);
  const entry = tree.index.get(to) ?? tree.scheduleAddition(to);
  if (entry.isRemoved) Object.assign(entry, { isRemoved: false, ctimeNs: 0n });
  if (wantsLink && !isLinked && !entry.blob) entry.type = "unsafe link";
}

function needPatchable(tree: WorkTree, path: string, stays: boolean): void {
  const entry = tree.index.get(path);
  if (!entry)
    throw refused(`${path} ${tree.files.status(path) ? "is not under version control" : "does not exist"}`);
  const code = statusCodeOf(tree, entry);
  if (!" AMm".includes(code) || (!stays && entry.staged !== " "))
    throw refused(`${path} has the status '${(code + entry.staged).trim()}', so it cannot be patched`);
}

/** Returns the version of the file that the patch was made against, if the repository has it. */
function mergeBaseOf(
  { repository, tree }: InWorkTree,
  patch: FilePatch,
  path: string,
  commit: string | undefined,
): { data: Buffer; label: string } | undefined {
  const { reader } = repository;
  const ids = commit
    ? [repository.needEntry(commit, tree.inRepository(path)).id]
    : patch.blob
      ? reader.store.idsStartingWith(patch.blob)
      : [];
  if (ids.length !== 1 || reader.typeOf(ids[0]) !== BLOB) return undefined;
  const named = commit ?? patch.commit;
  return { data: repository.blob(ids[0]), label: named ? `commit ${named}` : `blob ${patch.blob}` };
}
