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
 * replaced. `isGivenUp` says that the repository is known to be gone from the path or URL from which the last snapshot
 * was taken.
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
  // On a disk that ignores letter case, two names that differ only in case share a folder in the store, so the last
  // snapshot may belong to the other name.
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
 * Whether a source is the last snapshot's repository after a move, and not a fork of it. Call it only if the source's
 * path or URL differs from the last snapshot's.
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

/**
 * Whether every commit that the last snapshot saved is still reachable in the source, from a ref or from another saved
 * object such as a stash or a reflog entry.
 */
export async function hasAllCommitsOf(last: LastSnapshot, { part, objects }: AcquiredPart): Promise<boolean> {
  const saved = last.manifest.parts[0].hash === part.hash && (await savedTipsOf(last));
  if (!saved || objects.present(saved).length < saved.length) return false;
  const tips = [...idsOfRefs(part.state.refs), ...part.held.keys()];
  return (await objects.unreached(saved, tips)).length === 0;
}

/**
 * The object ids of the last snapshot's refs and of its `held` objects, such as stashes. These ids cannot be read from
 * an encrypted snapshot, so the tips of its bundles are returned instead, which include the tips of deleted branches.
 */
async function savedTipsOf(last: LastSnapshot): Promise<string[] | undefined> {
  const state = (await last.readState())?.parts[0];
  if (state) return [...idsOfRefs(state.refs), ...state.held];
  const chain = last.mainChain;
  return chain?.bundles.length === last.manifest.parts[0].bundles.length ? [...tipsOf(chain)] : undefined;
}

/**
 * The number of a snapshot's refs. Unknown if the snapshot is encrypted and an older gitbale release wrote its manifest
 * without a count.
 */
export async function refCountOf(last: LastSnapshot, manifest: Manifest): Promise<number | undefined> {
  const state = manifest.refs === undefined ? await last.readState(manifest) : undefined;
  return state ? countRefs(state.parts[0]) : manifest.refs;
}
