/** Makes the next commit of a repository's metadata, and the objects that the stored bundles lack for it. */
import { deflateSync } from "node:zlib";
import { type Chain, type ChainPlan, NEW_CHAIN, startOf } from "../../backup/save/chains/chain.js";
import { lengthToKeep } from "../../backup/save/chains/chain-length.js";
import { FetchedObjects } from "../../backup/save/objects/fetched-objects.js";
import { LocalObjects } from "../../backup/save/objects/local-objects.js";
import type { SourceObjects } from "../../backup/save/objects/source-objects.js";
import { Deflater } from "../../base/bytes/deflate.js";
import { SHA1 } from "../../base/bytes/hash.js";
import type { Job } from "../../base/jobs/job.js";
import { objectId } from "../../format/object/id.js";
import { IdTable } from "../../format/object/id-table.js";
import { BLOB, COMMIT, TREE } from "../../format/object/types.js";
import { PackWriter } from "../../format/pack/pack-writer.js";
import { writeHead } from "../../repository/gitdir/create.js";
import { writeLooseObject } from "../../repository/gitdir/loose-writer.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import type { PartState } from "../../store/records/state.js";
import { provePack } from "../../transfer/remote/fetch-pack.js";
import { BRANCH } from "../history/layout.js";
import type { FileTree, TreeFile } from "./file-tree.js";
import { type KnownTree, tipOf } from "./last-tree.js";

export interface CommitRequest {
  tree: FileTree;
  /** See `KnownTree`. Empty if the history begins anew. */
  bundleOf: KnownTree["bundleOf"];
  plan: ChainPlan;
  /** Set if the whole history goes into a new chain. `openStored` must then be known to succeed. */
  isFull: boolean;
  /** The commit message. */
  subject: string;
  state: PartState;
  /** Restores the stored bundles, if they can be read. */
  openStored(chain: Chain): Promise<Repository | undefined>;
  /** Whether the forge is likely to give the record at this path again. */
  canReadAgain(path: string): boolean;
  /** Asks the forge again for the records at these paths. */
  readAgain(paths: string[]): Promise<void>;
}

export interface NextCommit {
  id: string;
  objects: SourceObjects;
  chain: ChainPlan;
  bundleOf: KnownTree["bundleOf"];
}

const noFetch = async (): Promise<undefined> => undefined;

/**
 * Usually the commit follows the last one, and its bundle has only what has changed. A long chain's last bundles are due
 * to be merged, and there are three ways to go on then:
 *
 * 1. If the bundles can be read, they are merged like any repository's.
 * 2. Without a key, the records in those bundles are read from the forge again. The commit then follows the last one
 *    that stays in the chain, and only older snapshots have the commits in between.
 * 3. If the forge does not give one of those records, only the bundles after that record's are merged.
 */
export async function makeNextCommit(job: Job, request: CommitRequest): Promise<NextCommit> {
  const { tree, bundleOf, plan } = request;
  const { earlier, base } = plan;
  if (!earlier) return asPack(job, request, undefined);
  if (request.isFull)
    return inRepository(job, request, earlier, (await request.openStored(earlier)) as Repository);
  if (isUnchanged(request, earlier))
    return { id: tipOf(earlier), objects: new FetchedObjects(job, SHA1, noFetch), chain: plan, bundleOf };
  if (base?.bundles.length === earlier.bundles.length) return asPack(job, request, earlier);
  const repository = await request.openStored(earlier);
  if (repository) return inRepository(job, request, earlier, repository);
  const lacking = (chain: Chain | undefined): [string, TreeFile][] =>
    tree.files().filter(([, { id }]) => !tree.hasContent(id) && !isStoredIn(chain, bundleOf, id));
  /** The shortest start of the earlier chain that has `files`, or `chain` if there are no files. */
  const chainWith = (files: [string, TreeFile][], chain: Chain | undefined): Chain | undefined => {
    if (files.length === 0) return chain;
    // Store format 1 can only begin a new chain, which would lack these files.
    if (!base) return earlier;
    const fixed = files.reduce((most, [, { id }]) => Math.max(most, (bundleOf.get(id) as number) + 1), 0);
    return startOf(earlier, Math.max(fixed, lengthToKeep(earlier.bundles, fixed))) ?? earlier;
  };
  const keptAtLeast = chainWith(
    lacking(base).filter(([path]) => !request.canReadAgain(path)),
    base,
  );
  await request.readAgain(lacking(keptAtLeast).map(([path]) => path));
  return asPack(job, request, chainWith(lacking(keptAtLeast), keptAtLeast));
}

function isStoredIn(chain: Chain | undefined, bundleOf: KnownTree["bundleOf"], id: string): boolean {
  return (bundleOf.get(id) ?? Infinity) < (chain?.bundles.length ?? 0);
}

