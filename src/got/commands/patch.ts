import { readFileSync } from "node:fs";
import { systemPath } from "../../base/core/byte-text.js";
import { hasCode } from "../../base/core/errors.js";
import { type ExactStatus, permissionBits, typeOfFile } from "../../base/fs/exact-status.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import { BLOB } from "../../format/object/types.js";
import { EXECUTABLE, FILE, SYMLINK } from "../../repository/objects/trees.js";
import { isInRepository, isLinkAt, PLAIN_PERMISSIONS, withMode } from "../operations/file-merges.js";
import { isObstructed, needRoom, removeEmptyFolders } from "../operations/obstructions.js";
import { commitNamed } from "../repository/revisions.js";
import { applyHunks, reversed } from "../text/hunk-placing.js";
import { type FilePatch, parsePatches } from "../text/patch-parser.js";
import { mergeTexts } from "../text/three-way-merge.js";
import { refused } from "../worktree/preconditions.js";
import { statusCodeOf } from "../worktree/status.js";
import type { WorkTree } from "../worktree/work-tree.js";
import type { InWorkTree } from "./context.js";

/** A file as a patch finds it. */
interface OldFile {
  data: Buffer;
  isLink: boolean;
  /** A link has none. */
  permissions: number | undefined;
}

/** What the patches of one run share. */
interface Run {
  commit: string | undefined;
  /** The sources of copies as they were before the commit, which is what Git made the copies from. */
  copied: Map<string, OldFile>;
  /** Git writes a change between a file and a link as a deletion and an addition. */
  deleted: Set<string>;
}

export function patch(context: InWorkTree): void {
  const { terminal, options } = context;
  const [file] = options.expectOperands(0, 1);
  const commit = options.has("c") ? commitNamed(context, options.get("c")) : undefined;
  const patches = parsePatches(file === undefined ? terminal.readAll() : readFileSync(systemPath(file))).map(
    (one) => withPathsStripped(one, options.number("p")),
  );
  const run: Run = { commit, copied: new Map(), deleted: new Set() };
  const counts = { C: 0, "#": 0 };
  for (const each of inTurn(context, patches, run)) {
    const { code, notes } = attempt(context, each, run);
    if (code === "C" || code === "#") counts[code]++;
    const [from, to] = options.has("R") ? [each.newPath, each.oldPath] : [each.oldPath, each.newPath];
    const shown = (path: string | undefined): string | undefined =>
      code === "#" ? path : pathOf(context.tree, each, path as string);
    if (options.has("n") && code !== "#" && code !== "C") continue;
    if (code === "R" && !each.isCopy) terminal.print(`D  ${shown(from)}`);
    terminal.print(`${code === "R" ? "A" : code}  ${shown(to ?? from)}`, ...notes);
  }
  if (counts.C > 0) terminal.print(`Files with merge conflicts: ${counts.C}`);
  if (counts["#"] > 0) terminal.print(`Files where patch failed to apply: ${counts["#"]}`);
  if (counts.C + counts["#"] > 0) throw refused("the patch did not apply cleanly");
}

/** Only Git's patches rename. In others, the old name is that of some copy, such as `a.orig`. */
function withPathsStripped(patch: FilePatch, count: number | undefined): FilePatch {
  const dropped = count ?? Number(patch.hasPrefixes === true);
  const strip = (path: string | undefined): string | undefined => {
    const names = path?.split(/\/+/).slice(dropped);
    if (names?.length === 0) throw refused(`${path} has fewer than ${dropped} folders to strip`);
    return names?.join("/");
  };
  const oldPath = strip(
    !patch.gitHeading && patch.oldPath ? (patch.newPath ?? patch.oldPath) : patch.oldPath,
  );
  const newPath = strip(patch.newPath);
  const isModeOnly = patch.hunks.length === 0 && patch.isCopy === undefined && !patch.isBinary;
  if (isModeOnly && oldPath && newPath && oldPath !== newPath)
    throw refused(`a change of mode names both ${oldPath} and ${newPath}; -p strips folders`);
  return { ...patch, oldPath, newPath };
}

