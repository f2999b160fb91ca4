import { GitbaleError } from "../../base/core/errors.js";
import { POSIX_CLASSES } from "../../format/config/wildcard.js";

/** Compiles a search pattern: a JavaScript regular expression that may also use POSIX classes, as in Got and grep. */
export function searchPattern(text: string): RegExp {
  try {
    return new RegExp(text.replace(/\[:(\w+):\]/g, (whole, name) => POSIX_CLASSES[name] ?? whole));
  } catch (error) {
    throw new GitbaleError("USAGE", `${(error as Error).message}; a backslash makes a sign stand for itself`);
  }
}
