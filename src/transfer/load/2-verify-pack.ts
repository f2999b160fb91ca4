import { damaged, hasCode } from "../../base/core/errors.js";
import { Stage } from "../../base/jobs/stage.js";
import { diagnosePack, SNIFF_SIZE } from "../../format/bundle/diagnosis.js";
import type { BundleHeader } from "../../format/bundle/header.js";
import type { BundleMessage, HeaderMessage } from "../../format/bundle/reader.js";
import { PackIndexer } from "../../format/indexer/indexer.js";
import { findNameClash, isValidPseudoRef, isValidRefName } from "../../format/refs/names.js";
import type { IncomingPack, IncomingPackJob } from "./incoming-pack.js";

/** A pack that has been received completely, and written to a temporary file (the spool). */
export interface SpooledMessage {
  kind: "spooled";
  header: BundleHeader;
  /** @internal */ incomingPack: IncomingPack;
  /** @internal */ indexer: PackIndexer;
}

/**
 * The stage that checks the header, and writes the pack to a temporary file while checking its entries and checksum.
 */
export class VerifyPack extends Stage<BundleMessage, SpooledMessage> {
  readonly #job: IncomingPackJob;

  constructor(job: IncomingPackJob) {
    super(job);
    this.#job = job;
  }

  /** @internal */
  protected async *process(input: AsyncIterableIterator<BundleMessage>): AsyncGenerator<SpooledMessage> {
    const { header } = (await input.next()).value as HeaderMessage;
    checkNames(header);
    const incomingPack = await this.#job.begin(header);
    const indexer = new PackIndexer(
      this.#job,
      incomingPack.prerequisiteObjects.store.hash,
      incomingPack.spool.path,
    );
    let start: Buffer = Buffer.alloc(0);
    let failure: unknown;
    for await (const message of input) {
      if (message.kind !== "bytes") continue;
      if (start.length < SNIFF_SIZE)
        start = Buffer.concat([start, message.bytes.subarray(0, SNIFF_SIZE - start.length)]);
      try {
        if (!failure) incomingPack.spool.write(message.bytes);
        if (!failure) await indexer.scan(message.bytes);
      } catch (error) {
        if (!hasCode(error, "DAMAGED")) throw error;
        failure = error;
      }
      // After a failure, read on until `start` holds the pack's first `SNIFF_SIZE` bytes. `diagnosePack` then gives the
      // same answer however the input was split into chunks.
      if (failure && start.length === SNIFF_SIZE) break;
    }
    if (failure) throw diagnosePack(start) ?? failure;
    indexer.scanner.finish();
    yield { kind: "spooled", header, incomingPack, indexer };
  }
}

/** Throws if a bundle's header has an invalid ref name, or two names that cannot both exist. */
export function checkNames({ refs }: BundleHeader): void {
  const forbidden = refs.find(({ name }) => !isValidRefName(name) && !isValidPseudoRef(name));
  if (forbidden) throw damaged(`the header lists '${forbidden.name}', a name that Git forbids`);
  const clash = findNameClash(refs.map(({ name }) => name));
  if (clash) throw damaged(`the header lists ${clash[0]} and ${clash[1]}, which cannot both exist`);
}
