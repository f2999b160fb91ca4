import { pipeline } from "node:stream/promises";
import { type HashAlgorithm, type HashName, hashNamed } from "../../base/bytes/hash.js";
import type { PendingFile } from "../../base/durable/durable.js";
import type { JobOptions } from "../../base/jobs/job.js";
import { sink } from "../../base/jobs/stage.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import { type BundleSource, openSource } from "../../format/bundle/source.js";
import { Repository } from "../../repository/gitdir/repository.js";
import {
  PrerequisiteObjects,
  type ShallowBoundary,
} from "../../repository/integrity/prerequisite-objects.js";
import { UnframeBundle } from "../load/1-unframe-bundle.js";
import { VerifyPack } from "../load/2-verify-pack.js";
import { IndexPack, type ProvenMessage } from "../load/3-index-pack.js";
import { type IncomingPack, IncomingPackJob } from "../load/incoming-pack.js";

export interface ChainOptions extends JobOptions {
  /** Supplies prerequisites. */
  repository?: string;
  /** For the bundles of a shallow clone. */
  boundary?: ShallowBoundary;
  /** Default: a scratch file. */
  createSpool?(): PendingFile;
}

/** Proves bundles one after another, each depending on those before. */
export class ChainJob extends IncomingPackJob {
  prerequisiteObjects: PrerequisiteObjects | undefined;
  readonly #options: ChainOptions;

  constructor(options: ChainOptions) {
    super(options);
    this.#options = options;
  }

  /** `keep` may move the pack, and then returns where it lies. */
  async prove(source: BundleSource, keep?: (proven: ProvenMessage) => string): Promise<ProvenMessage> {
    const messages: ProvenMessage[] = [];
    const collect = sink((message: ProvenMessage) => messages.push(message));
    await pipeline(
      openSource(this, source),
      new UnframeBundle(this),
      new VerifyPack(this),
      new IndexPack(this),
      collect,
    );
    const [message] = messages;
    const { spool, prerequisiteObjects } = message.incomingPack;
    const path = keep?.(message) ?? spool.path;
    spool.close();
    prerequisiteObjects.addPack(path, message.index, message.proven);
    return message;
  }

  async begin(header: BundleHeader): Promise<IncomingPack> {
    const prerequisiteObjects = this.prerequisiteObjectsFor(header.hash);
    await this.run(prerequisiteObjects.provePrerequisites(header));
    const spool = this.#options.createSpool?.() ?? this.scratch.createFile();
    this.defer(() => spool.discard());
    return { spool, isKept: this.#options.createSpool !== undefined, prerequisiteObjects };
  }

  /** The first bundle's hash is that of the chain. */
  prerequisiteObjectsFor(hash: HashName): PrerequisiteObjects {
    const { repository: path, boundary } = this.#options;
    if (!this.prerequisiteObjects) {
      const repository = path === undefined ? undefined : Repository.open(this, path);
      this.prerequisiteObjects = new PrerequisiteObjects(
        this,
        hashNamed(hash) as HashAlgorithm,
        repository,
        "verify",
        boundary,
      );
    }
    return this.prerequisiteObjects;
  }
}
