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
  /** Default: all refs, and HEAD. `A..B` and `^A` add to `exclude`. */
  refs: textList,
  /** Refs, ids and revisions such as `main~3`, whose history is left out and becomes prerequisites. */
  exclude: textList,
  /** Refs that are left out without making prerequisites. */
  omit: textList,
  /** Earlier bundles, whose refs' history is left out. */
  since: listOf<BundleSource>(),
  /** `blob:none` or `blob:limit=N`. */
  filter: text,
  reproducible: looseFlag,
};

const OPTIONS = {
  /** Default: `GIT_DIR`, else at or above the current folder. `dump` also takes a URL. */
  repository: text,
  ...BUNDLE_OPTIONS,
};

export interface DumpOptions extends JobOptions, OptionsOf<typeof OPTIONS> {
  /** @internal Lets a backup keep a shallow or partial clone as it is. */
  keepsGaps?: boolean;
  /** @internal What a temporary repository stands for, such as a URL. Messages name that and not its path. */
  label?: string;
}

export interface DumpResult extends BundleHeader, Reported {
  objects: number;
  bytes: number;
  /** What lies among the selected refs and could not be read. If there is any, the bundle is incomplete. */
  skipped: SkippedRef[];
}

/** The result of a dump that was a step of `job`, with the findings of both. */
export function withFindingsOf(job: Job, result: DumpResult): DumpResult {
  job.findings.adopt(result.findings);
  return { ...result, ...job.findings.reportedWithSkipped };
}

/** What the stages of one dump share: its options, its repository, and the result that they fill in. */
export class DumpJob extends Job {
  /** @internal */ readonly options: DumpOptions;
  /** @internal Those that the selection keeps become findings. */ brokenRefs: SkippedRef[] = [];
  /** @internal */ header: BundleHeader | undefined;
  /** @internal */ objects = 0;
  /** @internal */ bytes = 0;
  /** @internal Blocks of output that may be written over. */ readonly spareBlocks: Buffer[] = [];
  #repository: Repository | undefined;

  constructor(options: DumpOptions = {}) {
    checkOptions(options, OPTIONS);
    super(options);
    this.options = options;
    watchSources(this, options.since ?? []);
  }

  /** What was written, once the last stage has begun. */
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
