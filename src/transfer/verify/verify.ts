import { damaged, GitbaleError, hasCode, listed } from "../../base/core/errors.js";
import type { Reported } from "../../base/findings/findings.js";
import type { JobOptions } from "../../base/jobs/job.js";
import { checkOptions, looseFlag, type OptionsOf, text } from "../../base/jobs/options.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import { type BundleSource, watchSources } from "../../format/bundle/source.js";
import { ONLY_POINTERS } from "../../format/object/lfs-pointer.js";
import { ChainJob } from "./chain.js";

const OPTIONS = {
  /**
   * The repository in which to look for the bundles' prerequisites. By default none is used, not even the one in the
   * current folder.
   */
  repository: text,
  /** Fails on malformed objects, which otherwise only cause a warning. */
  strict: looseFlag,
};

export interface VerifyOptions extends JobOptions, OptionsOf<typeof OPTIONS> {}

export interface VerifiedBundle extends BundleHeader {
  /** The bundle's path, or `null` if the bundle was given as a stream. */
  path: string | null;
  objects: number;
  /** The size of the bundle's pack. */
  bytes: number;
}

export interface VerifyResult extends Reported {
  bundles: VerifiedBundle[];
  objects: number;
}

/** Proves that a bundle restores. An array is a chain of bundles, oldest first. */
export async function verify(
  source: BundleSource | BundleSource[],
  options: VerifyOptions = {},
): Promise<VerifyResult> {
  // `checkOptions` would refuse `repo` and `repositories` as misspellings of `repository`. They are allowed here, since
  // a caller may use them for its own purposes. Ignoring them is safe: without a repository, `verify` can only fail on
  // more bundles.
  checkOptions({ ...options, repositories: undefined, repo: undefined }, OPTIONS);
  const sources = Array.isArray(source) ? source : [source];
  if (sources.length === 0) throw new GitbaleError("USAGE", "there is no bundle to verify");
  const job = new ChainJob(options);
  watchSources(job, sources);
  return job.finish(async () => {
    const result: VerifyResult = { bundles: [], objects: 0, ...job.findings.reported };
    for (const [position, each] of sources.entries()) {
      const path = typeof each === "string" ? each : null;
      const label = path ? `${path}: ` : sources.length > 1 ? `bundle ${position + 1}: ` : "";
      const subject = path ?? `bundle ${position + 1}`;
      try {
        const { header, objects, bytes, flaws, lfsIds } = await job.prove(each);
        if (options.strict && flaws.length > 0) throw damaged(`some objects are malformed:${listed(flaws)}`);
        for (const flaw of flaws) job.findings.add("malformed-object", subject, label + flaw);
        if (header.filter !== null)
          job.findings.add(
            "unusual-bundle",
            subject,
            `${label}the bundle is filtered (${header.filter}): it leaves objects out on purpose`,
          );
        if (lfsIds.length > 0) job.findings.add("lfs-pointers-only", subject, label + ONLY_POINTERS);
        result.bundles.push({ path, ...header, objects, bytes });
        result.objects += objects;
      } catch (error) {
        if (!(error instanceof GitbaleError) || hasCode(error, "ABORTED", "NOT_FOUND")) throw error;
        const { code, message, cause, damagedPath } = error as GitbaleError;
        throw new GitbaleError(code, label + message, { cause, damagedPath });
      }
    }
    return result;
  });
}
