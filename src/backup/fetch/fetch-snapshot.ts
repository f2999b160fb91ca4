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
import { type NewPack, writePack } from "../../repository/packing/new-pack.js";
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

export interface Snapshot {
  storedRepository: StoredRepository;
  manifest: Manifest;
  state: PartState;
}

export interface FetchRequest {
  wanted: string[];
  /** Also takes the annotated tags that point at what is fetched. */
  followsTags: boolean;
  /** Takes everything, whatever the repository has. */
  refetches: boolean;
  mayMakeShallow: boolean;
}

export interface Fetched {
  /** The new pack's path without `.pack`. A `.keep` file shields it until the job closes. */
  stem: string;
  /** Whether it has all that the wanted ids reach. */
  isSelfContained: boolean;
}

/** Puts one pack into a repository. It moves no ref. */
export class SnapshotFetch {
  readonly #job: Job;
  readonly #repository: Repository;
  readonly #snapshot: Snapshot;
  readonly #request: FetchRequest;
  readonly #label: string;
  /** The repository's refs, if their history may be left out. */
  #tips: string[] = [];

  constructor(job: Job, repository: Repository, snapshot: Snapshot, request: FetchRequest) {
    this.#job = job;
    this.#repository = repository;
    this.#snapshot = snapshot;
    this.#request = request;
    this.#label = snapshot.storedRepository.describeSnapshot(snapshot.manifest);
  }

