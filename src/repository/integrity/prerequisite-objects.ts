import type { HashAlgorithm } from "../../base/bytes/hash.js";
import { damaged, GitbaleError, listed } from "../../base/core/errors.js";
import type { Work } from "../../base/core/work.js";
import { quoted } from "../../base/findings/remedy.js";
import type { Job } from "../../base/jobs/job.js";
import type { BundleHeader, Prerequisite } from "../../format/bundle/header.js";
import { AS_PARENT, unmetType } from "../../format/fsck/links.js";
import { IdTable } from "../../format/object/id-table.js";
import { BLOB, COMMIT, type ObjectStream } from "../../format/object/types.js";
import type { PackIndex } from "../../format/pack/pack-index.js";
import { resolveRef } from "../../format/refs/ref-store.js";
import type { Repository } from "../gitdir/repository.js";
import { unshallowCommand } from "../gitdir/shallow.js";
import { ObjectStore } from "../objects/object-store.js";
import { CommitHistory } from "../walk/commit-history.js";
import { EXCLUDED, MISSING, type ObjectSet, WANTED } from "../walk/object-set.js";
import { type WalkRequest, type WalkResult, walkObjects } from "../walk/walk.js";
import { describeLink, type OutsideLink, type ProvenObjects, wrongType } from "./links.js";

/** Where a shallow clone's history ends: its oldest commits, and their missing parents. */
export interface ShallowBoundary {
  shallow: string[];
  /** The ids of the missing parents. If they are not known, any parent of a commit in `shallow` may be missing. */
  cutParents?: string[];
}

/**
 * The objects that a bundle may depend on: those in a repository, and those in the earlier bundles of a chain. An
 * object is not trusted just because it is present. Either a ref must reach it, or everything that it reaches must have
 * been hashed.
 */
export class PrerequisiteObjects {
  readonly store: ObjectStore;

  readonly #job: Job;
  /** True for the bundles of a snapshot. gitbale wrote them, so their headers list every prerequisite. */
  readonly #isOwnDump: boolean;
  readonly #repository: Repository | undefined;
  /**
   * Decides which of the repository's objects a bundle may link to. For "install", any object will do if everything
   * that it reaches is present too. For "verify", the bundle's prerequisites must reach the object.
   */
  readonly #purpose: "install" | "verify";
  /** A function for each earlier bundle, which returns an object's type if that bundle has the object, or else 0. */
  readonly #earlier: ((id: Buffer) => number)[] = [];
  readonly #prerequisites = new Set<string>();
  readonly #tips = new Set<string>();
  readonly #isCutParent: (hex: string, link: OutsideLink) => boolean;
  /** The shallow commits, if the bundles are known to come from a shallow clone. */
  readonly #shallow: IdTable | undefined;

  constructor(
    job: Job,
    hash: HashAlgorithm,
    repository: Repository | undefined,
    purpose: "install" | "verify",
    boundary?: ShallowBoundary,
  ) {
    this.#job = job;
    this.#isOwnDump = boundary !== undefined;
    const [cutParents, last] = [boundary?.cutParents, boundary?.shallow].map((ids) => new Set(ids));
    this.#isCutParent = boundary?.cutParents
      ? (hex) => cutParents.has(hex)
      : (_, { source }) => last.has(source.slice(source.indexOf(" ") + 1));
    this.#shallow = boundary && IdTable.of(Buffer.from(boundary.shallow.join(""), "hex"), hash.length);
    this.#repository = repository;
    this.#purpose = purpose;
    const values = repository?.refs.read().values ?? new Map<string, string>();
    for (const name of values.keys()) this.#tips.add(resolveRef(values, name) ?? "");
    this.#tips.delete("");
    this.store = repository?.objects ?? new ObjectStore(job.fs, hash, [], job.scratch);
    job.defer(() => this.store.close());
  }

  /** Lets later bundles depend on the objects of a verified pack. */
  addPack(path: string, index: PackIndex, proven: ProvenObjects): void {
    this.store.packList.add(path, index);
    this.addIds(proven);
  }

  /** Lets later bundles link to verified objects. Their content is not available, so they cannot be delta bases. */
  addIds({ ids, types }: ProvenObjects): void {
    this.#earlier.push((id) => types[ids.find(id, 0)] ?? 0);
  }

