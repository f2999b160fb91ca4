/** Lets a caller choose the steps of `optimize`, within what is safe for the repository. */
import { GitbaleError } from "../base/core/errors.js";
import { unlessAborted } from "../base/jobs/abortable.js";
import type { Job } from "../base/jobs/job.js";
import { ACTIONS, type Action, type Step } from "./decision.js";
import type { Statistics } from "./statistics.js";

/** Returns the steps to take, in their order. */
export type Strategy = (statistics: Statistics) => readonly Step[] | Promise<readonly Step[]>;

/** Asks a caller's strategy for its steps. A step that is unsafe or unsuitable here is dropped, with a warning. */
export async function stepsOf(job: Job, strategy: Strategy, statistics: Statistics): Promise<Step[]> {
  // Pass a copy, so that the strategy cannot change the list of stale files that will be removed.
  const asked = (async () => strategy(structuredClone(statistics)))().catch((cause) => {
    if (cause instanceof GitbaleError) throw cause;
    throw new GitbaleError("USAGE", `the strategy failed: ${cause?.message ?? cause}`, { cause });
  });
  const steps = await unlessAborted(asked, job.signal);
  if (!Array.isArray(steps) || !steps.every((step) => ACTIONS.includes(step?.action))) {
    throw new GitbaleError(
      "USAGE",
      `a strategy must return an array of {action, reason}, where each action is one of: ${ACTIONS.join(", ")}`,
    );
  }
  return steps.flatMap(({ action, reason = "" }: Step) => {
    const obstacle = obstacleTo(action, statistics);
    if (obstacle) job.findings.add("upkeep-left-out", action, `${action} was left out, as ${obstacle}`);
    return obstacle ? [] : [{ action, reason }];
  });
}

function obstacleTo(action: Action, statistics: Statistics): string | undefined {
  const { hasPreciousObjects, lendsObjects, mayPackRefs, reftables, commitGraph } = statistics;
  const packsRefs = action === "pack-refs" || action === "compact-reftables";
  if (hasPreciousObjects && (action === "prune" || action.startsWith("repack-")))
    return "extensions.preciousObjects is set";
  if (lendsObjects && (action === "prune" || action === "repack-full"))
    return "other repositories borrow objects from this one";
  if (packsRefs && !mayPackRefs) return "gc.packRefs is off";
  if (packsRefs && reftables > 0 === (action === "pack-refs"))
    return "the refs are stored in the other format";
  if (action.endsWith("-commit-graph") && commitGraph === "unsuited")
    return "this repository gets no commit-graph";
  return undefined;
}