/** `bundleOf` has the objects of one commit only, and the root tree of any other commit cannot be among them. */
function isUnchanged({ tree, bundleOf }: CommitRequest, chain: Chain): boolean {
  const isWhole = [...bundleOf.keys()].every((id) => isStoredIn(chain, bundleOf, id));
  return isWhole && bundleOf.has(tree.encodeTrees().root);
}

/** The commit on top of `chain`, with all of its objects. Each object is made only when it is asked for. */
function objectsOf(
  { tree, subject }: CommitRequest,
  chain: Chain | undefined,
): { commit: string; all: Map<string, { type: number; data(): Buffer }> } {
  const { root, trees } = tree.encodeTrees();
  const identity = `gitbale <gitbale@localhost> ${Math.floor(Date.now() / 1000)} +0000`;
  const parent = chain ? `parent ${tipOf(chain)}\n` : "";
  const data = Buffer.from(
    `tree ${root}\n${parent}author ${identity}\ncommitter ${identity}\n\n${subject}\n`,
  );
  const commit = objectId(SHA1, { type: COMMIT, data }).toString("hex");
  const all = new Map([[commit, { type: COMMIT, data: (): Buffer => data }]]);
  for (const [id, bytes] of trees) all.set(id, { type: TREE, data: () => bytes });
  for (const [, { id }] of tree.files()) all.set(id, { type: BLOB, data: () => tree.contentOf(id) });
  return { commit, all };
}

/** Where each object of the new commit is stored. What `base` lacks is counted to the last of the new bundles. */
function positionsOf(
  ids: Iterable<string>,
  bundleOf: KnownTree["bundleOf"],
  base: Chain | undefined,
): KnownTree["bundleOf"] {
  return new Map(
    Array.from(ids, (id) => [id, isStoredIn(base, bundleOf, id) ? (bundleOf.get(id) as number) : Infinity]),
  );
}

/** Packs the objects that `base` lacks, and verifies the pack as if a server had sent it. */
async function asPack(job: Job, request: CommitRequest, base: Chain | undefined): Promise<NextCommit> {
  const { bundleOf, plan } = request;
  const { commit, all } = objectsOf(request, base);
  const isStored = (id: string): boolean => isStoredIn(base, bundleOf, id);
  const added = [...all].filter(([id]) => !isStored(id)).map(([, object]) => object);
  async function* pack(): AsyncGenerator<Buffer> {
    const writer = new PackWriter(SHA1, added.length);
    for (const { type, data } of added) {
      const content = data();
      const deflated = deflateSync(content);
      writer.beginWhole(type, content.length);
      writer.write(deflated, 0, deflated.length);
      yield* writer.ready.splice(0);
    }
    writer.finish();
    yield* writer.ready;
  }
  const haves = base ? [tipOf(base)] : [];
  const stored = [...all].filter(([id]) => isStored(id));
  const known = {
    ids: IdTable.of(Buffer.from([...haves, ...stored.map(([id]) => id)].join(""), "hex"), SHA1.length),
    types: Uint8Array.from([...haves.map(() => COMMIT), ...stored.map(([, { type }]) => type)]),
  };
  const refs = [{ name: BRANCH, id: commit }];
  const proven = await provePack(
    job,
    { hash: SHA1, refs, haves, known: base && known },
    { pack: pack(), shallow: [] },
  );
  return {
    id: commit,
    objects: new FetchedObjects(
      job,
      SHA1,
      noFetch,
      proven,
      base && { has: (id) => haves.includes(id) || isStored(id) },
    ),
    chain: { earlier: plan.earlier, base },
    bundleOf: positionsOf(all.keys(), bundleOf, base),
  };
}

/** Adds the commit to the restored `repository`, from which the backup then writes a merged bundle. */
async function inRepository(
  job: Job,
  request: CommitRequest,
  earlier: Chain,
  repository: Repository,
): Promise<NextCommit> {
  const { bundleOf, plan, state } = request;
  const { commit, all } = objectsOf(request, earlier);
  const isSame = isUnchanged(request, earlier);
  const deflater = new Deflater();
  for (const [id, object] of isSame ? [] : all) {
    if (isStoredIn(earlier, bundleOf, id)) continue;
    const data = object.data();
    await job.run(
      writeLooseObject(repository, id, { type: object.type, size: data.length, blocks: [data] }, deflater),
    );
  }
  repository.objects.refresh();
  // The bundle is written and verified by jobs that open the repository themselves, and those need a HEAD.
  writeHead(job.fs, repository.gitDir, BRANCH);
  const objects = new LocalObjects(job, repository, state);
  return {
    id: isSame ? tipOf(earlier) : commit,
    objects,
    chain: request.isFull ? NEW_CHAIN : plan,
    bundleOf: positionsOf(all.keys(), bundleOf, plan.base),
  };
}
