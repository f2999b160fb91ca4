import { matchEveryMeaning } from "./patterns.js";
import { finalName, type RefValue, targetOf } from "./ref-store.js";

/** What the patterns of `backup --omit` leave out of one repository. */
export interface Omission {
  /** The refs that each pattern matches. */
  matches: Map<string, string[]>;
  /** The names of the omitted refs. */
  names: Set<string>;
  /** The refs that stay. */
  kept: Map<string, RefValue>;
}

/**
 * Applies the patterns of `--omit` to a repository's refs. A symbolic ref is omitted with its target. A symbolic HEAD
 * always stays, and names an unborn branch if its target is omitted. `unreadable` names refs that have no value.
 */
export function omitRefs(
  values: ReadonlyMap<string, RefValue>,
  patterns: readonly string[],
  unreadable: Iterable<string> = [],
): Omission {
  const all = new Set([...values.keys(), ...unreadable]);
  if (targetOf(values.get("HEAD"))) all.delete("HEAD");
  const matches = new Map(patterns.map((pattern) => [pattern, matchEveryMeaning(pattern, all)]));
  const names = new Set([...matches.values()].flat());
  for (const name of all) if (names.has(finalName(values, name))) names.add(name);
  return { matches, names, kept: new Map([...values].filter(([name]) => !names.has(name))) };
}