  /** Gives nothing if the repository lacks nothing. */
  async run(): Promise<Fetched | undefined> {
    const repository = this.#repository;
    const { hash } = this.#snapshot.manifest.parts[0];
    if (hash !== repository.hash.name)
      throw new GitbaleError(
        "REFUSED",
        `${this.#label} has ${hash} ids, but the repository has ${repository.hash.name}`,
      );
    recover(repository);
    this.#tips = this.#trustedTips();
    try {
      return await this.#fetch();
    } catch (error) {
      if (this.#tips.length === 0 || !hasCode(error, "DAMAGED")) throw error;
      // The fault may lie in what the repository was thought to have.
      this.#tips = [];
      return this.#fetch();
    }
  }

  /** A clone with gaps that the snapshot does not share cannot say what it has. */
  #trustedTips(): string[] {
    const repository = this.#repository;
    const [own, saved] = [repository.shallowCommits(), new Set(this.#snapshot.state.shallow)];
    const hasOwnGaps = Array.from({ length: own.count }, (_, i) => own.hex(i)).some((id) => !saved.has(id));
    if (this.#request.refetches || hasOwnGaps || repository.partialFilters()) return [];
    const ids = [...repository.refs.read().values.values()].filter((value) => !targetOf(value));
    return repository.objects.present([...new Set(ids)]);
  }

  #fetch(): Promise<Fetched | undefined> {
    const { storedRepository, manifest, state } = this.#snapshot;
    const repository = this.#tips.length > 0 ? this.#repository.gitDir : undefined;
    const chain = new ChainJob({ ...this.#job.childOptions(), boundary: state, repository });
    return chain.finish(async () => {
      const proven = chain.prerequisiteObjectsFor(manifest.parts[0].hash);
      const { bundles, sought } = await this.#plan();
      for (const bundle of bundles) {
        if (sought.every((id) => proven.provenType(id))) break;
        await proveStored(chain, storedRepository, bundle);
      }
      chain.startPhase("Counting objects");
      const walk = await chain.run(this.#enumerate(proven.store, sought));
      const numbers = walk.objects.included();
      if (numbers.length === 0) return undefined;
      const newlyShallow = await chain.run(this.#newlyShallow(proven.store, walk));
      const file = temporaryPack(this.#repository.fs, join(this.#repository.commonDir, "objects", "pack"));
      chain.defer(() => file.discard());
      const pack = await writePack(chain, proven.store, walk.objects, numbers, DUMP_SETTINGS, file);
      if (newlyShallow.length > 0) await chain.run(addShallowCommits(this.#repository, newlyShallow));
      return { stem: this.#install(pack), isSelfContained: this.#tips.length === 0 };
    });
  }

  async #plan(): Promise<{ bundles: DataFile[]; sought: string[] }> {
    const { storedRepository, manifest, state } = this.#snapshot;
    const { wanted, followsTags } = this.#request;
    const { bundles } = manifest.parts[0];
    const tags = followsTags ? idsOfRefs(state.refs.filter(({ name }) => name.startsWith(TAGS))) : [];
    const all = { bundles, sought: [...wanted, ...tags] };
    if (this.#tips.length === 0) return all;
    const headers = await mapRequests(storedRepository.store, bundles, (bundle) =>
      readBundleHeader(storedRepository.readData(bundle)),
    );
    const named = headers.flatMap(({ refs, prerequisites }) =>
      [...refs, ...prerequisites].map(({ id }) => id),
    );
    const had = await this.#job.run(this.#reachedAmong([...named, ...all.sought]));
    const { places, sought } = chooseBundles(headers, wanted, tags, (id) => had.has(id));
    return { bundles: places.map((place) => bundles[place]), sought };
  }

  /** That an object is present does not mean that its history is. */
  *#reachedAmong(ids: string[]): Work<Set<string>> {
    const reached = new Set(this.#tips);
    const { objects: store } = this.#repository;
    const wanted = store.present([...new Set(ids)].filter((id) => !reached.has(id)));
    if (wanted.length === 0) return reached;
    const request = { wanted, excluded: this.#tips, shallow: this.#repository.shallowCommits() };
    const { objects } = yield* walkObjects(store, request, { done: 0 });
    for (const id of wanted)
      if (objects.is(objects.find(Buffer.from(id, "hex"), 0), EXCLUDED)) reached.add(id);
    return reached;
  }

  *#enumerate(store: ObjectStore, sought: string[]): Work<WalkResult> {
    const { state } = this.#snapshot;
    const wanted = new Set(this.#request.wanted);
    const absent = [...wanted].find((id) => !store.isListed(Buffer.from(id, "hex")));
    if (absent && !idsOfRefs(state.refs).includes(absent))
      throw new GitbaleError("NOT_FOUND", `${this.#label} has no object ${absent}`);
    const shallow = IdTable.of(Buffer.from(state.shallow.join(""), "hex"), store.hash.length);
    const walk = yield* walkObjects(store, { wanted, excluded: this.#tips, shallow }, this.#job);
    const { objects } = walk;
    const tags = store.present(sought.filter((id) => !wanted.has(id))).filter((id) => store.peel(id));
    const had = yield* this.#reachedAmong(tags.map((id) => store.peel(id) as string));
    for (const id of tags) {
      const target = store.peel(id) as string;
      const number = objects.find(Buffer.from(target, "hex"), 0);
      if (had.has(target) || (number >= 0 && objects.isIncluded(number))) wantTags(store, objects, id);
    }
    locateAll(store, objects, objects.included());
    const missing = objects.missing();
    if (missing.length === 0) return walk;
    if (state.filter === null)
      throw new GitbaleError("DAMAGED", `${this.#label} lacks ${objects.name(missing[0])}`);
    throw new GitbaleError(
      "REFUSED",
      `${this.#label} is of a partial clone, and lacks files that a fetch needs; gitbale restore brings it back as it was`,
    );
  }

  /** The fetched commits whose parents neither side has. */
  *#newlyShallow(store: ObjectStore, { objects, cut }: WalkResult): Work<string[]> {
    const known = this.#repository.shallowCommits();
    const history = new CommitHistory(store);
    const ids: string[] = [];
    for (const number of cut.filter((each) => known.find(objects.id(each), 0) < 0)) {
      const parents = history.parentIdsOf(objects.hex(number));
      const had = yield* this.#reachedAmong(parents);
      if (!parents.every((id) => had.has(id))) ids.push(objects.hex(number));
    }
    if (ids.length === 0 || this.#request.mayMakeShallow) return ids;
    throw new GitbaleError(
      "REFUSED",
      `${this.#label} is of a shallow clone, and its history ends at ${ids[0]}; a plain clone takes it, and so does a fetch with --update-shallow`,
    );
  }

  #install({ file, index }: NewPack): string {
    const installation = new PackInstallation(this.#repository, file, index);
    this.#job.defer(() => installation.finish());
    installation.publish({});
    return installation.stem;
  }
}
