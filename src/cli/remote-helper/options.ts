import { GitbaleError } from "../../base/core/errors.js";

const SWITCHES = [
  "check-connectivity",
  "cloning",
  "followtags",
  "object-format",
  "progress",
  "refetch",
  "rejectshallow",
  "update-shallow",
] as const;

/**
 * The options that the helper refuses, because it cannot honour them when it fetches from a backup. Each option's name
 * in the protocol maps to the Git flags that cause it.
 */
const REFUSED = new Map([
  ["depth", "--depth, --deepen or --unshallow"],
  ["deepen-since", "--shallow-since"],
  ["deepen-not", "--shallow-exclude"],
  ["filter", "--filter"],
]);

/** What Git has asked for with `option` lines. */
export class HelperOptions {
  readonly #on = new Set<string>();

  has(name: (typeof SWITCHES)[number]): boolean {
    return this.#on.has(name);
  }

  /**
   * Records an option and returns the answer for Git. Git silently carries on after "unsupported", so an option that
   * must not be ignored throws instead.
   */
  set(name: string, value = "true"): "ok" | "unsupported" {
    // Git sends `depth 0`, meaning no limit, before it fetches the tags that point into the fetched history.
    if (name === "depth" && value === "0") return "ok";
    const flag = REFUSED.get(name);
    if (flag)
      throw new GitbaleError(
        "UNSUPPORTED",
        `a backup gives whole history, so it cannot honour ${flag}; leave that out`,
      );
    if (!SWITCHES.some((each) => each === name)) return "unsupported";
    if (value === "false") this.#on.delete(name);
    else this.#on.add(name);
    return "ok";
  }
}
