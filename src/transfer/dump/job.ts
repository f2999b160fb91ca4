import type { Reported } from "../../base/findings/findings.js";
import { Job, type JobOptions } from "../../base/jobs/job.js";
import { checkOptions, listOf, looseFlag, type OptionsOf, text, textList } from "../../base/jobs/options.js";
import { type BlobFilter, parseBlobFilter } from "../../format/bundle/filter.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import { type BundleSource, watchSources } from "../../format/bundle/source.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import { Repository } from "../../repository/gitdir/repository.js";

/** The options that say what goes into a bundle. */
export const BUNDLE_OPTIONS = {
  /**
   * The refs to put into the bundle. Default: all refs, and HEAD. As in Git, `A..B` and `^A` exclude the history of A.
   */
  refs: textList,
  /**
   * Refs, ids or revisions such as `main~3`. Their history is left out of the bundle, so the receiving repository must
   * have it already.
   */
  exclude: textList,
  /** Refs to leave out of the bundle. Unlike with `exclude`, the history that they share with other refs stays in. */
  omit: textList,
  /** Earlier bundles. The history of their refs is left out, which makes the new bundle incremental. */
  since: listOf<BundleSource>(),
  /** `blob:none` or `blob:limit=N`. */
  filter: text,
  reproducible: looseFlag,
};

const OPTIONS = {
  /**
   * The repository's path. `dump` also takes a URL. Default: `GIT_DIR`, or else the repository at or above the current
   * folder.
   */
  repository: text,
  ...BUNDLE_OPTIONS,
};

export interface DumpOptions extends JobOptions, OptionsOf<typeof OPTIONS> {
  /** @internal Set by a backup, to dump a shallow or partial clone although it lacks history or objects. */
  keepsGaps?: boolean;
  /**
   * @internal What messages call the repository instead of its path. For a temporary repository, this is the URL that
   * it was fetched from.
   */
  label?: string;
}

export interface DumpResult extends BundleHeader, Reported {
  objects: number;
  bytes: number;
  /** The selected refs that could not be read. If there are any, the bundle is incomplete. */
  skipped: SkippedRef[];
}

/**
 * For a dump that ran as one step of `job`: adds the dump's findings to the job's, and returns the dump's result with
 * all those findings.
 */
export function withFindingsOf(job: Job, result: DumpResult): DumpResult {
  job.findings.adopt(result.findings);
  return { ...result, ...job.findings.reportedWithSkipped };
}

/** What the stages of one dump share: its options, its repository, and the result that they fill in. */
export class DumpJob extends Job {
  /** @internal */ readonly options: DumpOptions;
  /** @internal The refs that could not be read. Those that the dump selects are reported as findings. */
  brokenRefs: SkippedRef[] = [];
  /** @internal */ header: BundleHeader | undefined;
  /** @internal */ objects = 0;
  /** @internal */ bytes = 0;
  /** @internal Output buffers that have been written out, and may be reused. */
  readonly spareBlocks: Buffer[] = [];
  #repository: Repository | undefined;

  constructor(options: DumpOptions = {}) {
    checkOptions(options, OPTIONS);
    super(options);
    this.options = options;
    watchSources(this, options.since ?? []);
  }

  /** The dump's result so far, or `undefined` until the bundle's header has been written. */
  get result(): DumpResult | undefined {
    const { header, objects, bytes, findings } = this;
    return header && { ...header, objects, bytes, ...findings.reportedWithSkipped };
  }

  /** @internal */
  get repository(): Repository {
    this.#repository ??= Repository.open(this, this.options.repository);
    return this.#repository;
  }

  /** @internal How messages name the repository. */
  get label(): string {
    return this.options.label ?? this.repository.gitDir;
  }

  /** @internal */
  get filter(): BlobFilter | undefined {
    return this.options.filter === undefined ? undefined : parseBlobFilter(this.options.filter);
  }
}
