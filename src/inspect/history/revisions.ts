import { isHexId } from "../../base/bytes/hash.js";
import { GitbaleError, hasCode, listed } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import { unquotePath } from "../../base/core/quoted-paths.js";
import type { Work } from "../../base/core/work.js";
import type { Findings } from "../../base/findings/findings.js";
import { ignoredOption } from "../../base/jobs/ignored-option.js";
import { BLOB, TYPE_NAMES } from "../../format/object/types.js";
import { findRef } from "../../format/refs/patterns.js";
import { resolveRef } from "../../format/refs/ref-store.js";
import { FILE, FOLDER, type TreeEntry } from "../../repository/objects/trees.js";
import { changesBetween, type FileChange, treeChanges } from "../diff/changes.js";
import type { Commit } from "../read/commits.js";
import { meanwhile, type Slow } from "../read/lines.js";
import type { Reader } from "../read/reader.js";

const STEP = /~(\d*)|\^\{(\w*)\}|\^(\d*)|:([-+])(\d*)/g;
const REVISION = /^(:head|:base|[^:~^]*)((?:~\d*|\^\{\w*\}|\^\d*|:[-+]\d*)*)(?::(.*))?$/s;
/** Matches `A..B` and `A...B`. A ref name cannot contain `..`, and dots next to a slash are part of a path. */
const RANGE = /^(?!\.+$)(.*?)(?<![./])(\.{2,3})(?![./])(.*)$/s;

/** The commits that `tip` reaches and `base` does not. */
export interface Range {
  base?: Commit;
  tip: Commit;
}

/** Turns what a user types into objects: an id, a prefix or a ref; then `~N`, `^N`, `:-N` or `:+N`; then `:path`. */
export class Revisions {
  readonly #reader: Reader;
  readonly #findings: Findings;
  readonly #folder: string;

  /** `folder` is the folder in the tree that the user's relative paths start from. */
  constructor(reader: Reader, findings: Findings, folder = "") {
    this.#reader = reader;
    this.#findings = findings;
    this.#folder = folder;
  }

  /** Converts a path that the user typed to a path from the top of the commit's tree. The path need not exist. */
  path({ tree }: Pick<Commit, "tree">, typed: string, folder = this.#folder): string {
    return this.#reader.respell(tree, treePath(typed, folder));
  }

