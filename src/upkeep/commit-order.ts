import type { CommitHistory } from "../repository/commit-history.js";

export interface Generations {
  /** Every commit that the tips reach, each after its parents. */
  order: number[];
  /** By commit: one more than its highest parent's, and its time raised to lie after each parent's. */
  levels: Uint32Array;
  correctedTimes: Float64Array;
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
  return { order: order.sort((a, b) => correctedTimes[a] - correctedTimes[b]), levels, correctedTimes };
}
