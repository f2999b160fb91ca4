/**
 * Warnings about what a dump or a `git clone` of a snapshot leaves out, as both give only the refs and their history.
 */
import { type Finding, makeFinding } from "../../base/findings/findings.js";
import type { State } from "../../store/records/state.js";
import { lossesIn } from "../../store/records/stored-findings.js";

/** The refs that the backup could not save. */
export function unsavedRefs(state: State): Finding[] {
  return lossesIn(state).filter(({ subject }) => /^(refs\/|HEAD$|packed-refs$)/.test(subject));
}

/**
 * A warning if the snapshot has submodules or uncommitted work, which only a restore brings back. The caller must
 * warn of LFS files itself.
 */
export function unrestoredContent({ parts, uncommitted }: State): Finding[] {
  const rest = [...(parts.length > 1 ? ["submodules"] : []), ...(uncommitted ? ["uncommitted work"] : [])];
  const message = `the snapshot also has ${rest.join(" and ")}, which only a restore into a folder brings back`;
  return rest.length > 0 ? [makeFinding("not-restored", "the snapshot", message)] : [];
}