  /**
   * Resolves an argument of `cat`, which may be a path or an object's name. If a `commit` is given, a path in it wins.
   * Otherwise refs and full ids win over paths, and paths win over abbreviated ids.
   */
  *objectOrPath(text: string, commit: string | undefined): Work<TreeEntry | { id: string }> {
    const { source, store } = this.#reader;
    const isNamed =
      commit === undefined &&
      (/^(HEAD|@)$/.test(text) || isHexId(text, store.hash) || findRef(text, source.refs) !== undefined);
    const root = isNamed || (commit === undefined && !source.head) ? undefined : yield* this.commit(commit);
    const entry = root && this.#reader.find(root.tree, this.path(root, text));
    if (entry) return entry;
    const [, start = text] = REVISION.exec(text) ?? [];
    if (!isNamed && !this.named(start)) {
      const asked = root ?? (yield* this.commit());
      return this.#reader.need(asked, this.path(asked, text));
    }
    if (commit !== undefined)
      this.#findings.adopt([
        ignoredOption("--commit", `here, as '${text}' is no path of that commit and names an object`),
      ]);
    const object = yield* this.object(text);
    return object.entry ?? object;
  }

  /** Whether an argument could be a revision or a range, as it starts with a ref or an id. It might also be a path. */
  mayBeRevision(text: string): boolean {
    const [, left, , right] = RANGE.exec(text) ?? [];
    return (left === undefined ? [text] : [left, right]).some((side) => {
      const [, start] = REVISION.exec(side) ?? [];
      try {
        return side !== "" && start !== undefined && this.named(start) !== undefined;
      } catch (error) {
        // An ambiguous id, or a HEAD with no commit, is still meant as a revision. Resolving it reports the error.
        if (hasCode(error, "NOT_FOUND")) return true;
        throw error;
      }
    });
  }

  /** One revision, or Git's `A..B`, where a side that is left out means HEAD. */
  *range(text: string): Work<Range> {
    const [, base, dots, tip] = RANGE.exec(text) ?? [];
    if (dots === undefined) return { tip: yield* this.commit(text) };
    if (dots === "...")
      throw new GitbaleError(
        "USAGE",
        `three dots are not supported; ask for ${base}..${tip} and ${tip}..${base} in turn`,
      );
    return { base: yield* this.commit(base || undefined), tip: yield* this.commit(tip || undefined) };
  }

  /** What differs between two commits, trees or files. */
  *changes(a: string, b: string, paths: string[]): Slow<FileChange> {
    const reader = this.#reader;
    const sides: TreeEntry[] = [];
    for (const text of [a, b]) {
      const { id, entry } = yield* meanwhile(this.object(text));
      const end = entry ? id : this.#peeledTo(id, "", text);
      sides.push(
        entry ??
          (reader.typeOf(end) === BLOB
            ? { name: end, mode: FILE, id: end }
            : { name: "", mode: FOLDER, id: this.#peeledTo(end, "tree", text) }),
      );
    }
    const [old, next] = sides;
    if ((old.mode === FOLDER) !== (next.mode === FOLDER) || (old.mode !== FOLDER && paths.length > 0))
      throw new GitbaleError("USAGE", "compare two commits or trees, or two files with no path after them");
    if (old.mode !== FOLDER) {
      for (const change of changesBetween(reader, next.name, old, next))
        yield change?.old
          ? { ...change, oldPath: old.name, path: change.new ? next.name : old.name }
          : change;
      return;
    }
    const chosen = paths.map((typed) => reader.respell(old.id, this.path({ tree: next.id }, typed)));
    const unknown = chosen.find((path) => !reader.find(old.id, path) && !reader.find(next.id, path));
    if (unknown) throw new GitbaleError("NOT_FOUND", `neither '${a}' nor '${b}' has '${unknown}'`);
    yield* treeChanges(reader, old.id, next.id, chosen.length > 0 ? chosen : undefined);
  }

  *commit(text = ":head"): Work<Commit> {
    return this.#commitOf((yield* this.object(text)).id, text);
  }

  /** Resolves a revision to an object. If the revision has a `:path`, `entry` is the tree entry, named by that path. */
  *object(text: string): Work<{ id: string; entry?: TreeEntry }> {
    const [, start, steps, path] = REVISION.exec(text) ?? [];
    // Only Got's forms, which start with a colon, may omit the starting point. Git's `~2` alone is an error.
    let id = start === undefined || (start === "" && !text.startsWith(":")) ? undefined : this.named(start);
    if (!id)
      throw new GitbaleError("NOT_FOUND", `'${text}' is no ref or object id in ${this.#reader.source.label}`);
    for (const [, back, type, parent, sign, distance] of steps.matchAll(STEP)) {
      if (type !== undefined) id = this.#peeledTo(id, type, text);
      else if (parent !== undefined) id = this.#parent(this.#commitOf(id, text), Number(parent || 1), text);
      else if (sign === "+")
        id = yield* this.#descendant(this.#commitOf(id, text), Number(distance || 1), text);
      else {
        id = this.#commitOf(id, text).id;
        for (let left = Number((back ?? distance) || 1); left > 0; left--) {
          id = this.#parent(this.#reader.commit(id), 1, text);
          yield;
        }
      }
    }
    if (path === undefined) return { id };
    const root = { id, tree: this.#peeledTo(id, "tree", text) };
    const name = this.path(root, path, /^\.\.?(\/|$)/.test(path) ? this.#folder : "");
    const entry = this.#reader.need(root, name);
    return { id: entry.id, entry: { ...entry, name } };
  }

  /** Returns the id that a ref name, a full id or an abbreviated id stands for, or undefined if it matches nothing. */
  named(name: string): string | undefined {
    const { source, store } = this.#reader;
    if (name === ":base") {
      if (source.base) return source.base;
      throw new GitbaleError("NOT_FOUND", "only a Got work tree has a :base");
    }
    if (/^(:head|HEAD|@|)$/.test(name)) {
      if (source.head) return source.head;
      throw new GitbaleError(
        "NOT_FOUND",
        `HEAD of ${source.label} has no commit; the refs command lists what there is, and -c picks one`,
      );
    }
    if (isHexId(name, store.hash) && this.#reader.has(name)) return name.toLowerCase();
    const ref = findRef(name, source.refs, this.#findings);
    if (ref) return resolveRef(source.refs, ref);
    const ids =
      /^[0-9a-f]{4,}$/i.test(name) && name.length < 2 * store.hash.length
        ? store.idsStartingWith(name.toLowerCase())
        : [];
    if (ids.length > 1)
      throw new GitbaleError("NOT_FOUND", `'${name}' is the start of several ids, such as:${listed(ids)}`);
    return ids[0];
  }

  #commitOf(id: string, text: string): Commit {
    return this.#reader.commit(this.#peeledTo(id, "commit", text));
  }

  #peeledTo(id: string, wanted: string, text: string): string {
    const reader = this.#reader;
    if (wanted === "object") return id;
    const end = wanted === "tag" ? id : (reader.store.peel(id) ?? id);
    const type = TYPE_NAMES[reader.typeOf(end)];
    if (wanted === "tree" && type === "commit") return reader.commit(end).tree;
    if (wanted === "" || wanted === type) return end;
    throw new GitbaleError("NOT_FOUND", `'${text}' leads to the ${type} ${end}, and not to a ${wanted}`);
  }

  #parent({ id, parents }: Commit, which: number, text: string): string {
    const parent = which === 0 ? id : parents[which - 1];
    if (parent) return parent;
    throw new GitbaleError(
      "NOT_FOUND",
      `'${text}' leads nowhere: commit ${id} has ${counted(parents.length, "parent")}`,
    );
  }

  /**
   * Finds the commit `distance` steps after a commit. Commits record only their parents, so this walks back from HEAD.
   */
  *#descendant({ id }: Commit, distance: number, text: string): Work<string> {
    const line = [
      (yield* this.commit(text.startsWith(":base") ? this.#reader.source.baseBranch : undefined)).id,
    ];
    while (line[line.length - 1] !== id) {
      const [parent] = this.#reader.commit(line[line.length - 1]).parents;
      if (!parent)
        throw new GitbaleError(
          "NOT_FOUND",
          `'${text}' leads nowhere: ${id} is not among HEAD's first parents`,
        );
      yield void line.push(parent);
    }
    if (distance < line.length) return line[line.length - 1 - distance];
    throw new GitbaleError(
      "NOT_FOUND",
      `'${text}' leads past ${text.startsWith(":base") ? "its branch" : "HEAD"}`,
    );
  }
}

/**
 * Converts a typed path to a path from the top of the tree. It is relative to `folder` unless it starts with a slash.
 */
export function treePath(typed: string, folder: string): string {
  const text = unquotePath(typed);
  const names: string[] = [];
  for (const name of `${text.startsWith("/") ? "" : folder}/${text}`.split("/")) {
    if (name === ".." && names.pop() === undefined)
      throw new GitbaleError("USAGE", `'${typed}' lies outside the tree`);
    if (!/^\.{0,2}$/.test(name)) names.push(name);
  }
  return names.join("/");
}
