import { GitbaleError } from "../../base/core/errors.js";
import { BLOB, COMMIT, TREE } from "../../format/object/types.js";
import { FILE, FOLDER } from "../../repository/objects/trees.js";
import { addLocalChanges } from "../operations/local-diff.js";
import { changesIn } from "../repository/changes.js";
import { comparePaths } from "../repository/paths.js";
import { findRevision, needRevision } from "../repository/revisions.js";
import { DiffPrinter, NOWHERE } from "../text/diff-printer.js";
import { refused } from "../worktree/preconditions.js";
import { statusOf } from "../worktree/status.js";
import { type InRepository, needWorkTree, pathInRepository } from "./context.js";

interface Named {
  id: string;
  label: string;
}

export function diff(context: InRepository): void {
  const { terminal, options, repository, tree } = context;
  const commits = options.all("c");
  if (commits.length > 2) throw options.misuse("-c can be given only twice");
  if (options.has("Ps") && (!tree || commits.length > 0))
    throw options.misuse("-P and -s are for the changes of a work tree");
  const printer = new DiffPrinter(repository, {
    context: options.number("C"),
    ignoresSpace: options.has("w"),
    asText: options.has("a"),
  });
  const { operands } = options;
  const isPair = commits.length === 0 && operands.length === 2 && !options.has("P");
  const objects = (isPair ? operands : commits).map((text) =>
    (isPair && tree ? findRevision : needRevision)(context, text),
  );
  let title: string;
  if (objects.length > 0 && objects.every(Boolean)) {
    title = compareObjects(context, printer, objects as Named[], isPair);
  } else {
    const local = needWorkTree(context).tree;
    addLocalChanges(
      printer,
      local,
      statusOf(local, local.resolveAll(operands), { unversioned: "none" }),
      options.has("s"),
    );
    title = `${options.has("s") ? "-s " : ""}${local.files.root}`;
  }
  if (options.has("d") && printer.hasFiles)
    for (const line of [`diffstat ${title}`, ...printer.diffstat()]) terminal.print(line);
  for (const line of printer.lines) terminal.print(line);
}

/** Diffs two objects, or one commit against its first parent. Returns the labels of both sides, for a title. */
function compareObjects(
  context: InRepository,
  printer: DiffPrinter,
  objects: Named[],
  takesAnyType: boolean,
): string {
  const { options, repository } = context;
  const { reader } = repository;
  const sides: (Named | undefined)[] = objects.map(({ id, label }) => ({
    id: takesAnyType ? (reader.store.peel(id) ?? id) : repository.peeled(id, COMMIT, label),
    label,
  }));
  const next = sides.pop() as Named;
  const parent = sides.length === 0 ? repository.commit(next.id).parents[0] : undefined;
  const old = parent ? { id: parent, label: parent } : sides[0];
  const type = reader.typeOf(next.id);
  if (old && reader.typeOf(old.id) !== type)
    throw refused(`${old.label} and ${next.label} are objects of different types`);
  const title = `${old?.label ?? NOWHERE} ${next.label}`;
  if (type === BLOB) {
    printer.addBlobs(
      { path: "", old: old && { id: old.id, mode: FILE }, new: { id: next.id, mode: FILE } },
      false,
    );
    return title;
  }
  const kind = type === TREE ? "tree" : "commit";
  if (type === COMMIT) printer.lines.push(`diff ${title}`);
  printer.lines.push(`${kind} - ${old?.id ?? NOWHERE}`, `${kind} + ${next.id}`);
  const paths =
    takesAnyType || options.operands.length === 0
      ? [""]
      : options.operands.map((typed) => pathInRepository(context, typed));
  for (const path of [...new Set(paths)].sort(comparePaths)) {
    const [before, after] = [old, next].map(
      (side) => side && (type === TREE ? { id: side.id, mode: FOLDER } : repository.entryAt(side.id, path)),
    );
    if (!before && !after) throw new GitbaleError("NOT_FOUND", `neither commit has '${path}'`);
    printer.addChanges(changesIn(repository, path, before, after));
  }
  return title;
}
