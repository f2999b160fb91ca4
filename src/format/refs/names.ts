import { compareText } from "../../base/core/byte-text.js";

export const BRANCHES = "refs/heads/";
export const TAGS = "refs/tags/";
export const REMOTES = "refs/remotes/";

// biome-ignore lint/suspicious/noControlCharactersInRegex: Git forbids them in names.
const FORBIDDEN = /[\x00-\x20\x7f~^:?*[\\]|\.\.|@\{|\/\/|\/\.|\.lock(\/|$)|[./]$/;

/** Whether this is a valid ref name that starts with `refs/`. */
export function isValidRefName(name: string): boolean {
  return name.startsWith("refs/") && !FORBIDDEN.test(name);
}

/** Whether this is a valid name for any ref. Git lists only the refs below `refs/`, but can read refs elsewhere too. */
export function isValidName(name: string): boolean {
  return !/^([./]|@?$)/.test(name) && !FORBIDDEN.test(name);
}

/** Whether a ref of this name belongs in a dump or snapshot: `HEAD`, or a valid name below `refs/`. */
export function isListedRef(name: string): boolean {
  return name === "HEAD" || isValidRefName(name);
}

/** Whether this is a name that Git may write into a bundle, such as `HEAD`, `ORIG_HEAD` or `worktrees/w/HEAD`. */
export function isValidPseudoRef(name: string): boolean {
  return /^(main-worktree\/|worktrees\/[^/]+\/)?([A-Z_-]+$|refs\/)/.test(name) && !FORBIDDEN.test(name);
}

/** Whether each work tree has its own ref of this name. */
export function isPerWorkTree(name: string): boolean {
  return /^([A-Z_-]+$|refs\/(bisect|worktree|rewritten)\/)/.test(name);
}

/** Yields the folders above a ref. `refs/heads/a/b` gives `refs/heads/a` and `refs/heads`. */
export function* parentsOf(name: string): Generator<string> {
  for (let end = name.lastIndexOf("/"); end > 4; end = name.lastIndexOf("/", end - 1))
    yield name.slice(0, end);
}

/**
 * Finds two names that Git cannot store together, such as `refs/heads/a` and `refs/heads/a/b`. A pair counts only if
 * `matters` accepts at least one of the two names. Sorts `names` in place.
 */
export function findNameClash(
  names: string[],
  matters: (name: string) => boolean = () => true,
): [string, string] | undefined {
  // A stack of the earlier names that are prefixes of the current name. In sorted order, a prefix comes before every
  // name that starts with it.
  const starts: string[] = [];
  for (const name of names.sort()) {
    while (starts.length > 0 && !name.startsWith(starts[starts.length - 1])) starts.pop();
    for (const parent of starts)
      if (parent.length > 4 && name[parent.length] === "/" && (matters(name) || matters(parent)))
        return [parent, name];
    starts.push(name);
  }
  return undefined;
}

/** Compares ref names for a listing: `HEAD` first, and the others in byte order. */
export function headFirst(a: string, b: string): number {
  return Number(b === "HEAD") - Number(a === "HEAD") || compareText(a, b);
}

/** Normalises a name, so that two names are equal if a disk that ignores case and Unicode form would confuse them. */
export function folded(name: string): string {
  return name.normalize("NFC").toUpperCase().toLowerCase();
}

/**
 * The folder directly below `refs/` that holds a ref, such as `refs/heads/`. It is empty for `HEAD` and `refs/stash`.
 */
export function namespaceOf(name: string): string {
  return name.slice(0, name.indexOf("/", "refs/".length) + 1);
}