/** A path of Git's is one of a commit, and so never lies behind a link. */
function pathOf(tree: WorkTree, { gitHeading }: FilePatch, path: string): string {
  return tree.resolve(path, gitHeading === undefined);
}

/** The paths of the file before and after, and the one that it leaves free. */
function endsOf(
  { options, tree }: InWorkTree,
  patch: FilePatch,
): Partial<Record<"from" | "to" | "leaving", string>> {
  const paths = [patch.oldPath, patch.newPath].map((path) =>
    path === undefined ? undefined : pathOf(tree, patch, path),
  );
  const [from, to] = options.has("R") ? paths.toReversed() : paths;
  return { from, to, leaving: from !== to && !patch.isCopy ? from : undefined };
}

/** Git orders by path, so a new file may come before the deletions that make room for it. It then waits for them. */
function* inTurn(context: InWorkTree, patches: FilePatch[], run: Run): Generator<FilePatch> {
  const { options, tree } = context;
  let waiting: FilePatch[] = [];
  const hasRoom = (patch: FilePatch): boolean => {
    const { to, leaving } = endsOf(context, patch);
    return (
      unlessItFails(() => needRoom(tree, to as string, leaving, run.deleted, options.has("n"))) !== undefined
    );
  };
  function* endWaiting(): Generator<FilePatch> {
    // A rename makes room too.
    for (let ready = waiting.filter(hasRoom); ready.length > 0; ready = waiting.filter(hasRoom)) {
      const taken = new Set(ready);
      waiting = waiting.filter((patch) => !taken.has(patch));
      yield* ready;
    }
    yield* waiting.splice(0);
  }
  for (const [at, each] of (options.has("R") ? deletionsFirst(patches) : patches).entries()) {
    if (patches[at].startsCommit) {
      yield* endWaiting();
      run.copied = sourcesOfCopies(tree, patches, at);
    }
    // A path that is refused is reported in its turn.
    const { from, to } = unlessItFails(() => endsOf(context, each)) ?? {};
    if (to && to !== from && isObstructed(tree, to)) waiting.push(each);
    else yield each;
  }
  yield* endWaiting();
}

/** In reverse, the addition that follows a deletion of the same path must come before it. */
function deletionsFirst(patches: FilePatch[]): FilePatch[] {
  const ordered = [...patches];
  for (const [at, { oldPath, deletedMode }] of patches.entries()) {
    const next = patches[at + 1];
    const changesType = deletedMode && next && !next.oldPath && (deletedMode === SYMLINK) !== next.isLink;
    if (changesType && !next.startsCommit && next.newPath === oldPath)
      ordered.splice(at, 2, next, patches[at]);
  }
  return ordered;
}

/** For the commit whose patches begin at `start`. */
function sourcesOfCopies(tree: WorkTree, patches: FilePatch[], start: number): Map<string, OldFile> {
  let end = start + 1;
  while (end < patches.length && !patches[end].startsCommit) end++;
  const paths = patches
    .slice(start, end)
    .flatMap((patch) => (patch.isCopy && patch.oldPath ? pathOf(tree, patch, patch.oldPath) : []));
  const present = paths.filter((path) => tree.files.isFileOrLink(path));
  return new Map(present.map((path) => [path, oldFileAt(tree, path)]));
}

function oldFileAt(tree: WorkTree, path: string): OldFile {
  const status = tree.files.status(path) as ExactStatus;
  return {
    data: tree.files.read(path),
    isLink: isLinkAt(tree, path),
    permissions: typeOfFile(status) === "file" ? permissionBits(status) : undefined,
  };
}

/** The code is `R` for a rename. */
function attempt(context: InWorkTree, patch: FilePatch, run: Run): { code: string; notes: string[] } {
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
  // A copy that had to wait may find its source renamed.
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

/** The version that the patch was made against, if the repository has it. */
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
