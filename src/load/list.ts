import { Job, type JobOptions } from "../base/jobs/job.js";
import type { BundleHeader } from "../bundle/header.js";
import { readBundleHeader } from "../bundle/reader.js";
import { type BundleSource, openSource, watchSources } from "../bundle/source.js";
import { headFirst } from "../refs/names.js";

/** A bundle's header, with HEAD first and the other refs sorted. The pack is not read, so nothing is proven. */
export async function listBundle(source: BundleSource, options: JobOptions = {}): Promise<BundleHeader> {
  const job = new Job(options);
  watchSources(job, [source]);
  const header = await job.finish(() => readBundleHeader(openSource(job, source)));
  header.refs.sort((a, b) => headFirst(a.name, b.name));
  return header;
}
