import type { CommitHistory } from "./commit-history.js";

export interface Generations {
  /** Every commit that the tips reach, each after its parents, and otherwise oldest first. */
  order: number[];
  /** Each commit's generation number: 1 for a root commit, and otherwise one more than the highest of its parents. */
  levels: Uint32Array;
}

/** Orders the commits that `tips` reach, and computes their generation numbers. `history` must have read them all. */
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

/** The generation that Git gives a commit outside the commit-graph. Every generation in the graph must be lower. */
const INFINITE_GENERATION = 2n ** 63n - 1n;

/**
 * Returns each commit's corrected date: its time, raised where needed to be later than its parents'. Returns undefined
 * if a value reaches `INFINITE_GENERATION`, as a negative date can cause, since Git would misread it.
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
