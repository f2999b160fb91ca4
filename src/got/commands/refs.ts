/** The commands `got ref` and `got branch`. */
import { GitbaleError } from "../../base/core/errors.js";
import { COMMIT, TAG } from "../../format/object/types.js";
import { BRANCHES, isValidRefName, REMOTES } from "../../format/refs/names.js";
import { finalName, resolveRef, symbolic, targetOf } from "../../format/refs/ref-store.js";
import { updateTo } from "../operations/update.js";
import type { GotRepository } from "../repository/got-repository.js";
import { splitSignature, textOfObject } from "../repository/object-text.js";
import { commitNamed, needRevision } from "../repository/revisions.js";
import { Progress } from "../terminal/progress.js";
import { hasMixedCommits } from "../worktree/file-index.js";
import { hasLostBranch, operationUnderWay, refused, refuseOperations } from "../worktree/preconditions.js";
import { OWN_REFS } from "../worktree/work-tree.js";
import { type InRepository, needWorkTree } from "./context.js";
import { announceSwitch } from "./update.js";

/** The full name for a branch or tag that must not exist yet. */
export function newRefName({ refs }: GotRepository, namespace: string, typed: string): string {
  const name = typed.startsWith(namespace) ? typed : namespace + typed;
  if (!isValidRefName(name) || /^(-|HEAD$)/.test(typed))
    throw new GitbaleError("USAGE", `Git does not allow the name '${typed}'`);
  if (refs.has(name)) throw refused(`${name} exists already`);
  return name;
}

/** Sorts ref names by the time of the commit or tag that each points at, newest first. */
export function newestFirst(repository: GotRepository, names: string[]): string[] {
  const timeOf = (name: string): number => {
    const id = resolveRef(repository.refs, name);
    if (!id || ![COMMIT, TAG].includes(repository.reader.typeOf(id))) return 0;
    const { header } = textOfObject(repository, id);
    return splitSignature(header.get("committer") ?? header.get("tagger")).time;
  };
  const times = new Map(names.map((name) => [name, timeOf(name)]));
  return names.toSorted((a, b) => (times.get(b) as number) - (times.get(a) as number));
}

function shownValue({ refs }: GotRepository, name: string): string | undefined {
  return targetOf(refs.get(name)) ?? refs.get(name);
}

export function deleteRefs({ terminal, repository }: InRepository, names: string[]): void {
  const lines = names.map((name) => `Deleted ${name}: ${shownValue(repository, name)}`);
  if (names.includes("HEAD")) throw refused("a repository cannot be without HEAD");
  repository.setRefs(Object.fromEntries(names.map((name) => [name, undefined])));
  for (const line of lines) terminal.print(line);
}

export function ref(context: InRepository): void {
  const { terminal, options, repository } = context;
  options.atMostOneOf("cdls");
  options.onlyWith("t", "l");
  const name = options.expectOperands(options.has("l") ? 0 : 1, 1)[0]?.replace(/\/+$/, "");
  if (options.has("l")) {
    if (name?.startsWith("/")) throw options.misuse("a ref's name does not begin with a slash");
    const exact = name && repository.findRef(name);
    const namespace = name
      ? `refs/${name.replace(/\/+/g, "/").replace(/^(refs(\/|$))?/, "")}`.replace(/\/$/, "")
      : "";
    const names = exact ? [exact] : repository.refsBelow(namespace);
    for (const each of options.has("t") ? newestFirst(repository, names) : names)
      terminal.print(`${each}: ${shownValue(repository, each)}`);
    return;
  }
  if (options.has("d")) return void deleteRefs(context, [repository.needRef(name)]);
  if (!options.has("cs")) throw options.misuse("say what to do, with -c, -d, -l or -s");
  if (name !== "HEAD" && !name.startsWith("refs/")) throw options.misuse("a ref's name begins with refs/");
  if (options.has("s")) {
    const value = symbolic(repository.needRef(options.get("s") as string));
    const after = new Map(repository.refs).set(name, value);
    if (targetOf(after.get(finalName(after, name))) || value === symbolic("HEAD"))
      throw refused(`${name} would not lead to an object`);
    return void repository.setRefs({ [name]: value });
  }
  const text = options.get("c") as string;
  const needsCommit = name === "HEAD" || name.startsWith(BRANCHES);
  repository.setRefs({ [name]: needsCommit ? commitNamed(context, text) : needRevision(context, text).id });
}

export function branch(context: InRepository): void {
  const { terminal, options, repository, tree } = context;
  options.atMostOneOf("cdl");
  options.onlyWith("t", "l");
  const [typed] = options.expectOperands(options.has("c") ? 1 : 0, options.has("dl") ? 0 : 1);
  if (options.has("l")) return void listBranches(context);
  const doomed = options.get("d")?.replace(/^(refs\/)?(heads\/|remotes\/)?/, "");
  if (doomed !== undefined) {
    const namespaces = /^(refs\/)?remotes\//.test(options.get("d") as string)
      ? [REMOTES]
      : [BRANCHES, REMOTES];
    const name = namespaces.map((each) => each + doomed).find((each) => repository.refs.has(each));
    if (!name) throw new GitbaleError("NOT_FOUND", `there is no branch '${doomed}'`);
    const operation = tree && operationUnderWay(tree);
    const inUse =
      operation &&
      ["branch", "newbase"].map((each) => targetOf(repository.refs.get(tree.ownRef(`${operation}/${each}`))));
    if (name === tree?.branch || inUse?.includes(name)) throw refused(`this work tree is using ${name}`);
    return void deleteRefs(context, [name]);
  }
  if (typed === undefined) return void terminal.print(shortName(needWorkTree(context).tree.branch));
  const commit = commitNamed(context, options.get("c") ?? (tree && hasLostBranch(tree) ? ":base" : ":head"));
  const name = newRefName(repository, BRANCHES, typed);
  if (!tree || options.has("n")) return void repository.setRefs({ [name]: commit });
  refuseOperations(tree);
  announceSwitch({ ...context, tree }, name, commit);
  const progress = new Progress(terminal);
  updateTo(tree, commit, progress, { branch: name, refs: { [name]: commit } });
  if (progress.didSomething) terminal.print(`Updated to ${name}: ${commit}`);
  progress.printTotals("update");
}

function listBranches({ terminal, options, repository, tree }: InRepository): void {
  const temporary = tree?.branch.startsWith(OWN_REFS) ? [tree.branch] : [];
  const groups = ["refs/heads", "refs/remotes"].map((namespace) => repository.refsBelow(namespace));
  for (const name of [temporary, ...groups].flatMap((names) =>
    options.has("t") ? newestFirst(repository, names) : names,
  )) {
    const mark =
      name !== tree?.branch
        ? " "
        : repository.tipOf(name) === tree.base && !hasMixedCommits(tree.index.values(), tree.base)
          ? "*"
          : "~";
    terminal.print(`${mark} ${shortName(name)}: ${shownValue(repository, name)}`);
  }
}

function shortName(name: string): string {
  return name.replace(/^refs\/(heads|remotes|got\/worktree)\//, "");
}
