import { hasCode } from "../../../base/core/errors.js";
import type { Findings } from "../../../base/findings/findings.js";
import { MissingObjects } from "../../../repository/objects/object-store.js";
import { idsOfRefs } from "../../../store/records/state.js";
import type { DataWriter } from "../../../store/repositories/data-writer.js";
import { DamagedFile } from "../../../store/repositories/stored-repository.js";
import { NEW_CHAIN, type SavedChain, tipsOf } from "../chains/chain.js";
import type { AcquiredPart } from "../source/source.js";
import { extendChain } from "./extend-chain.js";
import { dropAbsentHeld, dropBrokenHeld, dropBrokenRefs } from "./unsavable.js";

export interface SavedObjects extends SavedChain {
  /** If the repository has submodules: the submodule commits that its history names. */
  gitlinks?: string[];
}

/**
 * The entry in `held` for a submodule commit that no ref of the submodule reaches. Such a commit is saved because the
 * superproject's history names it.
 */
const PINNED = {
  name: "a commit that the superproject's history names",
  mustExist: false,
  isKeptByGit: true,
};

/**
 * Saves the new objects of one repository or submodule in bundles. Refs and `held` objects, such as stashes, that could
 * not be saved are removed from `part.state`. `pinned` has all submodule commits that the superproject's history names,
 * including commits of other submodules.
 */
export async function saveObjects(
  writer: DataWriter,
  acquired: AcquiredPart,
  pinned: string[],
  findings: Findings,
): Promise<SavedObjects> {
  const { part, objects, chain } = acquired;
  // A server's pack was verified as it arrived, and comes with no stashes, logs or submodules.
  if (objects.kind === "pack") return extendChain(writer, acquired, findings);
  const { held, staged, state } = part;
  for (const id of pinned.length > 0 ? await objects.unreached(pinned, idsOfRefs(state.refs)) : [])
    if (!held.has(id)) held.set(id, PINNED);
  for (const id of idsOfRefs(state.refs)) held.delete(id);
  dropAbsentHeld(part, objects, findings);
  const saved = await extendChain(writer, acquired, findings).catch(async (error) => {
    // An incremental bundle builds on stored commits, and the source may have lost objects in the history of those
    // commits. A new chain is then begun.
    if (hasCode(error, "MISSING_PREREQUISITES"))
      return extendChain(writer, { ...acquired, chain: NEW_CHAIN }, findings);
    if (!hasCode(error, "DAMAGED") || error instanceof DamagedFile) throw error;
    // The damage may affect the history of only a few refs or reflog entries. Those are dropped, and the rest is saved.
    const hasDroppedRefs = await dropBrokenRefs(part, objects, findings);
    const hasDroppedHeld =
      (hasDroppedRefs || error instanceof MissingObjects) && (await dropBrokenHeld(part, objects, findings));
    if (!hasDroppedRefs && !hasDroppedHeld) throw error;
    return extendChain(writer, acquired, findings);
  });

  const tips = idsOfRefs(state.refs);
  const ids = [...held.keys()].sort();
  state.held = ids.filter((id) => !staged.has(id));
  if (ids.length > state.held.length) state.staged = ids.filter((id) => staged.has(id));
  // Most reflog entries are in the history of a ref anyway. The snapshot's state file omits such entries, as the file
  // would otherwise grow with each backup.
  if (writer.format.splitsLists) state.held = await objects.withoutReached(state.held, tips);
  state.otherHeads = state.otherHeads.filter(({ id }) => held.has(id) || tips.includes(id));
  if (part.submodules.length === 0) return saved;

  // When a new chain of bundles begins, the old chain's list of submodule commits is not carried over.
  const earlier = saved.kind === "full" ? undefined : chain.earlier;
  const before = earlier?.coverage.gitlinks;
  const known = earlier && before ? objects.present([...tipsOf(earlier)]) : [];
  const added = saved.kind === "unchanged" && before ? [] : await objects.gitlinks([...tips, ...ids], known);
  const gitlinks = [...new Set([...(before ?? []), ...added])].sort();
  // `coverage`, the record that tells the next backup what the bundles hold, is stored unencrypted. So an encrypted
  // backup leaves the submodule commits out of `coverage`, and searches the history for them each time.
  return {
    ...saved,
    gitlinks,
    coverage: writer.recipients ? saved.coverage : { ...saved.coverage, gitlinks },
  };
}
