import { info } from "../../upkeep/info.js";
import { type OptimizeOptions, type OptimizeResult, optimize } from "../../upkeep/optimize.js";

export interface MeasuredOptimize {
  result: OptimizeResult;
  seconds: number;
  /** What the repository stores afterwards, if that was asked for. */
  bytes?: number;
}

export async function measuredOptimize({
  isMeasured,
  ...options
}: OptimizeOptions & { isMeasured: boolean }): Promise<MeasuredOptimize> {
  const start = performance.now();
  const result = await optimize(options);
  const stored = isMeasured ? await info({ repository: options.repository }) : undefined;
  return {
    result,
    seconds: (performance.now() - start) / 1000,
    bytes: stored && stored.packedBytes + stored.looseBytes,
  };
}
