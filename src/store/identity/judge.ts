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

/** Where the name's last snapshot was taken, compared with where the repository lies. */
export type Place =
  | "same"
  /** A different place, about which nothing more is known. */
  | "other"
  /** A different place, which still has a repository. */
  | "in-use"
  /** A different place, whose repository is retired or is known to be gone from its forge. */
  | "given-up"
  /** A different place, which the user has named with `--moved-from`. */
  | "moved-from";

/** Whether a repository is the repository that the store has under a name. */
export type Verdict =
  | "same"
  /** The same repository in a new place. */
  | "moved"
  /** A new history takes the name, and the last snapshot of the old history must stay. */
  | "replaced"
  /** The evidence conflicts, so only the user can tell. */
  | "conflict"
  /** Another repository, which must not get the name. */
  | "other";

const VERDICTS: Record<Place, Record<History, Verdict>> = {
  same: { shared: "same", unknown: "same", empty: "same", unrelated: "replaced" },
  other: { shared: "moved", unknown: "moved", empty: "other", unrelated: "other" },
  // While the old place is in use, shared history proves no move: a live mirror or a fork would share it too.
  "in-use": { shared: "conflict", unknown: "conflict", empty: "other", unrelated: "other" },
  "given-up": { shared: "moved", unknown: "moved", empty: "replaced", unrelated: "replaced" },
  "moved-from": { shared: "moved", unknown: "moved", empty: "moved", unrelated: "conflict" },
};

export function judge(place: Place, history: History): Verdict {
  return VERDICTS[place][history];
}

/**
 * The error for the verdict "other". `holder` is the name in the store, and `label` describes the repository that is
 * refused it.
 */
export function anotherRepository(holder: { store: Store; name: string }, label: string): GitbaleError {
  return new GitbaleError(
    "REFUSED",
    `the store has another repository called '${holder.name}', from another path. Give ${label} a name of its own with --name. If the other one is gone, retire it: ${quoted(storeCommand("retire", holder))}`,
  );
}
