import { GitbaleError } from "../../base/core/errors.js";
import { COMMIT } from "../../format/object/types.js";
import { firstParents } from "./ancestry.js";
import type { GotRepository } from "./got-repository.js";

const KEYWORD = /^(:base|:head|[^:]+)(?::([-+])(\d*))?$/s;

/** The repository and work tree against which revisions such as `:base` and `:head` are resolved. */
export interface Place {
  repository: GotRepository;
  tree?: { base: string; branch: string };
}

/**
 * Resolves a ref, an id, `:base` or `:head`, with an optional `:-N` or `:+N`. Too large an N stops at the history's
 * end.
 */
export function findRevision(place: Place, text: string): { id: string; label: string } | undefined {
  const { repository, tree } = place;
  const [, start, sign, digits] = KEYWORD.exec(text) ?? [];
  if (start === undefined) return undefined;
  if (start === ":base" && !tree) throw new GitbaleError("NOT_FOUND", "only a work tree has a :base");
  if (!sign && !start.startsWith(":")) return repository.findObject(start);
  const head = (): string => repository.tipOf(tree?.branch ?? "HEAD");
  let id =
    start === ":base" ? (tree?.base as string) : start === ":head" ? head() : commitNamed(place, start);
  const steps = sign ? Number(digits || 1) : 0;
  const line: string[] = [];
  for (const each of firstParents(repository, sign === "+" ? head() : id)) {
    line.push(each);
    if (sign === "+" ? each === id : line.length > steps) break;
  }
  if (sign === "+" && line.at(-1) !== id)
    throw new GitbaleError("NOT_FOUND", `'${text}' leads nowhere: ${id} is not on the current branch`);
  id = line[Math.max(0, line.length - 1 - (sign === "+" ? steps : 0))];
  return { id, label: id };
}

export function needRevision(place: Place, text: string): { id: string; label: string } {
  const found = findRevision(place, text);
  if (found) return found;
  throw new GitbaleError(
    "NOT_FOUND",
    `'${text}' is no ref, id or keyword in ${place.repository.git.commonDir}`,
  );
}

/** Resolves a revision to a commit's id. The default is the tip of the work tree's branch, or else HEAD. */
export function commitNamed(place: Place, text = ":head"): string {
  return place.repository.peeled(needRevision(place, text).id, COMMIT, text);
}
