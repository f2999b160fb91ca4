import { CommitHistory } from "../../repository/walk/commit-history.js";
import type { GotRepository } from "./got-repository.js";

/** Yields a commit, its first parent, that commit's first parent, and so on. */
export function* firstParents({ reader }: GotRepository, start: string): Generator<string> {
  for (let id: string | undefined = start; id; id = reader.commitInPassing(id).parents[0]) yield id;
}

/** Finds where the first-parent chains of two commits meet. It walks both by turns, as they usually meet soon. */
export function forkPoint(repository: GotRepository, a: string, b: string): string | undefined {
  const seen = new Set<string>();
  for (
    const lines = [firstParents(repository, a), firstParents(repository, b)];
    lines.length > 0;
    lines.reverse()
  ) {
    const { value, done } = lines[0].next();
    if (done) lines.shift();
    else if (seen.has(value)) return value;
    else seen.add(value);
  }
  return undefined;
}

/** Whether one of two commits is among the other's first parents. */
export function areInLine(repository: GotRepository, a: string, b: string): boolean {
  const fork = forkPoint(repository, a, b);
  return fork === a || fork === b;
}

/** Returns the `tips` and all their ancestors. A commit that `isEnd` accepts is included, but is not walked past. */
export function ancestorsOf(
  { git }: GotRepository,
  tips: string[],
  isEnd = (_id: string) => false,
): Set<string> {
  const history = new CommitHistory(git.objects, git.shallowCommits());
  const found = new Set(tips);
  for (const id of found) if (!isEnd(id)) for (const parent of history.parentIdsOf(id)) found.add(parent);
  return found;
}

/**
 * Returns the best common ancestor: one that no other common ancestor descends from. If several qualify, the newest.
 */
export function mergeBase(repository: GotRepository, a: string, b: string): string | undefined {
  const ofA = ancestorsOf(repository, [a]);
  const common = [...ancestorsOf(repository, [b], (id) => ofA.has(id))].filter((id) => ofA.has(id));
  if (common.length < 2) return common[0];
  const commits = common.map((id) => repository.commit(id)).sort((x, y) => y.time - x.time);
  const older = ancestorsOf(
    repository,
    commits.flatMap(({ parents }) => parents),
  );
  return commits.find(({ id }) => !older.has(id))?.id;
}

/**
 * Follows first parents from `tip` until `isEnd` accepts a commit, and returns the commits passed on the way, oldest
 * first. Returns undefined if `isEnd` accepts none.
 */
export function commitsSince(
  repository: GotRepository,
  tip: string,
  isEnd: (id: string) => boolean,
): string[] | undefined {
  const ids: string[] = [];
  for (const id of firstParents(repository, tip)) {
    if (isEnd(id)) return ids.reverse();
    ids.push(id);
  }
  return undefined;
}
