import type { SavedRef } from "../../../store/records/state.js";
import type { SourcePart } from "./source.js";

/** The fields of a `SourcePart` for a repository that has nothing but refs, as on a server. */
export function bareState(refs: SavedRef[]): Omit<SourcePart, "label" | "hash" | "acquire"> {
  return {
    state: {
      path: "",
      workTree: null,
      mode: null,
      workTreeMode: null,
      refFormat: "files",
      refs,
      held: [],
      otherHeads: [],
      shallow: [],
      cutParents: [],
      filter: null,
    },
    held: new Map(),
    staged: new Set(),
    stagedGitlinks: [],
    submodules: [],
  };
}
