import { pipeline } from "node:stream/promises";
import { damaged, GitbaleError, hasCode, listed } from "../base/errors.js";
import { type HashAlgorithm, hashNamed } from "../base/hash.js";
import type { JobOptions } from "../base/job.js";
import { sink } from "../base/stage.js";
import type { BundleHeader } from "../bundle/header.js";
import { type BundleSource, openSource, watchSources } from "../bundle/source.js";
import { Repository } from "../repository/repository.js";
import { Foundation } from "./foundation.js";
import { IndexPack, type ProvenMessage } from "./index-pack.js";
import { type Intake, IntakeJob } from "./intake-job.js";
import { UnframeBundle } from "./unframe-bundle.js";
import { VerifyPack } from "./verify-pack.js";

export interface VerifyOptions extends JobOptions {
  /** Supplies prerequisites. No repository is looked for without it. */
  repository?: string;
  /** Fail on malformed objects, which otherwise only warn. */
  strict?: boolean;
}

export interface VerifiedBundle extends BundleHeader {
  /** `null` for a stream. */
  path: string | null;
  objects: number;
  /** The size of the bundle's pack. */
  bytes: number;
}

export interface VerifyResult {
  bundles: VerifiedBundle[];
  objects: number;
  warnings: string[];
}

class VerifyJob extends IntakeJob {
  readonly #repositoryPath: string | undefined;
  #foundation: Foundation | undefined;

  constructor(options: VerifyOptions) {
    super(options);
    this.#repositoryPath = options.repository;
  }

  async begin(header: BundleHeader): Promise<Intake> {
    if (!this.#foundation) {
      const repository =
        this.#repositoryPath === undefined ? undefined : Repository.open(this, this.#repositoryPath);
      this.#foundation = new Foundation(this, hashNamed(header.hash) as HashAlgorithm, repository, "verify");
    }
    await this.run(this.#foundation.provePrerequisites(header));
    const spool = this.scratch.createFile();
    this.defer(() => spool.discard());
    return { spool, foundation: this.#foundation };
  }
}

/** Proves that a bundle restores. An array is a chain of bundles, oldest first. */
export async function verify(
  source: BundleSource | BundleSource[],
  options: VerifyOptions = {},
): Promise<VerifyResult> {
  const sources = Array.isArray(source) ? source : [source];
  if (sources.length === 0) throw new GitbaleError("USAGE", "there is no bundle to verify");
  const job = new VerifyJob(options);
  watchSources(job, sources);
  return job.finish(async () => {
    const result: VerifyResult = { bundles: [], objects: 0, warnings: job.warnings };
    for (const [position, each] of sources.entries()) {
      const path = typeof each === "string" ? each : null;
      const label = path ? `${path}: ` : sources.length > 1 ? `bundle ${position + 1}: ` : "";
      try {
        const { header, objects, bytes, flaws, intake, index, proven } = await prove(job, each);
        if (options.strict && flaws.length > 0) throw damaged(`some objects are malformed:${listed(flaws)}`);
        for (const flaw of flaws) job.warn(label + flaw);
        if (header.filter !== null)
          job.warn(`${label}the bundle is filtered (${header.filter}): it leaves objects out on purpose`);
        intake.spool.close();
        intake.foundation.addPack(intake.spool.path, index, proven);
        result.bundles.push({ path, ...header, objects, bytes });
        result.objects += objects;
      } catch (error) {
        if (!(error instanceof GitbaleError) || hasCode(error, "ABORTED", "NOT_FOUND")) throw error;
        throw new GitbaleError((error as GitbaleError).code, label + (error as Error).message);
      }
    }
    return result;
  });
}

async function prove(job: VerifyJob, source: BundleSource): Promise<ProvenMessage> {
  let proven: ProvenMessage | undefined;
  await pipeline(
    openSource(job, source),
    new UnframeBundle(job),
    new VerifyPack(job),
    new IndexPack(job),
    sink((message: ProvenMessage) => {
      proven = message;
    }),
  );
  return proven as ProvenMessage;
}
