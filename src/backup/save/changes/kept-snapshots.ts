/**
 * Finds the last snapshots from before the repository lost refs, files or history. No retention rule of `forget` may
 * remove those snapshots.
 */
import { type Finding, makeFinding } from "../../../base/findings/findings.js";
import type { Job } from "../../../base/jobs/job.js";
import { omitRefs } from "../../../format/refs/omission.js";
import type { Manifest } from "../../../store/records/manifest.js";
import { countRefs, type PartState } from "../../../store/records/state.js";
import { storeCommand } from "../../../store/repositories/remedies.js";
import type { Acquired, Source } from "../source/source.js";
import { hasAllCommitsOf, refCountOf } from "./identity.js";
import type { LastSnapshot } from "./last-snapshot.js";

interface LostRefs {
  /** The last snapshot that still has the lost refs. */
  before: Manifest;
  what: string;
  /**
   * The encrypted snapshots after `before` whose refs were not counted. These snapshots are kept too, as they may
   * have refs that `before` lacks.
   */
  alsoKept: string[];
}

function keepsLastSnapshot({ kind }: Finding): boolean {
  return ["history-replaced", "file-gone", "refs-gone", "issues-gone"].includes(kind);
}

/**
 * Returns the new manifest's list of snapshots that `forget` must keep: the snapshots that the last manifest lists,
 * plus the snapshot from before any loss that this backup has found.
 */
export async function snapshotsBeforeLoss(
  job: Job,
  last: LastSnapshot,
  { findings, omission }: Source,
  { parts: [main], mayBeAnother }: Acquired,
): Promise<Pick<Manifest, "beforeLoss" | "beforeLossKinds">> {
  const { manifest, ids } = last;
  const recent = await sinceLastCount(last);
  const counted = recent[0]?.refs === undefined ? undefined : recent[0];
  const kept = (counted?.beforeLoss ?? []).filter((id) => ids.includes(id));
  const lostRefs =
    mayBeAnother && !(await hasAllCommitsOf(last, main))
      ? {
          before: manifest,
          what: "may lack commits of the repository that had that name before",
          alsoKept: [],
        }
      : await findLossOfMostRefs(last, main.part.state, recent, omission);
  if (lostRefs) {
    const { before, what, alsoKept } = lostRefs;
    const finding = makeFinding("refs-gone", before.name, `'${before.name}' ${what}`);
    job.findings.adopt([withKeptSnapshot(finding, last, before.id)]);
    kept.push(...alsoKept, before.id);
  }
  const kinds = Object.entries(manifest.beforeLossKinds ?? {}).filter(([id]) => kept.includes(id));
  const loss = findings.all.find(keepsLastSnapshot);
  if (loss && !kept.includes(manifest.id)) {
    kept.push(manifest.id);
    kinds.push([manifest.id, loss.kind]);
  }
  return {
    beforeLoss: kept.length > 0 ? kept : undefined,
    beforeLossKinds: kinds.length > 0 ? Object.fromEntries(kinds) : undefined,
  };
}

/**
 * If a finding makes `forget` keep a snapshot, returns the finding with that snapshot's id in its message, and with the
 * command that removes the snapshot.
 */
export function withKeptSnapshot(
  finding: Finding,
  last: LastSnapshot | undefined,
  keptId = last?.manifest.id,
): Finding {
  if (!last || !keptId || !keepsLastSnapshot(finding)) return finding;
  const { kind, subject, message, id, repository } = finding;
  const stay = `Snapshot ${keptId} is from before that, and stays until you remove it`;
  return makeFinding(kind, subject, `${message}${message.includes("\n") ? "\n" : ". "}${stay}`, {
    id: id ?? undefined,
    repository: repository ?? undefined,
    remedy: storeCommand("forget", last.repository, "--snapshot", keptId),
  });
}

/**
 * Returns the newest manifest that has a count of refs, and all later manifests. Older gitbale releases write neither
 * the count nor `beforeLoss`, so their manifests cannot be relied on for either.
 */
async function sinceLastCount({ manifest, repository, ids }: LastSnapshot): Promise<Manifest[]> {
  if (manifest.refs !== undefined) return [manifest];
  const all = await repository.soundManifests(ids);
  const lastCounted = all.findLastIndex(({ refs }) => refs !== undefined);
  return all.slice(Math.max(0, lastCounted));
}

/**
 * Checks whether the repository has lost all its refs, or more than half if it is bare. If so, returns the newest of
 * the `recent` snapshots that still had the refs.
 */
async function findLossOfMostRefs(
  last: LastSnapshot,
  state: PartState,
  recent: Manifest[],
  omission: Source["omission"],
): Promise<LostRefs | undefined> {
  const refs = countRefs(state);
  const wasEverCounted = recent[0]?.refs !== undefined;
  const lastBundleAt = (i: number): string | undefined => recent[i]?.parts[0].bundles.at(-1)?.sha256;
  for (let i = recent.length - 1; i >= 0; i--) {
    // If a snapshot's refs cannot be counted, the snapshot counts as having one ref if it added a bundle, and else
    // none.
    const hasNewBundle = lastBundleAt(i) !== undefined && lastBundleAt(i) !== lastBundleAt(i - 1);
    const had = (await refCountOf(last, recent[i])) ?? Number(hasNewBundle);
    if (had === 0) continue;
    // Losing most refs counts only in a bare repository. With a work tree, deleting most branches is ordinary work.
    const hasLostMost =
      state.workTree === null &&
      refs < had / 2 &&
      refs < (had - (await countOmitted(last, recent[i], omission))) / 2;
    if (refs === 0 || hasLostMost)
      return {
        before: recent[i],
        what: `has lost ${omission ? "or now omits " : ""}${refs === 0 ? "all of its refs" : `${had - refs} of its ${had} refs`}`,
        alsoKept: recent.slice(i + 1).flatMap(({ id, encryption }) => (encryption ? id : [])),
      };
    if (!wasEverCounted) break;
  }
  return undefined;
}

/**
 * Counts the refs of an earlier snapshot that `--omit` now leaves out, as those refs are no loss. The refs of an
 * encrypted snapshot cannot be read, so none of them counts, and the snapshot is rather kept.
 */
async function countOmitted(
  last: LastSnapshot,
  manifest: Manifest,
  omission: Source["omission"],
): Promise<number> {
  const saved = omission && (await last.readState(manifest))?.parts[0];
  if (!saved) return 0;
  const { names } = omitRefs(
    new Map(),
    [...omission.matches.keys()],
    saved.refs.map(({ name }) => name),
  );
  return countRefs({ ...saved, refs: saved.refs.filter(({ name }) => names.has(name)) });
}
