import { Job, type JobOptions } from "../../base/jobs/job.js";
import { checkOptions } from "../../base/jobs/options.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import { readBundleHeader } from "../../format/bundle/reader.js";
import { type BundleSource, openSource, watchSources } from "../../format/bundle/source.js";
import { headFirst } from "../../format/refs/names.js";

/**
 * Reads a bundle's header, and returns it with HEAD first and the other refs sorted. The pack is neither read nor
 * verified.
 */
export async function listBundle(source: BundleSource, options: JobOptions = {}): Promise<BundleHeader> {
  // `options` is spread into an object, because `paths.map(listBundle)` passes an array index in its place.
  checkOptions({ ...options }, {});
  const job = new Job(options);
  watchSources(job, [source]);
  const header = await job.finish(() => readBundleHeader(openSource(job, source)));
  header.refs.sort((a, b) => headFirst(a.name, b.name));
  return header;
}
