import { GitbaleError } from "../core/errors.js";

export { checkOptionNames } from "./options.js";

/** The string "false" is true, and would delete. */
export function checkBooleans<T extends object>(options: T, names: readonly (keyof T & string)[]): void {
  const wrong = names.find((name) => typeof (options[name] ?? false) !== "boolean");
  if (wrong) throw new GitbaleError("USAGE", `the option '${wrong}' must be true or false`);
}
