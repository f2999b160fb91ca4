import { GitbaleError, prefixDamage } from "../../base/core/errors.js";
import { Stage } from "../../base/jobs/stage.js";
import { readBundleHeader } from "../../format/bundle/reader.js";
import { type BundleSource, openSource } from "../../format/bundle/source.js";
import { BRANCHES } from "../../format/refs/names.js";
import { findRef, matchRefs, selectNames } from "../../format/refs/patterns.js";
import type { Ref, RefsMessage } from "./0-read-refs.js";
import type { DumpJob } from "./job.js";
import { followSteps, splitRanges, splitSteps } from "./revision-syntax.js";

export interface SelectionMessage {
  kind: "selection";
  /** The selected refs, in the order in which the bundle's header will list them. */
  refs: Ref[];
  /** The ids whose history is left out. */
  exclude: string[];
  /** @internal */ refsAsRead?: RefsMessage["refsAsRead"];
}

/** The stage that applies the options to all refs, and emits the selected refs and the ids to exclude. */
export class SelectRefs extends Stage<RefsMessage, SelectionMessage> {
  readonly #job: DumpJob;

  constructor(job: DumpJob) {
    super(job);
    this.#job = job;
  }

  /** @internal */
  protected async *process(input: AsyncIterable<RefsMessage>): AsyncGenerator<SelectionMessage> {
    const job = this.#job;
    const { omit = [], since = [] } = job.options;
    const { named, excluded: bases } = splitRanges(job.options.refs ?? []);
    const exclude = [...(job.options.exclude ?? []), ...bases];
    const all = new Map<string, Ref>();
    let last: RefsMessage | undefined;
    for await (last of input) for (const ref of last.refs) all.set(ref.name, ref);
    const { refsAsRead, unreadable = [] } = last ?? {};
    // Let unreadable refs be selected too, so that the result can report them as missing from the bundle.
    const names = new Set([...all.keys(), ...unreadable]);
    const { findings } = job;
    const where = job.label;
    const selected = named.length === 0 ? names : selectNames(named, names, where, findings);
    const dropped = selectNames(omit, names, where, findings);
    const excluded = new Set<string>();
    for (const pattern of exclude) {
      const matches = matchRefs(pattern, names, findings);
      if (matches.length === 0) excluded.add(this.#revision(pattern, all));
      for (const name of matches) {
        dropped.add(name);
        if (all.has(name)) excluded.add((all.get(name) as Ref).id);
      }
    }
    for (const earlier of since) for (const id of await this.#idsOf(earlier)) excluded.add(id);

    const isKept = (name: string): boolean => selected.has(name) && !dropped.has(name);
    // Drop a symbolic ref if its target is dropped. Otherwise HEAD would bring back a branch that was left out.
    const refs = [...all.values()].filter(
      ({ name, target }) => isKept(name) && !(target && dropped.has(target)),
    );
    findings.addSkipped(
      "broken-ref",
      job.brokenRefs.filter(({ name }) => name === "packed-refs" || !names.has(name) || isKept(name)),
    );
    if (refs.length === 0 && all.size > 0)
      job.findings.add("unusual-bundle", where, "every selected ref is left out, so the bundle is empty");
    yield { kind: "selection", refs: inHeaderOrder(refs), exclude: [...excluded].sort(), refsAsRead };
  }

  #revision(word: string, all: Map<string, Ref>): string {
    const { start, steps } = splitSteps(word);
    const ref = findRef(start === "@" ? "HEAD" : start, all, this.#job.findings);
    const id = ref ? (all.get(ref) as Ref).id : this.#objectNamed(start);
    return steps ? followSteps(this.#job, id, steps, word) : id;
  }

  #objectNamed(digits: string): string {
    const { objects, hash } = this.#job.repository;
    const isId = /^[0-9a-f]{4,}$/i.test(digits) && digits.length <= 2 * hash.length;
    const [id, other] = isId ? objects.idsStartingWith(digits.toLowerCase()) : [];
    if (!id)
      throw new GitbaleError("NOT_FOUND", `'${digits}' matches no ref or commit in ${this.#job.label}`);
    if (other) throw new GitbaleError("NOT_FOUND", `several ids start with '${digits}'; give more digits`);
    return id;
  }

  async #idsOf(bundle: BundleSource): Promise<string[]> {
    const job = this.#job;
    const { objects, hash } = job.repository;
    const label = typeof bundle === "string" ? bundle : "an earlier bundle";
    const header = await readBundleHeader(openSource(job, bundle)).catch((error) => {
      throw prefixDamage(error, label);
    });
    if (header.hash !== hash.name) {
      throw new GitbaleError(
        "REFUSED",
        `${label} has ${header.hash} ids, but the repository has ${hash.name}`,
      );
    }
    if (header.filter !== null && !job.filter) {
      throw new GitbaleError(
        "REFUSED",
        `${label} is filtered (${header.filter}), so an increment on it needs --filter too`,
      );
    }
    const known = objects.present([...new Set(header.refs.map(({ id }) => id))]);
    if (known.length === 0 && header.refs.length > 0)
      job.ignoreOption("--since", `for ${label}, as ${job.label} has nothing that its refs point at`);
    return known;
  }
}

/**
 * Sorts the branch that HEAD points at after all other branches. A bundle cannot record HEAD's target, so a clone or a
 * load takes the last branch that has HEAD's id.
 */
export function inHeaderOrder(refs: Ref[]): Ref[] {
  const branch = refs.find(({ name }) => name === "HEAD")?.target;
  const from = refs.findIndex(({ name }) => name === branch);
  const last = refs.findLastIndex(({ name }) => name.startsWith(BRANCHES));
  return from < 0 || from >= last ? refs : refs.toSpliced(from, 1).toSpliced(last, 0, refs[from]);
}
