import { Job, type JobOptions } from "../../base/jobs/job.js";
import { checkOptions } from "../../base/jobs/options.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import { readBundleHeader } from "../../format/bundle/reader.js";
import { type BundleSource, openSource, watchSources } from "../../format/bundle/source.js";
import { headFirst } from "../../format/refs/names.js";

/** A bundle's header, with HEAD first and the other refs sorted. The pack is not read, so nothing is proven. */
export async function listBundle(source: BundleSource, options: JobOptions = {}): Promise<BundleHeader> {
  // A copy, as `paths.map(listBundle)` passes a number.
  checkOptions({ ...options }, {});
  const job = new Job(options);
  watchSources(job, [source]);
  const header = await job.finish(() => readBundleHeader(openSource(job, source)));
  header.refs.sort((a, b) => headFirst(a.name, b.name));
  return header;
}
