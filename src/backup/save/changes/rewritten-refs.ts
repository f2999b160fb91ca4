/**
 * Notices a default branch or a tag that has been rewritten. Other branches are not checked, as rewriting them is
 * everyday work.
 */
import type { Findings } from "../../../base/findings/findings.js";
import { BRANCHES, REMOTES, TAGS } from "../../../format/refs/names.js";
import { resolveRef, targetOf } from "../../../format/refs/ref-store.js";
import { type PartState, refValues, type SavedRef } from "../../../store/records/state.js";
import type { Comparison, SeenList } from "../source/comparison.js";
import type { AcquiredPart } from "../source/source.js";
import type { LastSnapshot } from "./last-snapshot.js";

export const ORIGIN = `${REMOTES}origin/`;

type RefValues = ReturnType<typeof refValues>;

function defaultBranchOf(values: RefValues, isBare: boolean): { name: string; id: string } | undefined {
  for (const name of candidatesForDefault(values, isBare)) {
    const id = name && values.get(name);
    if (name && id && !targetOf(id)) return { name, id };
  }
  return undefined;
}

/**
 * The branches that may be the default branch, likeliest first. A bare repository's default is HEAD's branch. In a
 * checkout HEAD follows the user's work, so origin's default branch, `main` or `master` comes first.
 */
function candidatesForDefault(values: RefValues, isBare: boolean): (string | undefined)[] {
  const current = targetOf(values.get("HEAD"));
  if (isBare) return [current];
  const ofRemote = targetOf(values.get(`${ORIGIN}HEAD`));
  return ofRemote ? [ofRemote.replace(ORIGIN, BRANCHES)] : [`${BRANCHES}main`, `${BRANCHES}master`, current];
}

/** The id of a remote-tracking branch with the same name as `branch`. Origin's is preferred. */
function pushedIdOf(values: RefValues, branch: string): string | undefined {
  const short = branch.slice(BRANCHES.length);
  const tracks = (name: string): boolean =>
    name.startsWith(REMOTES) && name.slice(name.indexOf("/", REMOTES.length) + 1) === short;
  const name = values.has(ORIGIN + short) ? ORIGIN + short : [...values.keys()].find(tracks);
  return name && resolveRef(values, name);
}

interface MovedBranch {
  name: string;
  id: string;
  formerId: string;
  /** The id of the branch's remote-tracking branch at the last backup. Unset in a bare repository. */
  formerPushedId: string | undefined;
}

/** Adds the tags to `list`, and returns those that have moved. */
export function watchTags(list: SeenList, refs: SavedRef[]): string[] {
  const moved: string[] = [];
  for (const ref of refs) {
    if (!("id" in ref) || !ref.name.startsWith(TAGS)) continue;
    const value = list.digestOf(ref.id).slice(0, 8);
    if ((list.earlier(ref.name)?.value ?? value) !== value) moved.push(ref.name);
    list.add(ref.name, value);
  }
  return moved;
}

/**
 * Records the tags and the default branch for the next backup. Returns whichever of them have moved since the last
 * backup.
 */
export function watchRefs(
  comparison: Comparison,
  state: PartState,
): { tags: string[]; branch?: MovedBranch } {
  const moved = watchTags(comparison.list("tags"), state.refs);
  const list = comparison.list("default-branch");
  const [values, isBare] = [refValues(state.refs), state.workTree === null];
  const branch = defaultBranchOf(values, isBare);
  if (!branch) return { tags: moved };
  const formerId = list.earlier(branch.name)?.value ?? branch.id;
  list.add(branch.name, branch.id);
  const pushed = comparison.list("pushed-branch");
  const formerPushedId = pushed.earlier(branch.name)?.value;
  if (!isBare) pushed.add(branch.name, pushedIdOf(values, branch.name));
  return {
    tags: moved,
    branch: formerId === branch.id ? undefined : { ...branch, formerId, formerPushedId },
  };
}

/**
 * Warns of the moved tags and the moved default branch that `watchRefs` has found. A fast-forward of the default branch
 * gets no warning.
 */
export async function findRewrittenRefs(
  { tags, branch }: ReturnType<typeof watchRefs>,
  { part: { state }, objects }: AcquiredPart,
  last: LastSnapshot,
  findings: Findings,
): Promise<void> {
  const before = `Snapshot ${last.manifest.id} has it as it was, until a rule of forget removes that snapshot`;
  for (const name of tags) findings.add("ref-rewritten", name, `the tag ${name} was moved. ${before}`);
  // A shallow clone cannot show that one commit descends from another.
  if (!branch || state.shallow.length > 0) return;
  const { name, id, formerId, formerPushedId } = branch;
  if ((await objects.descendsFrom(id, formerId)) !== false) return;
  if (!(await objects.sharesHistory([id], last.knownCommits))) {
    const message = `${name} now has another history, and none of its commits are left`;
    findings.add("history-replaced", name, message, { id: formerId });
    return;
  }
  // To amend or rebase commits that were never pushed is everyday work.
  if (formerPushedId && (await objects.descendsFrom(formerPushedId, formerId)) === false) return;
  findings.add("ref-rewritten", name, `${name} was rewritten, and no longer has ${formerId}. ${before}`, {
    id: formerId,
  });
}
