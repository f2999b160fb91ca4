import { randomUUID } from "node:crypto";
import { posix } from "node:path";
import { hasCode } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import type { BundleRef } from "../../../format/bundle/header.js";
import { finalName, resolveRef } from "../../../format/refs/ref-store.js";
import { MissingObjects } from "../../../repository/objects/object-store.js";
import { sha256 } from "../../../store/records/manifest.js";
import { refValues } from "../../../store/records/state.js";
import { PARTIAL_CLONE_FILES } from "../../../store/repositories/acceptances.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import { DamagedFile } from "../../../store/repositories/stored-repository.js";
import { inHeaderOrder } from "../../../transfer/dump/1-select-refs.js";
import { type Chain, type SavedChain, tipsOf } from "../chains/chain.js";
import { extendUnlessGapsDiffer } from "../chains/chain-gaps.js";
import { MergedChain, type Sharing } from "../chains/merged-chain.js";
import { extendOrRestart } from "../chains/restarted-chain.js";
import { findBrokenRefs } from "../objects/broken-refs.js";
import type { SourcePart } from "../source/source.js";

export interface SavedObjects extends SavedChain {
  /** The submodule commits that its history names, if it has submodules. */
  gitlinks?: string[];
}

type ObjectSettings = Pick<Sharing, "salt" | "cuts" | "only" | "expectsForks">;

/** Brings one part's chain of bundles up to date. */
export class ObjectSaver {
  readonly #writer: DataWriter;
  readonly #part: SourcePart;
  readonly #findings: Findings;
  readonly #settings: ObjectSettings;
  readonly #values: Map<string, string>;
  #refs: BundleRef[];

  constructor(writer: DataWriter, part: SourcePart, findings: Findings, settings: ObjectSettings) {
    this.#settings = settings;
    this.#writer = writer;
    this.#part = part;
    this.#findings = findings;
    const values = refValues(part.state.refs);
    this.#values = values;
    const refs = [...values.keys()].map((name) => ({
      name,
      id: resolveRef(values, name) as string,
      target: finalName(values, name),
    }));
    this.#refs = inHeaderOrder(refs.filter(({ id }) => id));
  }

