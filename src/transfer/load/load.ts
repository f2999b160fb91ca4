import { pipeline } from "node:stream/promises";
import { hasCode } from "../../base/core/errors.js";
import { type BundleSource, openSource, watchSources } from "../../format/bundle/source.js";
import { UnframeBundle } from "./1-unframe-bundle.js";
import { VerifyPack } from "./2-verify-pack.js";
import { IndexPack } from "./3-index-pack.js";
import { InstallPack } from "./4-install-pack.js";
import { LoadJob, type LoadOptions, type LoadResult } from "./job.js";

/** Verifies a bundle, and adds its objects and refs to a repository. It updates all the selected refs or none. */
export async function load(source: BundleSource, options: LoadOptions = {}): Promise<LoadResult> {
  const job = new LoadJob(options);
  watchSources(job, [source]);
  try {
    await job.finish(() =>
      pipeline(
        openSource(job, source),
        new UnframeBundle(job),
        new VerifyPack(job),
        new IndexPack(job),
        new InstallPack(job).resume(),
      ),
    );
  } catch (error) {
    // Ignore an abort that arrives after the refs have been updated, since the load has then succeeded.
    if (!job.result || !hasCode(error, "ABORTED")) throw error;
  }
  return job.result as LoadResult;
}
