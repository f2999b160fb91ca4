import { join } from "node:path";
import { Readable } from "node:stream";
import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { damaged, hasCode } from "../../base/core/errors.js";
import { PendingFile, writeFileDurably } from "../../base/durable/durable.js";
import type { Job } from "../../base/jobs/job.js";
import { type BundleRef, encodeHeader } from "../../format/bundle/header.js";
import type { FetchResponse } from "../../format/protocol/fetch.js";
import { type RefValue, symbolic } from "../../format/refs/ref-store.js";
import { layOutBareRepository } from "../../repository/gitdir/create.js";
import { Repository } from "../../repository/gitdir/repository.js";
import type { ProvenObjects } from "../../repository/integrity/links.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { writeInitialFiles } from "../../repository/refs/initial-refs.js";
import type { ProvenMessage } from "../load/3-index-pack.js";
import { ChainJob } from "../verify/chain.js";
import type { Remote } from "./remote.js";

export interface PackRequest {
  hash: HashAlgorithm;
  /** The refs to fetch. There must be at least one. */
  refs: BundleRef[];
  /**
   * `known` holds the objects that the caller has already, with everything that they reach. `haves` are the commits
   * among them that are sent to the server as `have` lines.
   */
  known?: ProvenObjects;
  haves?: string[];
}

/** A pack from a server, in a temporary file, with every object hashed and every link checked. */
export interface FetchedPack extends ProvenMessage {
  path: string;
  /** Reads the pack's objects. */
  store: ObjectStore;
  /** The server's shallow commits, whose parents it lacks. */
  shallow: string[];
}

/** Fetches a pack and verifies it. The pack's temporary file exists until the job `parent` closes. */
export function fetchPack(parent: Job, remote: Remote, request: PackRequest): Promise<FetchedPack> {
  const wants = [...new Set(request.refs.map(({ id }) => id))];
  parent.startPhase("Waiting for the server");
  return remote.fetch({ wants, haves: request.haves ?? [] }, async (response) => {
    parent.endPhase();
    return provePack(parent, request, response).catch((error) => {
      if (!hasCode(error, "DAMAGED", "MISSING_PREREQUISITES")) throw error;
      throw damaged(`what the server has sent would not restore: ${error.message}`);
    });
  });
}

/** Verifies a pack that answers `request`. The pack's temporary file exists until the job `parent` closes. */
export async function provePack(
  parent: Job,
  request: PackRequest,
  response: FetchResponse,
): Promise<FetchedPack> {
  const job = new ChainJob({ ...parent.childOptions(), boundary: { shallow: response.shallow } });
  parent.defer(() => job.close());
  try {
    return await prove(job, request, response);
  } catch (error) {
    await job.close();
    throw error;
  }
}

async function prove(
  job: ChainJob,
  { hash, refs, known, haves = [] }: PackRequest,
  { pack, shallow }: FetchResponse,
): Promise<FetchedPack> {
  const prerequisiteObjects = job.prerequisiteObjectsFor(hash.name);
  if (known) prerequisiteObjects.addIds(known);
  async function* asBundle(): AsyncGenerator<Buffer> {
    const prerequisites = haves.map((id) => ({ id, comment: "" }));
    yield* encodeHeader({ hash: hash.name, filter: null, prerequisites, refs });
    yield* pack;
  }
  // Pass the pack as a stream, since `prove` does not copy the blocks of a stream.
  const proven = await job.prove(Readable.from(asBundle(), { highWaterMark: 1 }));
  const { store } = prerequisiteObjects;
  return {
    ...proven,
    path: proven.incomingPack.spool.path,
    store,
    shallow: shallow.filter((id) => store.isListed(Buffer.from(id, "hex"))),
  };
}

/**
 * Whether the pack has objects that its refs do not reach. It is enough to look for an object that no ref or object
 * points at: Git objects cannot form a cycle, so if there are unreachable objects, at least one of them is like that.
 */
export function hasUnreached(pack: FetchedPack): boolean {
  const { ids } = pack.proven;
  const isLinked = new Uint8Array(ids.count);
  for (const { ids: targets } of pack.links)
    for (let at = 0; at < targets.length; at += ids.idLength) isLinked[ids.find(targets, at)] = 1;
  for (const { id } of pack.header.refs) isLinked[ids.find(Buffer.from(id, "hex"), 0)] = 1;
  return isLinked.includes(0);
}

/** Makes a temporary bare repository with these refs, and moves a fetched pack, which must not be thin, into it. */
export function asRepository(
  job: Job,
  hash: HashAlgorithm,
  refs: ReadonlyMap<string, RefValue>,
  pack: FetchedPack | undefined,
): Repository {
  const { fs } = job;
  const gitDir = job.scratch.createFolder();
  layOutBareRepository(fs, gitDir, { hash });
  let unborn = "refs/heads/main";
  while (refs.has(unborn)) unborn += "_";
  const values = new Map([["HEAD", symbolic(unborn)], ...refs]);
  writeInitialFiles(fs, gitDir, { hash, values, logs: new Map(), peel: (id) => pack?.store.peel(id) });
  if (pack) {
    const stem = join(gitDir, "objects", "pack", `pack-${pack.index.packChecksum.toString("hex")}`);
    pack.store.close();
    pack.incomingPack.spool.rename(`${stem}.pack`);
    const index = new PendingFile(fs, `${stem}.idx`);
    index.write(pack.index.bytes);
    index.close();
    if (pack.shallow.length > 0)
      writeFileDurably(fs, join(gitDir, "shallow"), Buffer.from(`${pack.shallow.join("\n")}\n`));
  }
  return new Repository(job, { gitDir, commonDir: gitDir });
}
