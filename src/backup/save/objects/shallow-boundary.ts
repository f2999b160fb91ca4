import { COMMIT } from "../../../format/object/types.js";
import type { Repository } from "../../../repository/gitdir/repository.js";
import { CommitHistory } from "../../../repository/walk/commit-history.js";
import type { PartState } from "../../../store/records/state.js";

/** Returns a shallow clone's boundary commits, and the parents that those commits name. */
export function shallowBoundary(repository: Repository): Pick<PartState, "shallow" | "cutParents"> {
  const commits = repository.shallowCommits();
  const shallow = Array.from({ length: commits.count }, (_, number) => commits.hex(number)).sort();
  const cutParents = new Set<string>();
  const history = new CommitHistory(repository.objects);
  for (const id of repository.objects.present(shallow)) {
    const commit = history.objects.meet(Buffer.from(id, "hex"), 0, COMMIT);
    for (let i = 0; history.read(commit) && i < history.parentCount(commit); i++)
      cutParents.add(history.objects.hex(history.parent(commit, i)));
  }
  return { shallow, cutParents: [...cutParents].sort() };
}
