import type { CommitHistory } from "./commit-history.js";

export interface Generations {
  /** Every commit that the tips reach, each after its parents, and otherwise oldest first. */
  order: number[];
  /** By commit: one more than its highest parent's. */
  levels: Uint32Array;
}

/** The commits must all have been read. */
export function generationsOf(history: CommitHistory, tips: number[]): Generations {
  const levels = new Uint32Array(history.objects.count);
  const correctedTimes = new Float64Array(history.objects.count);
  const order: number[] = [];
  for (const stack = [...tips]; stack.length > 0; ) {
    const commit = stack[stack.length - 1];
    const height = stack.length;
    let [level, time] = [1, Math.max(1, history.time(commit))];
    for (let i = 0; i < history.parentCount(commit); i++) {
      const parent = history.parent(commit, i);
      if (levels[parent] === 0) stack.push(parent);
      level = Math.max(level, levels[parent] + 1);
      time = Math.max(time, correctedTimes[parent] + 1);
    }
    if (stack.length > height) continue;
    stack.pop();
    if (levels[commit] === 0) order.push(commit);
    levels[commit] = level;
    correctedTimes[commit] = time;
  }
  return { order: order.sort((a, b) => correctedTimes[a] - correctedTimes[b]), levels };
}

/** Git's mark for a commit that its graph lacks, which must be above every generation in the graph. */
const INFINITE_GENERATION = 2n ** 63n - 1n;

/**
 * By commit: its time, raised where needed to lie after each parent's. Nothing if one is so large, as a negative date
 * makes it, that Git would draw wrong conclusions from it.
 */
export function correctedTimesOf(history: CommitHistory, order: number[]): BigUint64Array | undefined {
  const corrected = new BigUint64Array(history.objects.count);
  for (const commit of order) {
    let time = history.exactTime(commit) || 1n;
    for (let i = 0; i < history.parentCount(commit); i++) {
      const parent = corrected[history.parent(commit, i)];
      if (parent >= time) time = parent + 1n;
    }
    if (time >= INFINITE_GENERATION) return undefined;
    corrected[commit] = time;
  }
  return corrected;
}
