import { GitbaleError } from "../../base/core/errors.js";
import type { Findings } from "../../base/findings/findings.js";

/** Git's order for a short name. */
const PREFIXES = ["", "refs/", "refs/tags/", "refs/heads/", "refs/remotes/"];

/**
 * The names that a reference argument selects: a full name, a short name, a namespace or a glob. A short name
 * takes its first match, and a finding names the others.
 */
export function matchRefs(pattern: string, names: ReadonlySet<string>, findings?: Findings): string[] {
  if (typeof pattern !== "string" || pattern === "") {
    throw new GitbaleError("USAGE", "a reference must be a string that is not empty");
  }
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

/** The union of several arguments, each of which must match. `where` ends the error message. */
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

/** `parts` are what lies between the stars, of which there is at least one. A star also matches slashes. */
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
