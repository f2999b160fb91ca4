import { GitbaleError } from "../core/errors.js";
import { distance } from "../core/spelling.js";

const OF_EVERY_JOB = ["fs", "signal", "onProgress", "threads"];

/** In a shorter name, one other letter makes another word, such as `base` of `bare`. */
const SHORTEST_MISTYPED = 6;

/** The starts of the names that it would do harm to pass over, and of which an abbreviation is refused too. */
const ABBREVIATED = /^(dry|recip|repo|loose|cruf|keep.)/;

/** Programs have jobs, threads and snapshots of their own, so for these the value must fit too. */
const TYPES: Record<string, string> = {
  jobs: "number",
  threads: "number",
  snapshot: "string",
};

/** What stays of a name without its case, its separators and its ending: `keep-days` is then `keepDaily`. */
function stemOf(name: string): string {
  return name
    .toLowerCase()
    .replace(/[-_ ]/g, "")
    .replace(/i(es|ly)$/, "y")
    .replace(/s$/, "");
}

function isNearMiss(typed: string, real: string): boolean {
  const [a, b] = [stemOf(typed), stemOf(real)];
  return (
    (ABBREVIATED.test(a) ? b.startsWith(a) : a === b) ||
    (b.length >= SHORTEST_MISTYPED && distance(a, b) === 1)
  );
}

/** A default that a program has spread under its user's options counts as no value. */
function isUnset(value: unknown): boolean {
  return (
    value === undefined || value === null || value === false || (Array.isArray(value) && value.length === 0)
  );
}

/**
 * Refuses a key that was surely meant for one of `names`: to pass over `recipient` would store in the clear. Any
 * other key is let through, as is a near miss beside the real thing, since a program may keep its own keys there.
 */
export function checkOptionNames<T extends object>(options: T, names: readonly (keyof T & string)[]): void {
  if (typeof options !== "object" || options === null || Array.isArray(options))
    throw new GitbaleError("USAGE", `the options must be an object, such as { ${names[0] ?? "signal"}: … }`);
  const given = options as Record<string, unknown>;
  const known: string[] = [...names, ...OF_EVERY_JOB];
  for (const key in given) {
    if (known.includes(key) || isUnset(given[key])) continue;
    const meant = known.find(
      (name) =>
        isUnset(given[name]) && isNearMiss(key, name) && (!TYPES[name] || typeof given[key] === TYPES[name]),
    );
    if (meant) throw new GitbaleError("USAGE", `there is no option '${key}'; did you mean '${meant}'?`);
  }
}

/** Whether an option is set under this name, or under a near miss of it. */
export function givesNearly(options: object, name: string): boolean {
  const given = options as Record<string, unknown>;
  for (const key in given) if (given[key] && isNearMiss(key, name)) return true;
  return false;
}

/** The string "false" is true, and would delete. */
export function checkBooleans<T extends object>(options: T, names: readonly (keyof T & string)[]): void {
  const wrong = names.find((name) => typeof (options[name] ?? false) !== "boolean");
  if (wrong) throw new GitbaleError("USAGE", `the option '${wrong}' must be true or false`);
}
