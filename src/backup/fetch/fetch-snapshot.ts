import { join } from "node:path";
import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import type { Job } from "../../base/jobs/job.js";
import { readBundleHeader } from "../../format/bundle/reader.js";
import { IdTable } from "../../format/object/id-table.js";
import { TAGS } from "../../format/refs/names.js";
import { targetOf } from "../../format/refs/ref-store.js";
import { PackInstallation, temporaryPack } from "../../repository/gitdir/install-pack.js";
import { recover } from "../../repository/gitdir/recovery.js";
import type { Repository } from "../../repository/gitdir/repository.js";
import { addShallowCommits } from "../../repository/gitdir/shallow.js";
import type { ObjectStore } from "../../repository/objects/object-store.js";
import { writePack } from "../../repository/packing/new-pack.js";
import { DUMP_SETTINGS } from "../../repository/packing/pack-settings.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { EXCLUDED, locateAll } from "../../repository/walk/object-set.js";
import { type WalkResult, walkObjects, wantTags } from "../../repository/walk/walk.js";
import { mapRequests } from "../../store/backends/store.js";
import type { DataFile, Manifest } from "../../store/records/manifest.js";
import { idsOfRefs, type PartState } from "../../store/records/state.js";
import { proveStored } from "../../store/repositories/read-stored.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { ChainJob } from "../../transfer/verify/chain.js";
import { chooseBundles } from "./choose-bundles.js";

export interface FetchRequest {
  storedRepository: StoredRepository;
  manifest: Manifest;
  /** The state of the snapshot's main repository. */
  state: PartState;
  wanted: string[];
  /** Also fetches the annotated tags that point at fetched objects. */
  followsTags: boolean;
  /** Fetches everything, even objects that the receiving repository has, as `git fetch --refetch` does. */
  refetches: boolean;
  /** Allows the fetch to add commits to the repository's `shallow` file. */
  mayMakeShallow: boolean;
}

export interface Fetched {
  /** The new pack's path without `.pack`. A `.keep` file protects the pack from `git gc` until the job closes. */
  stem: string;
  /** Whether the pack alone has every object that the wanted ids reach. */
  isSelfContained: boolean;
}

interface Fetch extends FetchRequest {
  job: Job;
  repository: Repository;
  /** How messages name the snapshot. */
  label: string;
  /**
   * The ids of the receiving repository's refs, whose history need not be fetched. Empty if everything is to be
   * fetched.
   */
  haves: string[];
}

/** Adds one pack to a repository, and moves no ref. Returns nothing if the repository lacks no object. */
export async function fetchSnapshot(
  job: Job,
  repository: Repository,
  request: FetchRequest,
): Promise<Fetched | undefined> {
  const label = request.storedRepository.describeSnapshot(request.manifest);
  const { hash } = request.manifest.parts[0];
  if (hash !== repository.hash.name)
    throw new GitbaleError(
      "REFUSED",
      `${label} has ${hash} ids, but the repository has ${repository.hash.name}`,
    );
  recover(repository);
  const fetch = { ...request, job, repository, label, haves: havesOf(repository, request) };
  return fetchPack(fetch).catch((error) => {
    if (fetch.haves.length === 0 || !hasCode(error, "DAMAGED")) throw error;
    // The damage may be in the receiving repository's history, which the first try has walked. The second try ignores
    // that history and fetches everything.
    return fetchPack({ ...fetch, haves: [] });
  });
}

/**
 * The ids of the receiving repository's refs, whose history need not be fetched. Returns none if that history may be
 * incomplete: in a partial clone, or in a clone that is shallow where the snapshot is not.
 */
function havesOf(repository: Repository, { state, refetches }: FetchRequest): string[] {
  const own = repository.shallowCommits();
  const saved = new Set(state.shallow);
  const hasOwnGaps = Array.from({ length: own.count }, (_, i) => own.hex(i)).some((id) => !saved.has(id));
  if (refetches || hasOwnGaps || repository.partialFilters()) return [];
  const ids = [...repository.refs.read().values.values()].filter((value) => !targetOf(value));
  return repository.objects.present([...new Set(ids)]);
}

function fetchPack(fetch: Fetch): Promise<Fetched | undefined> {
  const { job, repository, storedRepository, manifest, state, haves } = fetch;
  const gitDir = haves.length > 0 ? repository.gitDir : undefined;
  const chain = new ChainJob({ ...job.childOptions(), boundary: state, repository: gitDir });
  return chain.finish(async () => {
    const proven = chain.prerequisiteObjectsFor(manifest.parts[0].hash);
    const { bundles, sought } = await bundlesToRead(fetch);
    for (const bundle of bundles) {
      if (sought.every((id) => proven.provenType(id))) break;
      await proveStored(chain, storedRepository, bundle);
    }
    chain.startPhase("Counting objects");
    const walk = await chain.run(selectObjects(fetch, proven.store, sought));
    const numbers = walk.objects.included();
    if (numbers.length === 0) return undefined;
    const shallow = await chain.run(newShallowCommits(fetch, proven.store, walk));
    const file = temporaryPack(repository.fs, join(repository.commonDir, "objects", "pack"));
    chain.defer(() => file.discard());
    const pack = await writePack(chain, proven.store, walk.objects, numbers, DUMP_SETTINGS, file);
    if (shallow.length > 0) await chain.run(addShallowCommits(repository, shallow));
    const installation = new PackInstallation(repository, pack.file, pack.index);
    job.defer(() => installation.finish());
    installation.publish({});
    return { stem: installation.stem, isSelfContained: haves.length === 0 };
  });
}

