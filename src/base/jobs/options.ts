/**
 * Each operation declares its options once, in a schema, from which their type and their checks come:
 *
 *     const OPTIONS = { store: required(text), dryRun: flag };
 *     export interface UpgradeOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}
 *     checkOptions(options, OPTIONS);
 *
 * A doc comment on a schema's entry reaches the published type. An option that only gitbale's own code sets goes
 * into the body of the interface, where the compiler can strip it from the published type.
 */

import { GitbaleError } from "../core/errors.js";
import { distance } from "../core/spelling.js";

/** One entry of a schema: an option whose value is a `T`. */
export interface Option<T> {
  /** Never set. It only carries `T` to `OptionsOf`. */
  type?: T;
  /** Tests a value other than `null` and `undefined`. Without a test, every value is let through. */
  accepts?: (value: unknown) => boolean;
  /** Ends the message "the option 'x' must be …". */
  expected?: string;
}

export interface RequiredOption<T> extends Option<T> {
  isRequired: true;
}

type Schema = Record<string, Option<unknown>>;
type ValueOf<O> = O extends Option<infer T> ? T : never;

/** The type of the options that schema `S` declares. */
export type OptionsOf<S> = {
  [K in keyof S as S[K] extends { isRequired: true } ? K : never]: ValueOf<S[K]>;
} & {
  [K in keyof S as S[K] extends { isRequired: true } ? never : K]?: ValueOf<S[K]>;
};

/** An option whose value `checkOptions` does not test. The operation tests the value where it uses it. */
export const ofType = <T>(): Option<T> => ({});
export const text: Option<string> = {};
export const numeric: Option<number> = {};

/** Only `true` or `false`, since the string "false" would count as true, and might delete something. */
export const flag: Option<boolean> = {
  accepts: (value) => typeof value === "boolean",
  expected: "true or false",
};

/**
 * A boolean option that is not type-checked, because existing programs may pass values such as 1. A new option should
 * be a `flag`.
 */
export const looseFlag: Option<boolean> = {};

/** Only an array, since a string would be read letter by letter. */
export const listOf = <T>(): Option<readonly T[]> => ({ accepts: Array.isArray, expected: "an array" });
export const textList: Option<readonly string[]> = listOf<string>();

export const wholeNumber = (least: number): Option<number> => ({
  accepts: (value) => Number.isSafeInteger(value) && (value as number) >= least,
  expected: `a whole number, ${least} or more`,
});

/** Makes an option required in the type. If the option is missing, the operation itself says what to give. */
export const required = <T>(option: Option<T>): RequiredOption<T> => ({ ...option, isRequired: true });

/** Throws a `USAGE` error for a misspelt option, or for a value that the schema does not accept. */
export function checkOptions(options: object, schema: Schema): void {
  checkOptionNames(options, Object.keys(schema));
  for (const [name, { accepts, expected }] of Object.entries(schema)) {
    const value = (options as Record<string, unknown>)[name];
    if (accepts && value !== undefined && value !== null && !accepts(value))
      throw new GitbaleError("USAGE", `the option '${name}' must be ${expected}`);
  }
}

/** The option names in `JobOptions`, which every operation takes. */
const OF_EVERY_JOB = ["fs", "signal", "onProgress", "threads"];

/**
 * Typos are detected only in option names of at least this length. In a shorter name, changing one letter often gives
 * another real word, such as `base` and `bare`.
 */
const SHORTEST_MISTYPED = 6;

/**
 * An abbreviated option name is refused if it matches this pattern, as `dry` for `dryRun` does. Silently ignoring one
 * of these options would do harm.
 */
const ABBREVIATED = /^(dry|recip|repo|loose|cruf|keep.)/;

/**
 * A caller's options object may have properties of its own called `job`, `thread`, `created` or the like. Such a property
 * counts as a misspelling of the option below only if its value has the type given here.
 */
const TYPES: Record<string, string> = {
  jobs: "number",
  threads: "number",
  snapshot: "string",
  create: "boolean",
  listen: "string",
  metadata: "boolean",
};

/** Drops a name's case, separators and ending, so that `keep-days` and `keepDaily` have the same stem. */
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

/**
 * `false` and `[]` count as unset too, since a program may fill in such defaults for options that its user left out.
 */
function isUnset(value: unknown): boolean {
  return (
    value === undefined || value === null || value === false || (Array.isArray(value) && value.length === 0)
  );
}

/**
 * Throws if a property of `options` is a misspelling of one of `names`. For example, ignoring `recipient` would store a
 * backup unencrypted. Other unknown properties are allowed, because a program may keep its own data among the options.
 * A misspelling is also allowed if the correctly spelt option is set too.
 */
function checkOptionNames(options: object, names: readonly string[]): void {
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

/** Whether `options` sets `name`, or a misspelling of `name`. */
export function givesNearly(options: object, name: string): boolean {
  const given = options as Record<string, unknown>;
  for (const key in given) if (given[key] && isNearMiss(key, name)) return true;
  return false;
}
