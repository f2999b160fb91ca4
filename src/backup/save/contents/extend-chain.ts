import { randomUUID } from "node:crypto";
import type { Findings } from "../../../base/findings/findings.js";
import { sha256 } from "../../../store/records/manifest.js";
import { saltedId } from "../../../store/records/salt.js";
import { refValues } from "../../../store/records/state.js";
import { PARTIAL_CLONE_FILES } from "../../../store/repositories/acceptances.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import { type ChainPlan, type SavedChain, tipsOf } from "../chains/chain.js";
import { extendUnlessGapsDiffer } from "../chains/chain-gaps.js";
import { MergedChain } from "../chains/merged-chain.js";
import { addIncrement } from "../chains/plain-chain.js";
import { shareBundles } from "../sharing/share-bundles.js";
import type { AcquiredPart } from "../source/source.js";
import { bundleRefsOf, reportMissing } from "./unsavable.js";

/**
 * Extends the chain of bundles of one repository or submodule, so that it holds the history of all refs and of the
 * `held` objects, such as stashes.
 */
export function extendChain(
  writer: DataWriter,
  acquired: AcquiredPart,
  findings: Findings,
): Promise<SavedChain> {
  const { part, objects } = acquired;
  const refs = bundleRefsOf(part);
  const held = [...part.held.keys()].sort();
  const wanted = [...refs.map(({ id }) => id), ...part.held.keys()];
  const salt = writer.recipients?.salt;
  const asTip = (id: string): string => (salt && part.staged.has(id) ? saltedId(salt, id) : id);

  const extend = async (plan: ChainPlan, gaps: string | null): Promise<SavedChain> => {
    const { earlier } = plan;
    const covered = earlier && tipsOf(earlier);
    if (earlier && wanted.every((id) => covered?.has(id) || covered?.has(asTip(id)))) {
      const coverage = { ...earlier.coverage, gaps };
      return { ...earlier, coverage, kind: "unchanged", objects: 0, written: [], borrowed: [] };
    }
    const request = { writer, objects, refs, refsAsRead: refValues(part.state.refs), held, gaps, asTip };
    if (!writer.format.mergesChains) return addIncrement(request, plan.base);
    // Forks may reuse the new bundles only if each holds exactly the history between its prerequisites and its tips.
    const isShared = gaps === null && !(objects.kind === "pack" ? objects.isIncrement : objects.hasGrafts());
    const builder = await MergedChain.begin(request, plan, isShared);
    return builder.finish(await shareBundles(builder, acquired, findings));
  };
  // Reports that the files which a partial clone has newly fetched may be unsaved. --accept-missing remembers a finding
  // by the finding's `id`, and accepting this loss must not accept a later one. So the `id` is a hash of the refs and
  // the absent objects, or random if the absent objects are unknown.
  const onDamage = (message: string, gaps: string = randomUUID()): void =>
    reportMissing(
      part,
      PARTIAL_CLONE_FILES,
      sha256(gaps + wanted.toSorted().join()).slice(0, 8),
      message,
      findings,
    );
  return extendUnlessGapsDiffer({
    objects,
    state: part.state,
    wanted,
    plan: acquired.chain,
    extend,
    onDamage,
  });
}