  /** Like `addPack`, for a pack that an earlier run has verified. The pack begins at the offset `start` in its file. */
  addKnownPack(path: string, index: PackIndex, start: number): void {
    this.store.packList.add(path, index, start);
    this.#earlier.push((id) => (index.find(id, 0) < 0 ? 0 : (this.store.typeOf(id) ?? 0)));
  }

  findBase(id: Uint8Array): ObjectStream | undefined {
    return this.store.isListed(id) ? this.store.open(id) : undefined;
  }

  /** Throws unless each of a bundle's prerequisites is available with its whole history. */
  *provePrerequisites({ hash, prerequisites }: BundleHeader): Work<void> {
    if (hash !== this.store.hash.name) {
      const other = this.#repository?.commonDir ?? "the bundle before it";
      throw new GitbaleError(
        "REFUSED",
        `the bundle has ${hash} ids, but ${other} has ${this.store.hash.name}`,
      );
    }
    for (const { id } of prerequisites) this.#prerequisites.add(id);
    const open = prerequisites.filter(({ id }) => this.provenType(id) === 0);
    if (open.length === 0) return;
    const present = new Set(this.store.present(open.map(({ id }) => id)));
    const cut = yield* this.#withShallowHistory([...present]);
    const unmet = open.filter(({ id }) => !present.has(id) || cut.has(id));
    if (unmet.length > 0) throw this.#unmet(unmet);
    const doubtful = open.filter(({ id }) => !this.#tips.has(id));
    const lacking = (ids: string[]): Work<string[]> =>
      this.#proveWhole({ wanted: ids, excluded: this.#tips });
    if (doubtful.length === 0) return;
    const [firstLack] = yield* lacking(doubtful.map(({ id }) => id));
    if (!firstLack) return;
    const incomplete: Prerequisite[] = [];
    for (const prerequisite of doubtful)
      if ((yield* lacking([prerequisite.id])).length > 0) incomplete.push(prerequisite);
    throw this.#unmet(incomplete, `They are there in part: ${firstLack} is missing`);
  }

  /** Checks that every object that a bundle links to, but does not contain, is available and has the right type. */
  *proveLinks(links: Map<string, OutsideLink>, { prerequisites }: BundleHeader): Work<void> {
    // Maps each link target that no earlier bundle has to its type in the repository, or to 0 if the repository lacks
    // it too.
    const types = new Map<string, number>();
    for (const [hex, link] of links) {
      // If a bundle has no prerequisites, it may link to the commits of earlier bundles, but not to their other
      // objects. `load` has the same rule.
      const earlierType = this.provenType(hex);
      const provenType = prerequisites.length > 0 || earlierType === COMMIT ? earlierType : 0;
      const id = Buffer.from(hex, "hex");
      const type = provenType || (this.store.isListed(id) ? (this.store.typeOf(id) ?? 0) : 0);
      if (type && unmetType(link.roles, type)) throw wrongType(hex, link, type);
      if (!provenType && !(link.roles & AS_PARENT && this.#isCutParent(hex, link))) types.set(hex, type);
      yield;
    }
    if (types.size === 0) return;
    const describe = (hex: string): string => describeLink(hex, links.get(hex) as OutsideLink);
    const isPartial = this.#repository?.partialFilters() !== undefined;
    const notReached = (ids: string[], objects: ObjectSet, mark: number): string[] =>
      ids.filter((hex) => {
        const number = objects.find(Buffer.from(hex, "hex"), 0);
        if (number < 0 || !objects.is(number, mark)) return true;
        if (types.get(hex) || isPartial) return false;
        throw this.#unmet(prerequisites, `They are there in part: ${describe(hex)} is missing`);
      });

    // Try a short walk first: nearly all links point at a prerequisite commit, or at one of its trees or blobs.
    const edges = [...links].filter(([, { roles }]) => roles & AS_PARENT).map(([hex]) => hex);
    const request = {
      wanted: [...types.keys()].filter((hex) => types.get(hex)),
      excluded: this.#prerequisites,
      edges,
    };
    let rest = notReached([...types.keys()], (yield* this.#walk(request)).objects, EXCLUDED);
    if (rest.length === 0) return;

    // A bundle that Git wrote may depend on commits that its header does not list as prerequisites, and on files of the
    // branches that were excluded from it.
    const mayDependOn = (hex: string): boolean =>
      types.get(hex) === COMMIT || (prerequisites.length > 0 && types.get(hex) !== 0);
    if (this.#purpose === "install" && rest.every(mayDependOn)) {
      const lacks = yield* this.#proveWhole({
        ...request,
        excluded: [...this.#prerequisites, ...this.#tips],
      });
      if (lacks.length === 0) return;
      throw damaged(
        `neither the bundle nor the repository has all that the bundle links to:${listed(lacks)}`,
      );
    }
    rest = notReached(
      rest,
      (yield* this.#walk({ wanted: prerequisites.length > 0 ? this.#prerequisites : [] })).objects,
      WANTED,
    );
    if (rest.length === 0) return;
    const isTagged = (hex: string): boolean => {
      const { roles, source } = links.get(hex) as OutsideLink;
      return roles === 1 << COMMIT && source.startsWith("tag ");
    };
    if (rest.every(isTagged)) return yield* this.#proveTagged(rest);
    const where =
      prerequisites.length > 0
        ? "neither in the bundle nor reached by its prerequisites"
        : "not in the bundle";
    throw damaged(
      `${rest.length === 1 ? "an object is" : `${rest.length} objects are`} ${where}:${listed(rest.map(describe))}`,
    );
  }

  /**
   * Checks commits that a tag in the bundle points at, but that the bundle lacks. Git does not list such a commit in
   * the bundle's header, so this method treats the commit as an unlisted prerequisite.
   */
  *#proveTagged(ids: string[]): Work<void> {
    const detail = "A tag in it names them, though its header does not";
    const lacks =
      this.#purpose === "verify" ? yield* this.#proveWhole({ wanted: ids, excluded: this.#tips }) : ids;
    if (lacks.length > 0 || this.store.present(ids).length < ids.length || this.#isOwnDump)
      throw this.#unmet(
        ids.map((id) => ({ id, comment: "" })),
        detail,
      );
    this.#job.findings.add(
      "unusual-bundle",
      "the bundle",
      `the bundle needs commits that its header does not list, as a tag names them:${listed(ids)}`,
    );
  }

  #walk(request: WalkRequest): Work<WalkResult> {
    return walkObjects(this.store, { ...request, shallow: this.#shallow }, { done: 0 });
  }

  /** The type of an object that an earlier bundle holds, or 0. */
  provenType(hex: string): number {
    const id = Buffer.from(hex, "hex");
    for (const typeOf of this.#earlier) {
      const type = typeOf(id);
      if (type !== 0) return type;
    }
    return 0;
  }

  /** Hashes every object that the walk `request` includes, and returns the names of the missing objects. */
  *#proveWhole(request: WalkRequest): Work<string[]> {
    const { objects } = yield* this.#walk(request);
    const isPartial = this.#repository?.partialFilters() !== undefined;
    const missing: string[] = [];
    for (const number of objects.included()) {
      const id = objects.id(number);
      const object = objects.is(number, MISSING) ? undefined : this.findBase(id);
      if (object) objects.expectType(number, object.type);
      else if (!isPartial || objects.types[number] !== BLOB) missing.push(objects.name(number));
      for (const _ of object?.blocks ?? []) yield;
    }
    return missing;
  }

  /** Returns the commits among `ids` whose history is incomplete because the repository is a shallow clone. */
  *#withShallowHistory(ids: string[]): Work<Set<string>> {
    const shallow = this.#repository?.shallowCommits();
    const cut = new Set<string>();
    if (!shallow?.count || this.#shallow) return cut;
    const history = new CommitHistory(this.store, shallow);
    for (const hex of ids) {
      const commit = history.objects.meet(Buffer.from(hex, "hex"), 0, COMMIT);
      if (yield* history.reaches(commit, (ancestor) => history.cut.has(ancestor))) cut.add(hex);
    }
    return cut;
  }

  #unmet(prerequisites: Prerequisite[], detail?: string): GitbaleError {
    const repository = this.#repository;
    const lines = prerequisites.map(({ id, comment }) => `${id} ${comment.slice(0, 200)}`.trimEnd());
    const lacks = repository
      ? `that ${repository.commonDir} lacks`
      : "that no repository or earlier bundle supplies";
    let advice =
      this.#purpose === "install"
        ? "Load the earlier bundles first"
        : "Name the earlier bundles before this one, or a repository with -r";
    if (repository?.shallowCommits().count)
      advice = `The repository is shallow; run ${quoted(unshallowCommand(repository))}`;
    return new GitbaleError(
      "MISSING_PREREQUISITES",
      `the bundle needs commits ${lacks}, with their history:${listed(lines, 100)}\n${detail ? `${detail}. ` : ""}${advice}`,
    );
  }
}
