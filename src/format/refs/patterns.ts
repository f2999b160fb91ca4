import { GitbaleError } from "../../base/core/errors.js";
import type { Findings } from "../../base/findings/findings.js";

/** The prefixes that Git tries, in this order, to expand a short ref name. */
const PREFIXES = ["", "refs/", "refs/tags/", "refs/heads/", "refs/remotes/"];

/**
 * Returns the refs that one command-line argument selects. The argument may be a full name, a short name, a namespace
 * such as `refs/tags`, or a glob. An ambiguous short name selects its first match, and adds a finding.
 */
export function matchRefs(pattern: string, names: ReadonlySet<string>, findings?: Findings): string[] {
  checkPattern(pattern);
  const spellings = PREFIXES.map((prefix) => prefix + pattern);
  if (pattern.includes("*")) {
    const globs = spellings.map((spelling) => spelling.split("*"));
    return [...names].filter((name) => globs.some((parts) => matchesGlob(name, parts)));
  }
  const exact = findRef(pattern, names, findings);
  if (exact) return [exact];
  for (const spelling of spellings) {
    const namespace = spelling.endsWith("/") ? spelling : `${spelling}/`;
    const matches = [...names].filter((name) => name.startsWith(namespace));
    if (matches.length > 0) return matches;
  }
  return [];
}

/**
 * Returns every ref that a pattern can mean, as a name, a namespace or a glob. Unlike with `matchRefs`, no ref can hide
 * another from the pattern. A pattern that begins with `refs/` is not taken for a short name.
 */
export function matchEveryMeaning(pattern: string, names: ReadonlySet<string>): string[] {
  checkPattern(pattern);
  const spellings = pattern.startsWith("refs/") ? [pattern] : PREFIXES.map((prefix) => prefix + pattern);
  const globs = spellings
    .flatMap((spelling) => [spelling, spelling.replace(/\/?$/, "/*")])
    .map((glob) => glob.split("*"));
  return [...names].filter((name) =>
    globs.some((parts) => (parts.length > 1 ? matchesGlob(name, parts) : name === parts[0])),
  );
}

export function checkPattern(pattern: string): void {
  if (typeof pattern !== "string" || pattern === "")
    throw new GitbaleError("USAGE", "a reference must be a string that is not empty");
}

/** The one ref that a full or short name stands for. */
export function findRef(
  name: string,
  names: Pick<ReadonlySet<string>, "has">,
  findings?: Findings,
): string | undefined {
  const spellings = [...PREFIXES.map((prefix) => prefix + name), `refs/remotes/${name}/HEAD`];
  const [first, ...others] = spellings.filter((spelling) => names.has(spelling));
  if (others.length > 0)
    findings?.add(
      "ambiguous-name",
      name,
      `'${name}' is ambiguous: taking ${first}, not ${others.join(" or ")}`,
    );
  return first;
}

/** Returns the refs that any of `patterns` selects. If a pattern matches none, throws an error that names `where`. */
export function selectNames(
  patterns: readonly string[],
  names: ReadonlySet<string>,
  where: string,
  findings?: Findings,
): Set<string> {
  const selected = new Set<string>();
  for (const pattern of patterns) {
    const matches = matchRefs(pattern, names, findings);
    if (matches.length === 0) throw new GitbaleError("NOT_FOUND", `'${pattern}' matches no ref in ${where}`);
    for (const name of matches) selected.add(name);
  }
  return selected;
}

/** Matches a name against a glob that was split at its stars into two or more `parts`. A star also matches slashes. */
function matchesGlob(name: string, parts: string[]): boolean {
  if (!name.startsWith(parts[0])) return false;
  let at = parts[0].length;
  for (let i = 1; i < parts.length - 1; i++) {
    at = name.indexOf(parts[i], at);
    if (at < 0) return false;
    at += parts[i].length;
  }
  const last = parts[parts.length - 1];
  return name.length - last.length >= at && name.endsWith(last);
}
