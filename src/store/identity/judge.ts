import { GitbaleError } from "../../base/core/errors.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Store } from "../backends/store.js";
import { storeCommand } from "../repositories/remedies.js";

/** How a repository's history relates to the history that the store has under a name. */
export type History =
  /** They have a commit in common. */
  | "shared"
  | "unrelated"
  /** The repository has no refs, and the store has commits. */
  | "empty"
  /** The store has no commit to compare. */
  | "unknown";

/** Where the name's last snapshot was taken, compared with where the repository lies. */
export type Place =
  | "same"
  /** Another place, of which no more is known. */
  | "other"
  /** Another place, where a repository still lies. */
  | "in-use"
  /** Another place, whose repository is retired or is known to be gone from its forge. */
  | "given-up"
  /** Another place, from which the user says that the repository has moved. */
  | "moved-from";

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
  // A live mirror or a fork has the same history as a repository that has moved.
  "in-use": { shared: "conflict", unknown: "conflict", empty: "other", unrelated: "other" },
  "given-up": { shared: "moved", unknown: "moved", empty: "replaced", unrelated: "replaced" },
  "moved-from": { shared: "moved", unknown: "moved", empty: "moved", unrelated: "conflict" },
};

export function judge(place: Place, history: History): Verdict {
  return VERDICTS[place][history];
}

/** The error for the verdict "other". `label` names the repository that may not have the name. */
export function anotherRepository(holder: { store: Store; name: string }, label: string): GitbaleError {
  return new GitbaleError(
    "REFUSED",
    `the store has another repository called '${holder.name}', from another path. Give ${label} a name of its own with --name. If the other one is gone, retire it: ${quoted(storeCommand("retire", holder))}`,
  );
}
