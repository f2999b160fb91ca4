import { info } from "../../upkeep/info.js";
import { type OptimizeOptions, type OptimizeResult, optimize } from "../../upkeep/optimize.js";

export interface MeasuredOptimize {
  result: OptimizeResult;
  seconds: number;
  /** The size of the repository's objects afterwards, if `isMeasured` was set. */
  bytes?: number;
}

/** Runs `optimize`, and measures what `--metrics` reports. */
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
