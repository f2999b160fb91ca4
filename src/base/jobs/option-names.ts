import { GitbaleError } from "../core/errors.js";
import { distance } from "../core/spelling.js";

const OF_EVERY_JOB = ["fs", "signal", "onProgress", "threads"];

/** In a shorter name, one other letter makes another word, such as `base` of `bare`. */
const SHORTEST_MISTYPED = 6;

/** What stays of a name without its case, its separators and its plural. */
function stemOf(name: string): string {
  return name.toLowerCase().replace(/[-_ ]/g, "").replace(/ies$/, "y").replace(/s$/, "");
}

function isNearMiss(typed: string, real: string): boolean {
  const [a, b] = [stemOf(typed), stemOf(real)];
  return a === b || (b.length >= SHORTEST_MISTYPED && distance(a, b) === 1);
}

/**
 * Refuses a key that was surely meant for one of `names`: to pass over `recipient` would store in the clear. Any
 * other key is let through, as is a near miss beside the real thing, since a program may keep its own keys there.
 */
export function checkOptionNames<T extends object>(options: T, names: readonly (keyof T & string)[]): void {
  const given = options as Record<string, unknown>;
  const known: string[] = [...names, ...OF_EVERY_JOB];
  for (const key in given) {
    if (known.includes(key) || given[key] === undefined) continue;
    const meant = known.find((name) => given[name] === undefined && isNearMiss(key, name));
    if (meant) throw new GitbaleError("USAGE", `there is no option '${key}'; did you mean '${meant}'?`);
  }
}
