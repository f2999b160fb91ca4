import { searchedText, walkLog } from "../../inspect/history/log.js";
import { searchPattern } from "../../inspect/history/search.js";
import type { Commit } from "../../inspect/read/commits.js";
import { changesIn, changesOfCommit } from "../repository/changes.js";
import type { GotRepository } from "../repository/got-repository.js";
import { commitNamed } from "../repository/revisions.js";
import { CommitLines, changedPathLines } from "../text/commit-lines.js";
import { DiffPrinter, NOWHERE } from "../text/diff-printer.js";
import { type InRepository, pathInRepository } from "./context.js";

export function log(context: InRepository): void {
  const { terminal, options, repository } = context;
  for (const letter of "dpP") options.atMostOneOf(`s${letter}`);
  options.onlyWith("C", "p");
  if (options.has("t") && !options.has("b")) context.job.ignoreOption("-t", "without -b");
  const [typed] = options.expectOperands(0, 1);
  const path = typed === undefined ? "" : pathInRepository(context, typed);
  const start = commitNamed(context, options.get("c"));
  const end = options.has("x") ? commitNamed(context, options.get("x")) : undefined;
  const limit =
    options.number("l") ?? Number(/^\d+$/.exec(process.env.GOT_LOG_DEFAULT_LIMIT ?? "")?.[0] ?? 0);
  const pattern = options.has("S") ? searchPattern(options.get("S") as string) : undefined;
  repository.needEntry(start, path);
  const lines = new CommitLines(repository);
  const show = (commit: Commit): void => {
    if (options.has("s")) return void terminal.print(lines.oneLine(commit));
    for (const line of [...lines.entry(commit), ...details(context, commit, path)]) terminal.print(line);
  };
  const matches = (commit: Commit): boolean =>
    !pattern ||
    searchedText(commit).some((text) => pattern.test(text)) ||
    (options.has("P") &&
      changesOfCommit(repository, commit.id).some((change) => pattern.test(change.path))) ||
    (options.has("p") && patchOf(context, commit, path).lines.some((line) => pattern.test(line)));
  const found: Commit[] = [];
  let count = 0;
  for (const commit of history(context, start, path)) {
    if (matches(commit)) {
      if (options.has("R")) found.push(commit);
      else show(commit);
      if (++count === limit) break;
    }
    if (commit.id === end) break;
  }
  for (const commit of found.reverse()) show(commit);
}

function* history({ options, repository }: InRepository, start: string, path: string): Generator<Commit> {
  const { reader } = repository;
  const walk = walkLog(reader, repository.commit(start), { path, withMerged: options.has("b") });
  if (options.has("b") && options.has("t")) {
    const shown = new Set(Array.from(walk, (commit) => commit?.id));
    for (const commit of childrenFirst(repository, start)) if (shown.has(commit.id)) yield commit;
    return;
  }
  for (const commit of walk) {
    if (!commit || (path && !reader.find(commit.tree, path))) continue;
    yield commit;
    // Stop at the commit that added the path. Any earlier file of the same name is a different file.
    if (path && !options.has("b") && !repository.entryAt(commit.parents[0], path)) return;
  }
}

function* childrenFirst(repository: GotRepository, start: string): Generator<Commit> {
  const unshownChildren = new Map([[start, 0]]);
  for (const id of unshownChildren.keys())
    for (const parent of repository.reader.commitInPassing(id).parents)
      unshownChildren.set(parent, (unshownChildren.get(parent) ?? 0) + 1);
  const ready = [start];
  for (const id of ready) {
    const commit = repository.commit(id);
    yield commit;
    for (const parent of commit.parents) {
      unshownChildren.set(parent, (unshownChildren.get(parent) as number) - 1);
      if (unshownChildren.get(parent) === 0) ready.push(parent);
    }
  }
}

function details(context: InRepository, commit: Commit, path: string): string[] {
  const { options, repository } = context;
  const printer = options.has("pd") ? patchOf(context, commit, options.has("p") ? path : "") : undefined;
  const paths = options.has("d")
    ? printer?.diffstat()
    : options.has("P")
      ? changedPathLines(repository, commit.id)
      : [];
  return [...(paths ?? []), ...(printer && options.has("p") ? [...printer.lines, ""] : [])];
}

function patchOf(
  { options, repository }: InRepository,
  { id, parents: [parent] }: Commit,
  path: string,
): DiffPrinter {
  const printer = new DiffPrinter(repository, { context: options.number("C") });
  printer.lines.push(`diff ${parent ?? NOWHERE} ${id}`, `commit - ${parent ?? NOWHERE}`, `commit + ${id}`);
  const changes = changesIn(repository, path, repository.entryAt(parent, path), repository.entryAt(id, path));
  if (changes[0]?.path !== path) return printer.addChanges(changes);
  for (const change of changes) printer.addBlobs(change, false);
  return printer;
}
