/** The commands `got blame`, `got tree` and `got cat`. */
import { posix } from "node:path";
import { decodeText, encodeText } from "../../base/core/byte-text.js";
import { complete } from "../../base/core/work.js";
import { BLOB, COMMIT, TREE } from "../../format/object/types.js";
import { Blame, type Origin } from "../../inspect/history/blame.js";
import { listTree } from "../../inspect/history/listing.js";
import { EXECUTABLE, FOLDER, GITLINK, SYMLINK } from "../../repository/objects/trees.js";
import { textOfObject } from "../repository/object-text.js";
import { comparePaths, foldersAbove, normalizedPath } from "../repository/paths.js";
import { commitNamed, findRevision } from "../repository/revisions.js";
import { shortDate, userName } from "../text/commit-lines.js";
import { refused } from "../worktree/preconditions.js";
import { type InRepository, pathInRepository } from "./context.js";

const MARKS: Record<number, string> = { [FOLDER]: "/", [EXECUTABLE]: "*", [SYMLINK]: "@", [GITLINK]: "$" };
const MOST_LINKS = 40;

export function blame(context: InRepository): void {
  const { terminal, options, repository } = context;
  const commit = commitNamed(context, options.get("c"));
  const path = behindLinks(context, commit, pathInRepository(context, options.expectOperands(1)[0]));
  const result = new Blame(repository.reader, repository.commit(commit), path);
  complete(result.run({ done: 0 }));
  const digits = String(result.texts.length).length;
  for (const [i, text] of result.texts.entries()) {
    const { id, author, committer } = (result.origins[i] as Origin).commit;
    const who = userName(author).slice(0, 8).padEnd(8);
    terminal.print(
      `${String(i + 1).padStart(digits, "0")}) ${id.slice(0, 8)} ${shortDate(committer.time)} ${who} ${text}`,
    );
  }
}

/** Resolves the symbolic links in a path within a commit's tree. Throws if a symlink leads out of the tree. */
function behindLinks({ repository }: InRepository, commit: string, start: string): string {
  let path = start;
  for (let links = 0; links < MOST_LINKS; links++) {
    const link = [...foldersAbove(path), path].find(
      (each) => repository.entryAt(commit, each)?.mode === SYMLINK,
    );
    if (link === undefined) return path;
    const target = decodeText(repository.blob(repository.needEntry(commit, link).id));
    path = posix.join(posix.dirname(link), target, path.slice(link.length));
    if (target.startsWith("/") || /^\.\.(\/|$)/.test(path)) break;
  }
  throw refused(`the link ${start} leads to no file of the repository`);
}

export function tree(context: InRepository): void {
  const { terminal, options, repository } = context;
  const path = pathInRepository(context, options.expectOperands(0, 1)[0] ?? (context.tree ? "." : "/"));
  const top = repository.needEntry(commitNamed(context, options.get("c")), path);
  if (top.mode !== FOLDER) throw refused(`${path} is not a folder`);
  const entries = [...listTree(repository.reader, top, options.has("R"))];
  for (const { name, mode, id, target } of entries.sort((a, b) => comparePaths(a.name, b.name))) {
    const link = target === undefined ? "" : ` -> ${target.replace(/[^ -~]/g, "?")}`;
    terminal.print(`${options.has("i") ? `${id} ` : ""}${name}${MARKS[mode] ?? ""}${link}`);
  }
}

export function cat(context: InRepository): void {
  const { terminal, options, repository } = context;
  const { reader } = repository;
  const texts = options.expectOperands(1, Infinity);
  if (options.has("c") && !options.has("P") && texts.every((text) => findRevision(context, text)))
    context.job.ignoreOption("-c", "on the name of an object; -P takes the name for a path");
  for (const text of texts) {
    const { id } =
      (options.has("P") ? undefined : findRevision(context, text)) ??
      repository.needEntry(commitNamed(context, options.get("c") ?? "HEAD"), normalizedPath(text));
    const type = reader.typeOf(id);
    if (type === BLOB) for (const block of reader.stream(id).blocks) terminal.writeBytes(block);
    else if (type === TREE)
      for (const entry of repository.entriesOf(id))
        terminal.print(`${entry.id} ${entry.mode.toString(8).padStart(7, "0")} ${entry.name}`);
    else {
      const { header, message } = textOfObject(repository, id);
      const fields = (...keys: string[]): string[] =>
        keys.filter((key) => header.has(key)).map((key) => `${key} ${header.get(key)}`);
      const parents =
        type === COMMIT ? repository.commit(id).parents.map((parent) => `parent ${parent}`) : [];
      if (type === COMMIT) terminal.print(...fields("tree"), `numparents ${parents.length}`, ...parents);
      terminal.print(...fields("object", "type", "tag", "tagger", "author", "committer"));
      terminal.write(`messagelen ${encodeText(message).length + 1}\n\n${message}`);
    }
  }
}
