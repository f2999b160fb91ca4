/** A chain of store format 2: it shares bundles with other repositories, and is merged when it is long. */
import type { Findings } from "../../../base/findings/findings.js";
import type { BundleDescription } from "../../../store/records/description.js";
import type { NewHistory } from "../objects/new-history.js";
import { OfferedBundles } from "../sharing/offered-bundles.js";
import { type Chain, type ChainRequest, NEAR_ANCESTORS, type SavedChain, startOf, tipsOf } from "./chain.js";
import { LONGEST_CHAIN, lengthToKeep, MOST_FIXED, mergePoint } from "./chain-length.js";
import { writeBundle } from "./write-bundle.js";

/** Where a fork that comes alone is cut for later ones: at these distances from HEAD, as powers of two. */
const CUTS_OF_A_STRANGER = [10, 8, 6, 4, 2, 0];
const CUTS_AFTER_BORROWING = [10, 8, 6, 4];
/** A cut through the middle of a history has to find many deltas anew, which is too slow for a guess. */
const MOST_OWN_COMMITS = 100;

export interface Sharing {
  /** Off for a shallow, partial or grafted repository, and for an increment from a server. */
  isAllowed: boolean;
  hasWorkTree: boolean;
  /** The tips of each bundle that other repositories of this run can use too, oldest first. */
  cuts?: string[][];
  /** If set, only the bundles with these hashes may be borrowed, and none is cut on a guess. */
  only?: ReadonlySet<string>;
  /** Set if others of the run are likely to be its forks, but cannot be compared with it. */
  expectsForks?: boolean;
  /** Set if the snapshot is encrypted. */
  salt?: Buffer;
  findings: Findings;
}

