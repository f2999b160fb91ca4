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
  /** The path of a repository in which to look for the bundles' prerequisites. */
  repository?: string;
  /** Where the history ends, if the bundles come from a shallow clone. */
  boundary?: ShallowBoundary;
  /** Creates the file that a bundle's pack is written to. The default is a scratch file. */
  createSpool?(): PendingFile;
}

/** Verifies a chain of bundles in order. Each bundle may depend on the bundles before it. */
export class ChainJob extends IncomingPackJob {
  prerequisiteObjects: PrerequisiteObjects | undefined;
  readonly #options: ChainOptions;

  constructor(options: ChainOptions) {
    super(options);
    this.#options = options;
  }

  /** Verifies the next bundle. If given, `keep` may move the bundle's pack file, and returns the file's path. */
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

  /**
   * Returns the objects that bundles may depend on. The `hash` of the first call sets the hash algorithm for the whole
   * chain.
   */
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