/** Chooses the bundles to read. `sought` has the wanted ids, and the tags that may point at a fetched object. */
async function bundlesToRead(fetch: Fetch): Promise<{ bundles: DataFile[]; sought: string[] }> {
  const { storedRepository, manifest, state, wanted, followsTags } = fetch;
  const { bundles } = manifest.parts[0];
  const tags = followsTags ? idsOfRefs(state.refs.filter(({ name }) => name.startsWith(TAGS))) : [];
  if (fetch.haves.length === 0) return { bundles, sought: [...wanted, ...tags] };
  const headers = await mapRequests(storedRepository.store, bundles, (bundle) =>
    readBundleHeader(storedRepository.readData(bundle)),
  );
  const named = headers.flatMap(({ refs, prerequisites }) => [...refs, ...prerequisites].map(({ id }) => id));
  const had = await fetch.job.run(reachableAmong(fetch, [...named, ...wanted, ...tags]));
  const { places, sought } = chooseBundles(headers, wanted, tags, (id) => had.has(id));
  return { bundles: places.map((place) => bundles[place]), sought };
}

/**
 * Returns the `haves`, and those of `ids` that the `haves` reach. It is not enough that the repository has an object,
 * as the object's history may be missing.
 */
function* reachableAmong({ repository, haves }: Fetch, ids: string[]): Work<Set<string>> {
  const reached = new Set(haves);
  const wanted = repository.objects.present([...new Set(ids)].filter((id) => !reached.has(id)));
  if (wanted.length === 0) return reached;
  const request = { wanted, excluded: haves, shallow: repository.shallowCommits() };
  const { objects } = yield* walkObjects(repository.objects, request, { done: 0 });
  for (const id of wanted) if (objects.is(objects.find(Buffer.from(id, "hex"), 0), EXCLUDED)) reached.add(id);
  return reached;
}

/**
 * Selects the objects that the wanted ids reach and the receiving repository lacks. A tag in `sought` is selected too
 * if the repository will have the tag's target after the fetch.
 */
function* selectObjects(fetch: Fetch, store: ObjectStore, sought: string[]): Work<WalkResult> {
  const { state, label } = fetch;
  const wanted = new Set(fetch.wanted);
  const absent = [...wanted].find((id) => !store.isListed(Buffer.from(id, "hex")));
  if (absent && !idsOfRefs(state.refs).includes(absent))
    throw new GitbaleError("NOT_FOUND", `${label} has no object ${absent}`);
  const shallow = IdTable.of(Buffer.from(state.shallow.join(""), "hex"), store.hash.length);
  const walk = yield* walkObjects(store, { wanted, excluded: fetch.haves, shallow }, fetch.job);
  const { objects } = walk;
  const tags = store.present(sought.filter((id) => !wanted.has(id))).filter((id) => store.peel(id));
  const targets = tags.map((id) => store.peel(id) as string);
  const had = yield* reachableAmong(fetch, targets);
  for (const [i, target] of targets.entries()) {
    const number = objects.find(Buffer.from(target, "hex"), 0);
    if (had.has(target) || (number >= 0 && objects.isIncluded(number))) wantTags(store, objects, tags[i]);
  }
  locateAll(store, objects, objects.included());
  const missing = objects.missing();
  if (missing.length === 0) return walk;
  if (state.filter === null) throw new GitbaleError("DAMAGED", `${label} lacks ${objects.name(missing[0])}`);
  throw new GitbaleError(
    "REFUSED",
    `${label} is of a partial clone, and lacks files that a fetch needs; gitbale restore brings it back as it was`,
  );
}

/**
 * The fetched commits that must go into the `shallow` file, as neither the snapshot nor the repository has their
 * parents.
 */
function* newShallowCommits(fetch: Fetch, store: ObjectStore, { objects, cut }: WalkResult): Work<string[]> {
  const known = fetch.repository.shallowCommits();
  const history = new CommitHistory(store);
  const ids: string[] = [];
  for (const number of cut.filter((each) => known.find(objects.id(each), 0) < 0)) {
    const parents = history.parentIdsOf(objects.hex(number));
    const had = yield* reachableAmong(fetch, parents);
    if (!parents.every((id) => had.has(id))) ids.push(objects.hex(number));
  }
  if (ids.length === 0 || fetch.mayMakeShallow) return ids;
  throw new GitbaleError(
    "REFUSED",
    `${fetch.label} is of a shallow clone, and its history ends at ${ids[0]}; a plain clone takes it, and so does a fetch with --update-shallow`,
  );
}
