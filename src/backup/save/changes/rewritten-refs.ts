/** Notices a default branch or a tag that no longer has what it had. Other branches are rewritten every day. */
import type { Findings } from "../../../base/findings/findings.js";
import { BRANCHES, TAGS } from "../../../format/refs/names.js";
import { targetOf } from "../../../format/refs/ref-store.js";
import { type PartState, refValues, type SavedRef } from "../../../store/records/state.js";
import type { SourceObjects } from "../bundles/source-objects.js";
import type { Comparison, SeenList } from "../shared/comparison.js";

const ORIGIN = "refs/remotes/origin/";

/** In a checkout, HEAD is wherever its user happens to work, so there the remote's default or a usual name counts first. */
function defaultBranchOf({ refs, workTree }: PartState): { name: string; id: string } | undefined {
  const values = refValues(refs);
  const ofRemote = targetOf(values.get(`${ORIGIN}HEAD`))?.replace(ORIGIN, BRANCHES);
  const usual = workTree === null ? [] : ofRemote ? [ofRemote] : [`${BRANCHES}main`, `${BRANCHES}master`];
  const name = [...usual, ofRemote && workTree !== null ? undefined : targetOf(values.get("HEAD"))].find(
    (each) => each !== undefined && values.has(each) && !targetOf(values.get(each)),
  );
  return name === undefined ? undefined : { name, id: values.get(name) as string };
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

/** Adds the refs to the record. Returns the tags that have moved, and the default branch if that has. */
export function watchRefs(
  comparison: Comparison,
  state: PartState,
): { tags: string[]; branch?: { name: string; id: string; formerId: string } } {
  const moved = watchTags(comparison.list("tags"), state.refs);
  const list = comparison.list("default-branch");
  const branch = defaultBranchOf(state);
  if (!branch) return { tags: moved };
  const formerId = list.earlier(branch.name)?.value ?? branch.id;
  list.add(branch.name, branch.id);
  return { tags: moved, branch: formerId === branch.id ? undefined : { ...branch, formerId } };
}

export interface RefCheck {
  state: PartState;
  objects: SourceObjects;
  /** The last snapshot's id, and the commits by which its history is known. */
  lastId: string;
  storedIds: string[];
}

export async function findRewrittenRefs(
  { tags, branch }: ReturnType<typeof watchRefs>,
  { state, objects, lastId, storedIds }: RefCheck,
  findings: Findings,
): Promise<void> {
  const before = `Snapshot ${lastId} has it as it was`;
  for (const name of tags) findings.add("ref-rewritten", name, `the tag ${name} was moved. ${before}`);
  // A shallow clone cannot show that one commit descends from another.
  if (!branch || state.shallow.length > 0) return;
  const { name, id, formerId } = branch;
  if ((await objects.descendsFrom(id, formerId)) !== false) return;
  if (await objects.sharesHistory([id], storedIds))
    findings.add("ref-rewritten", name, `${name} was rewritten, and no longer has ${formerId}. ${before}`, {
      id: formerId,
    });
  else
    findings.add(
      "history-replaced",
      name,
      `${name} now has another history, and none of its commits are left`,
      { id: formerId },
    );
}
