import { GitbaleError } from "../../base/core/errors.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Store } from "../backends/store.js";
import { storeCommand } from "../repositories/remedies.js";

/** How a repository's history relates to the history that the store has under a name. */
export type History =
  /** The repository has a commit of the stored history. */
  | "shared"
  | "unrelated"
  /** The repository has no refs, and the store has commits. */
  | "empty"
  /** The store has no commit to compare. */
  | "unknown";

/**
 * The path or forge address from which a name's last snapshot was taken, compared with the place where the repository
 * is now.
 */
export type Place =
  | "same"
  /** The last snapshot came from a different place, about which nothing more is known. */
  | "other"
  /** The last snapshot came from a different place, which still has a repository. */
  | "in-use"
  /**
   * The last snapshot came from a different place, whose repository is retired or is known to be gone from its forge.
   */
  | "given-up"
  /** The last snapshot came from a different place, which the user has named with `--moved-from`. */
  | "moved-from";

/** Whether a repository is the same one that the store has saved under a given name. */
export type Verdict =
  | "same"
  /** The same repository in a new place. */
  | "moved"
  /** An unrelated history takes over the name. `forget` must keep the last snapshot of the old history. */
  | "replaced"
  /** The evidence conflicts, so only the user can tell. */
  | "conflict"
  /** Another repository, which must not get the name. */
  | "other";

const VERDICTS: Record<Place, Record<History, Verdict>> = {
  same: { shared: "same", unknown: "same", empty: "same", unrelated: "replaced" },
  other: { shared: "moved", unknown: "moved", empty: "other", unrelated: "other" },
  // If the last snapshot's source still has a repository, shared history does not prove a move, since a mirror or a
  // fork would share the history too.
  "in-use": { shared: "conflict", unknown: "conflict", empty: "other", unrelated: "other" },
  "given-up": { shared: "moved", unknown: "moved", empty: "replaced", unrelated: "replaced" },
  "moved-from": { shared: "moved", unknown: "moved", empty: "moved", unrelated: "conflict" },
};

export function judge(place: Place, history: History): Verdict {
  return VERDICTS[place][history];
}

/**
 * The error for the verdict "other". `holder.name` is the name that is taken, and `label` describes the repository that
 * wanted the name.
 */
export function anotherRepository(holder: { store: Store; name: string }, label: string): GitbaleError {
  return new GitbaleError(
    "REFUSED",
    `the store has another repository called '${holder.name}', from another path. Give ${label} a name of its own with --name. If the other one is gone, retire it: ${quoted(storeCommand("retire", holder))}`,
  );
}