export class MergedChain {
  readonly #request: ChainRequest;
  readonly #sharing: Sharing;
  readonly #wanted: string[];
  readonly #isNew: boolean;
  readonly #saved: Pick<SavedChain, "objects" | "written" | "borrowed"> = {
    objects: 0,
    written: [],
    borrowed: [],
  };
  #chain: Chain;
  /** HEAD's first parents at doubling distances, down to the root. Only found for a chain that has no root yet. */
  #ancestors: string[] | undefined;
  #newHistory: NewHistory | undefined;

  constructor(request: ChainRequest, sharing: Sharing, earlier: Chain | undefined) {
    this.#request = request;
    this.#sharing = sharing;
    this.#wanted = [...new Set([...request.refs.map(({ id }) => id), ...request.held])];
    this.#isNew = !earlier?.bundles.length;
    const coverage = { tips: [], root: null, lfsIds: [], gaps: request.gaps, inherited: 0, fixed: 0 };
    this.#chain = earlier?.bundles.length ? earlier : { bundles: [], descriptions: [], coverage };
  }

  async extend(): Promise<SavedChain> {
    const { objects, refs } = this.#request;
    const { coverage, bundles } = this.#chain;
    if (!coverage.root) {
      this.#ancestors = await objects.ancestors(
        refs.map(({ id }) => id),
        Infinity,
      );
      this.#chain = { ...this.#chain, coverage: { ...coverage, root: this.#ancestors.at(-1) ?? null } };
    }
    const merged = this.#isNew ? [] : this.#shorten(lengthToKeep(bundles, coverage.fixed));
    if (this.#root) await this.#share(this.#root, merged);
    const rest = this.#uncovered(this.#wanted);
    if (rest.length > 0)
      await this.#write(rest, rest.length === this.#wanted.length ? this.#ancestors : undefined);
    const chain = this.#chain;
    return {
      ...chain,
      ...this.#saved,
      kind: this.#isNew ? "full" : "incremental",
      coverage: {
        ...chain.coverage,
        ...(this.#isNew && { fixed: chain.bundles.length }),
        ...((this.#sharing.cuts || this.#saved.borrowed.length > 0) && { hasRelatives: true }),
      },
    };
  }

  /** The root, if the repository's bundles are shared. */
  get #root(): string | undefined {
    return (this.#sharing.isAllowed && this.#chain.coverage.root) || undefined;
  }

  /** Borrows what fits, and writes apart what others may use. It leaves room for one more bundle. */
  async #share(root: string, merged: BundleDescription[]): Promise<void> {
    const { only, cuts, expectsForks = false } = this.#sharing;
    const longest = this.#isNew ? MOST_FIXED : LONGEST_CHAIN;
    const hints = only?.size === 0 ? [] : await this.#request.writer.hints.bundlesOf(root);
    const covered = tipsOf(this.#chain);
    const own = new Set(merged.map(({ bundle }) => bundle.sha256));
    const offered = new OfferedBundles(
      this.#request,
      hints.filter(({ tip, sha256 }) => !covered.has(tip) && !own.has(sha256) && (only?.has(sha256) ?? true)),
      this.#sharing.findings,
    );
    // Borrowing small bundles again would undo a merge.
    const room = Math.min(
      longest - 1,
      merged.length > 0 ? this.#chain.bundles.length + (cuts?.length ?? 1) : Infinity,
    );
    const borrow = async (): Promise<void> => {
      while (this.#chain.bundles.length < room && !offered.isEmpty) {
        const description = await offered.takeLargest(await this.#history(), () => this.#isWhole());
        if (!description) return;
        this.#saved.borrowed.push(description.bundle);
        this.#append(description);
      }
    };
    await borrow();
    const guessed = (): Promise<string[][]> | [] =>
      this.#isNew && (!only || expectsForks) ? this.#guessCuts(expectsForks || hints.length > 0) : [];
    for (const cut of cuts ?? (await guessed())) {
      const history = await this.#history();
      const tips = cut.filter((id) => history.has(id));
      if (tips.length === 0) continue;
      const isFull = this.#chain.bundles.length >= longest - 1;
      if (isFull && !this.#isNew) return;
      const older = isFull
        ? this.#shorten(mergePoint(this.#chain.bundles, 1)).flatMap((description) => description.tips)
        : [];
      await this.#write(this.#uncovered([...new Set([...tips, ...this.#request.objects.present(older)])]));
      await borrow();
    }
  }

  /** With no other repository at hand to compare, these are where a later one is likely to part from this one. */
  async #guessCuts(hasRelatives: boolean): Promise<string[][]> {
    const { refs, objects } = this.#request;
    const ancestors = this.#ancestors?.slice(0, -1) ?? [];
    const powers = this.#saved.borrowed.length > 0 ? CUTS_AFTER_BORROWING : CUTS_OF_A_STRANGER;
    if (hasRelatives)
      return powers.filter((power) => power < ancestors.length).map((power) => [ancestors[power]]);
    // Other clones have what this one has fetched, and not its own work.
    const idsBelow = (prefix: string): Set<string> =>
      new Set(refs.filter(({ name }) => name.startsWith(prefix)).map(({ id }) => id));
    const [fetched, tags] = [idsBelow("refs/remotes/"), idsBelow("refs/tags/")];
    const others = this.#wanted.filter((id) => !fetched.has(id) && !tags.has(id));
    if (!this.#sharing.hasWorkTree || fetched.size === 0 || others.length === 0) return [];
    const own = (await objects.newHistory(others, [...fetched])).commitCount;
    return own > 0 && own <= MOST_OWN_COMMITS ? [[...fetched]] : [];
  }

  /** Drops the bundles that are to be merged into the next one, and returns their descriptions. */
  #shorten(length: number): BundleDescription[] {
    const { descriptions } = this.#chain;
    this.#chain = startOf(this.#chain, length) as Chain;
    return descriptions.slice(this.#chain.descriptions.length);
  }

  #known(): string[] {
    return this.#request.objects.present([...tipsOf(this.#chain)]);
  }

  #uncovered(ids: string[]): string[] {
    const covered = tipsOf(this.#chain);
    return ids.filter((id) => !covered.has(id) && !covered.has(this.#request.asTip(id)));
  }

  async #history(): Promise<NewHistory> {
    this.#newHistory ??= await this.#request.objects.newHistory(this.#uncovered(this.#wanted), this.#known());
    return this.#newHistory;
  }

  /** A repository that has only the commits of a history has no right to its files. */
  async #isWhole(): Promise<boolean> {
    return !(await this.#request.objects.missingBelow(this.#uncovered(this.#wanted), this.#known()));
  }

  async #write(wanted: string[], ancestors?: string[]): Promise<void> {
    const { writer, objects, asTip, gaps } = this.#request;
    // A ref to a tree, as git-annex makes, has no parent whose files could be left out. HEAD stands in for one.
    const [head] = this.#wanted;
    const needsHead =
      gaps === null &&
      this.#chain.bundles.length > 0 &&
      objects.hasTree(wanted) &&
      !(await this.#history()).has(head);
    const tips = needsHead ? [...new Set([...wanted, head])] : wanted;
    const names = new Map(this.#request.refs.map(({ id, name }) => [id, name]));
    const refs = tips.map((id, i) => ({ name: `refs/gitbale/${i}`, id, label: names.get(id) }));
    // The hash of a bundle of one staged file would confirm a guess at that file.
    if (this.#sharing.salt) refs[0].name += `-${this.#sharing.salt.toString("hex")}`;
    const root = this.#root;
    const written = await writeBundle(this.#request, refs, this.#known(), root ? "shared" : "private");
    const description: BundleDescription = {
      bundle: written.file,
      tips: tips.map(asTip),
      prerequisites: written.prerequisites,
      ancestors:
        ancestors ??
        (await objects.ancestors(tips, this.#chain.bundles.length > 0 ? NEAR_ANCESTORS : Infinity)),
      lfsIds: [...new Set(written.lfsIds)].sort(),
    };
    await writer.putDescription(description);
    if (root) await writer.hints.addBundle(root, description);
    this.#saved.objects += written.objects;
    this.#saved.written.push(written.file);
    this.#append(description, tips);
  }

  #append(description: BundleDescription, tips = description.tips): void {
    const { bundles, coverage, descriptions } = this.#chain;
    this.#chain = {
      bundles: [...bundles, description.bundle],
      coverage,
      descriptions: [...descriptions, description],
    };
    this.#newHistory?.remove(tips);
  }
}