  /** `pinned` are the submodule commits that its superproject's history names, which may be another submodule's. */
  async save(earlier: Chain | undefined, pinned: string[]): Promise<SavedObjects> {
    const { objects, held, staged, state } = this.#part;
    let tips = this.#tips;
    for (const id of pinned.length > 0 ? await objects.unreached(pinned, tips) : [])
      if (!held.has(id))
        held.set(id, {
          name: "a commit that the superproject's history names",
          isFirm: false,
          isKeptByGit: true,
        });
    for (const { id } of this.#refs) held.delete(id);
    const present = new Set(objects.present([...held.keys()]));
    for (const id of held.keys()) if (!present.has(id)) this.#letGo(id, `${id} is missing`);
    const saved = await this.#extendOrBegin(earlier).catch(async (error) => {
      // The source's copy of what an increment depends on may have decayed.
      if (hasCode(error, "MISSING_PREREQUISITES")) return this.#extendOrBegin(undefined);
      if (!hasCode(error, "DAMAGED") || error instanceof DamagedFile) throw error;
      // So may a single ref's history, or what only a log holds.
      const hasDroppedRefs = await this.#dropBrokenRefs();
      const mayBeHeld = hasDroppedRefs || error instanceof MissingObjects;
      if (!(mayBeHeld && (await this.#letGoOfBroken())) && !hasDroppedRefs) throw error;
      return this.#extendOrBegin(earlier);
    });
    tips = this.#tips;
    const ids = [...held.keys()].sort();
    state.held = ids.filter((id) => !staged.has(id));
    if (ids.length > state.held.length) state.staged = ids.filter((id) => staged.has(id));
    // A reflog names mostly what its branch reaches, and that list would grow with each night.
    if (this.#writer.format.splitsLists) state.held = await objects.withoutReached(state.held, tips);
    state.otherHeads = state.otherHeads.filter(
      ({ id }) => held.has(id) || this.#refs.some((ref) => ref.id === id),
    );
    if (this.#part.submodules.length === 0) return saved;
    // A new chain forgets what only the old one's history named.
    const before = saved.kind === "full" ? undefined : earlier?.coverage;
    const known = before?.gitlinks ? objects.present([...tipsOf(earlier as Chain)]) : [];
    const isKnown = saved.kind === "unchanged" && before?.gitlinks;
    const added = isKnown ? [] : await objects.gitlinks([...tips, ...held.keys()], known);
    const gitlinks = [...new Set([...(before?.gitlinks ?? []), ...added])].sort();
    // An encrypted snapshot shows no more ids than it must, so there each backup looks for them anew.
    return {
      ...saved,
      gitlinks,
      coverage: this.#settings.salt ? saved.coverage : { ...saved.coverage, gitlinks },
    };
  }

  #extendOrBegin(earlier: Chain | undefined): Promise<SavedChain> {
    const { objects, held, state } = this.#part;
    const wanted = [...this.#tips, ...held.keys()];
    // The id changes with the work and the gaps, so that --accept-missing accepts no later loss. Unknown gaps never match.
    const idOf = (gaps: string = randomUUID()): string => sha256(gaps + wanted.toSorted().join()).slice(0, 8);
    return extendUnlessGapsDiffer({
      objects,
      isPartial: state.filter !== null,
      wanted,
      earlier,
      extend: (chain, gaps) => this.#extend(chain, gaps),
      onDamage: (message, gaps) => this.#skip(PARTIAL_CLONE_FILES, idOf(gaps), message),
    });
  }

  async #extend(earlier: Chain | undefined, gaps: string | null): Promise<SavedChain> {
    const { objects, held } = this.#part;
    const writer = this.#writer;
    const asTip = (id: string): string => this.#asTip(id);
    const covered = earlier && tipsOf(earlier);
    const isCovered = (id: string): boolean => covered?.has(id) || covered?.has(asTip(id)) || false;
    if (earlier && this.#refs.every(({ id }) => isCovered(id)) && [...held.keys()].every(isCovered))
      return { ...earlier, kind: "unchanged", objects: 0, written: [], borrowed: [] };
    const request = {
      writer,
      objects,
      refs: this.#refs,
      refsAsRead: this.#values,
      held: [...held.keys()].sort(),
      gaps,
      asTip,
    };
    if (!writer.format.mergesChains) return extendOrRestart(request, earlier);
    const sharing = gaps === null ? objects.sharing() : "none";
    return new MergedChain(
      request,
      {
        ...this.#settings,
        ...(sharing === "whole" && { cuts: undefined, only: new Set(), expectsForks: false }),
        isAllowed: sharing !== "none",
        hasWorkTree: this.#part.state.workTree !== null,
        findings: this.#findings,
      },
      earlier,
    ).extend();
  }

  /** The coverage is in the clear, and a staged blob's id would confirm a guess at the file. */
  #asTip(id: string): string {
    const { salt } = this.#settings;
    return salt && this.#part.staged.has(id)
      ? sha256(Buffer.concat([salt, Buffer.from(id)])).slice(0, id.length)
      : id;
  }

  get #tips(): string[] {
    return this.#refs.map(({ id }) => id);
  }

  /** Leaves out the refs that lead to missing objects, and says whether there were any. */
  async #dropBrokenRefs(): Promise<boolean> {
    const { objects, state, label } = this.#part;
    const broken = await findBrokenRefs(objects, this.#refs);
    this.#refs = this.#refs.filter(({ id }) => !broken.has(id));
    for (const ref of state.refs) {
      if (!("id" in ref) || !broken.has(ref.id)) continue;
      const remedy =
        ref.name === "HEAD" ? undefined : ["git", "--git-dir", label, "update-ref", "-d", ref.name];
      const advice = remedy ? ". If no backup or clone can mend that, delete the ref" : "";
      this.#findings.add("broken-ref", posix.join(state.path, ref.name), broken.get(ref.id) + advice, {
        id: ref.id,
        remedy,
      });
    }
    state.refs = state.refs.filter((ref) => !("id" in ref && broken.has(ref.id)));
    return broken.size > 0;
  }

  /** Drops the held objects whose history has gaps, and says whether there were any. */
  async #letGoOfBroken(): Promise<boolean> {
    const { objects, held } = this.#part;
    const before = held.size;
    const sound = this.#tips;
    for (const [id, { isFirm, isKeptByGit }] of held) {
      const missing = await objects.missingBelow([id], sound);
      if (missing) this.#letGo(id, `${id} needs ${missing}, which is missing`, isFirm || isKeptByGit);
    }
    return held.size < before;
  }

  #letGo(id: string, reason: string, isLoss = this.#part.held.get(id)?.isFirm): void {
    const { held } = this.#part;
    if (isLoss) this.#skip(`${held.get(id)?.name}`, id, reason);
    held.delete(id);
  }

  #skip(name: string, id: string, reason: string): void {
    const { path } = this.#part.state;
    this.#findings.add("missing-object", `${path && `${path}: `}${name}`, reason, { id });
  }
}
