/** Gathers the evidence on whether a source is the repository of the last snapshot. `store/identity` weighs it. */
import { type FileSystem, statusOf, unlessItFails } from "../../../base/fs/file-system.js";
import { anotherRepository, type History, judge, type Verdict } from "../../../store/identity/judge.js";
import type { Manifest } from "../../../store/records/manifest.js";
import { countRefs, idsOfRefs } from "../../../store/records/state.js";
import { tipsOf } from "../chains/chain.js";
import type { AcquiredPart, Source } from "../source/source.js";
import type { LastSnapshot } from "./last-snapshot.js";

/**
 * Refuses to save another repository under the last snapshot's name, and warns if the source has moved or been
 * replaced. `isGivenUp` says that the repository is known to be gone from the place of the last snapshot.
 */
export async function checkIdentity(
  last: LastSnapshot,
  { origin, findings }: Source,
  main: AcquiredPart,
  isGivenUp: boolean,
): Promise<Verdict> {
  const { manifest } = last;
  const { name, store } = last.repository;
  const place = manifest.source === origin ? "same" : isGivenUp ? "given-up" : "other";
  // On a disk that ignores letter case, the store's folder may be that of another name.
  const verdict = manifest.name === name ? judge(place, await compareHistory(last, main)) : "other";
  if (verdict === "other") throw anotherRepository({ store, name: manifest.name }, main.part.label);
  if (verdict === "replaced")
    findings.add(
      "history-replaced",
      name,
      place === "same"
        ? `'${name}' shares no commit with its last snapshot: its history was replaced`
        : `'${name}' is now another repository`,
    );
  if (verdict === "moved" && place === "other")
    findings.add(
      "repository-moved",
      name,
      `the last snapshot of '${name}' was taken from another path; if that is another repository, use --name. If a scanned folder has moved, --moved-from tells what has not come along`,
    );
  return verdict;
}

async function compareHistory(
  { knownCommits, manifest }: LastSnapshot,
  { part, objects }: AcquiredPart,
): Promise<History> {
  const tips = idsOfRefs(part.state.refs);
  if (knownCommits.length === 0) return "unknown";
  if (tips.length === 0) return "empty";
  const isShared = manifest.parts[0].hash === part.hash && (await objects.sharesHistory(tips, knownCommits));
  return isShared ? "shared" : "unrelated";
}

/**
 * For a source at another path or URL than the last snapshot's: whether the source is the same repository after a
 * move, and not a fork.
 */
export async function hasMoved(fs: FileSystem, last: LastSnapshot, main: AcquiredPart): Promise<boolean> {
  // A fork may have all the history of the original, so a move counts only if the old Git folder is gone. If the old
  // path is unknown, the source must have at least as many refs as the last snapshot.
  const gitDir = (await last.readState())?.parts[0].source?.gitDir;
  const mayBeFork = gitDir
    ? unlessItFails(() => statusOf(fs, gitDir))
    : countRefs(main.part.state) < ((await refCountOf(last, last.manifest)) ?? Infinity);
  return !mayBeFork && hasAllCommitsOf(last, main);
}

/** Whether the source's refs and held objects still reach every commit that the last snapshot saved. */
export async function hasAllCommitsOf(last: LastSnapshot, { part, objects }: AcquiredPart): Promise<boolean> {
  const saved = last.manifest.parts[0].hash === part.hash && (await savedTipsOf(last));
  if (!saved || objects.present(saved).length < saved.length) return false;
  const tips = [...idsOfRefs(part.state.refs), ...part.held.keys()];
  return (await objects.unreached(saved, tips)).length === 0;
}

/**
 * The ids of the last snapshot's refs and held objects. For an encrypted snapshot it returns the chain's tips
 * instead, which include the tips of deleted branches.
 */
async function savedTipsOf(last: LastSnapshot): Promise<string[] | undefined> {
  const state = (await last.readState())?.parts[0];
  if (state) return [...idsOfRefs(state.refs), ...state.held];
  const chain = last.mainChain;
  return chain?.bundles.length === last.manifest.parts[0].bundles.length ? [...tipsOf(chain)] : undefined;
}

/** The number of a snapshot's refs. It is unknown for an encrypted snapshot of a release that did not count them. */
export async function refCountOf(last: LastSnapshot, manifest: Manifest): Promise<number | undefined> {
  const state = manifest.refs === undefined ? await last.readState(manifest) : undefined;
  return state ? countRefs(state.parts[0]) : manifest.refs;
}
