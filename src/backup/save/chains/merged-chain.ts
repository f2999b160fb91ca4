import type { BundleDescription } from "../../../store/records/description.js";
import { saltedFirstTip } from "../../../store/records/salt.js";
import type { NewHistory } from "../objects/new-history.js";
import {
  type Chain,
  type ChainPlan,
  type ChainRequest,
  NEAR_ANCESTORS,
  type SavedChain,
  startOf,
  tipsOf,
} from "./chain.js";
import { writeBundle } from "./write-bundle.js";

/**
 * Extends `ChainPlan.base` to a complete chain of bundles, in store format 2. The caller may write bundles or reuse a
 * fork's bundles one by one. `finish` then writes a bundle of the remaining history.
 */
export class MergedChain {
  readonly request: ChainRequest;
  /** The object ids that the chain must hold in the end, starting with HEAD's commit. */
  readonly wanted: string[];
  readonly isNew: boolean;
  /** The descriptions of the last snapshot's bundles that the next bundle replaces. */
  readonly merged: BundleDescription[];
  /**
   * HEAD's first parents at distances 1, 2, 4, … and the root commit. Only set if the chain has no root commit
   * recorded yet.
   */
  ancestors: string[] | undefined;
  /**
   * The repository's root commit, by which forks look up the new bundles in the store. Unset if forks may not reuse the
   * bundles.
   */
  sharedRoot: string | undefined;
  readonly saved: Pick<SavedChain, "objects" | "written" | "borrowed"> = {
    objects: 0,
    written: [],
    borrowed: [],
  };
  /** The chain as it is so far. */
  chain: Chain;
  #newHistory: NewHistory | undefined;

  private constructor(request: ChainRequest, { earlier, base }: ChainPlan) {
    this.request = request;
    this.wanted = [...new Set([...request.refs.map(({ id }) => id), ...request.held])];
    this.isNew = !base;
    this.merged = (base && earlier?.descriptions.slice(base.descriptions.length)) ?? [];
    const coverage = { tips: [], root: null, lfsIds: [], gaps: request.gaps, inherited: 0, fixed: 0 };
    this.chain = base ?? { bundles: [], descriptions: [], coverage };
  }

  static async begin(request: ChainRequest, plan: ChainPlan, isShared: boolean): Promise<MergedChain> {
    const builder = new MergedChain(request, plan);
    const { coverage } = builder.chain;
    const ids = request.refs.map(({ id }) => id);
    if (!coverage.root) builder.ancestors = await request.objects.ancestors(ids, Infinity);
    const root = coverage.root || (builder.ancestors?.at(-1) ?? null);
    builder.chain = { ...builder.chain, coverage: { ...coverage, root, gaps: request.gaps } };
    builder.sharedRoot = (isShared && root) || undefined;
    return builder;
  }

  /**
   * Writes a bundle of whatever the chain still lacks. `hasRelatives` records that the store has forks of the
   * repository.
   */
  async finish(hasRelatives: boolean): Promise<SavedChain> {
    const rest = this.lacking(this.wanted);
    if (rest.length > 0)
      await this.write(rest, rest.length === this.wanted.length ? this.ancestors : undefined);
    const { chain, isNew } = this;
    return {
      ...chain,
      ...this.saved,
      kind: isNew ? "full" : "incremental",
      coverage: {
        ...chain.coverage,
        ...(isNew && { fixed: chain.bundles.length }),
        ...(hasRelatives && { hasRelatives }),
      },
    };
  }

  /** Drops the bundles from `length` on, so that the next bundle replaces them, and returns their descriptions. */
  shorten(length: number): BundleDescription[] {
    const { descriptions } = this.chain;
    this.chain = startOf(this.chain, length) as Chain;
    return descriptions.slice(this.chain.descriptions.length);
  }

  /** The chain's tips that the source has too. A new bundle leaves out the history of these tips. */
  known(): string[] {
    return this.request.objects.present([...tipsOf(this.chain)]);
  }

  /** Returns the `ids` that are not among the chain's tips. */
  lacking(ids: string[]): string[] {
    const covered = tipsOf(this.chain);
    return ids.filter((id) => !covered.has(id) && !covered.has(this.request.asTip(id)));
  }

  /** The commits and tags that the chain still lacks. The history is walked on the first call only. */
  async newHistory(): Promise<NewHistory> {
    this.#newHistory ??= await this.request.objects.newHistory(this.lacking(this.wanted), this.known());
    return this.#newHistory;
  }

  /** Appends a bundle that a fork has already stored. */
  borrow(description: BundleDescription): void {
    this.saved.borrowed.push(description.bundle);
    this.#append(description, description.tips);
  }

  /**
   * Writes and appends a bundle with the `wanted` ids as its tips. The bundle's description lists some first-parent
   * ancestors of the tips. A caller that already has them passes them as `ancestors`, which saves a walk.
   */
  async write(wanted: string[], ancestors?: string[]): Promise<void> {
    const { writer, objects, asTip, gaps } = this.request;
    const isIncrement = this.chain.bundles.length > 0;
    // A bundle leaves out the files of its prerequisite commits. If its only tip is a tree, as with some git-annex
    // refs, it has no prerequisite and repeats every file. Adding HEAD as a tip gives the bundle a prerequisite.
    const [head] = this.wanted;
    const needsHead =
      gaps === null &&
      isIncrement &&
      objects.kind === "repository" &&
      objects.hasTree(wanted) &&
      !(await this.newHistory()).has(head);
    const tips = needsHead ? [...new Set([...wanted, head])] : wanted;
    const names = new Map(this.request.refs.map(({ id, name }) => [id, name]));
    const refs = tips.map((id, i) => ({ name: `refs/gitbale/${i}`, id, label: names.get(id) }));
    if (writer.recipients) refs[0].name = saltedFirstTip(writer.recipients.salt);
    const written = await writeBundle(
      this.request,
      refs,
      this.known(),
      this.sharedRoot ? "shared" : "private",
    );
    const description: BundleDescription = {
      bundle: written.file,
      tips: tips.map(asTip),
      prerequisites: written.prerequisites,
      ancestors: ancestors ?? (await objects.ancestors(tips, isIncrement ? NEAR_ANCESTORS : Infinity)),
      lfsIds: [...new Set(written.lfsIds)].sort(),
    };
    await writer.putDescription(description);
    if (this.sharedRoot) await writer.hints?.addBundle(this.sharedRoot, description);
    this.saved.objects += written.objects;
    this.saved.written.push(written.file);
    this.#append(description, tips);
  }

  #append(description: BundleDescription, tips: string[]): void {
    const { bundles, coverage, descriptions } = this.chain;
    this.chain = {
      bundles: [...bundles, description.bundle],
      coverage,
      descriptions: [...descriptions, description],
    };
    this.#newHistory?.remove(tips);
  }
}
