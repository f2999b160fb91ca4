import { readFileSync } from "node:fs";
import { systemPath } from "../../base/core/byte-text.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import { SYMLINK } from "../../repository/objects/trees.js";
import { isObstructed, needRoom } from "../operations/obstructions.js";
import { commitNamed } from "../repository/revisions.js";
import { type FilePatch, parsePatches } from "../text/patch-parser.js";
import { refused } from "../worktree/preconditions.js";
import type { WorkTree } from "../worktree/work-tree.js";
import type { InWorkTree } from "./context.js";
import { attempt, endsOf, type OldFile, oldFileAt, pathOf, type Run } from "./patch-file.js";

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

/**
 * Strips leading folders from a patch's paths. Only a Git patch can rename a file: in other patches, the old name is
 * just that of a backup copy such as `a.orig`, so the new name is used for both.
 */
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

/**
 * Yields the patches in an order that can be applied. Git sorts them by path, so a new file may come before the
 * deletions that make room for it. Such a patch is postponed until they are done.
 */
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
    // Repeat, since a postponed rename can make room for another postponed patch.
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
    // Ignore an invalid path here. It is reported when the patch is applied.
    const { from, to } = unlessItFails(() => endsOf(context, each)) ?? {};
    if (to && to !== from && isObstructed(tree, to)) waiting.push(each);
    else yield each;
  }
  yield* endWaiting();
}

/**
 * For `-R`, swaps the deletion and addition that change a path between file and symlink, so the path is freed first.
 */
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

/** Reads the files that one commit's patches copy from. That commit's first patch is `patches[start]`. */
function sourcesOfCopies(tree: WorkTree, patches: FilePatch[], start: number): Map<string, OldFile> {
  let end = start + 1;
  while (end < patches.length && !patches[end].startsCommit) end++;
  const paths = patches
    .slice(start, end)
    .flatMap((patch) => (patch.isCopy && patch.oldPath ? pathOf(tree, patch, patch.oldPath) : []));
  const present = paths.filter((path) => tree.files.isFileOrLink(path));
  return new Map(present.map((path) => [path, oldFileAt(tree, path)]));
}
