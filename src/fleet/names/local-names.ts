/**
 * Gives each local repository of a run its name in the store. The name is derived from the folder, so a renamed folder
 * gets a new name. Histories are compared only where a name may belong to another repository.
 */
import { dirname } from "node:path";
import { digestOfPath, originOf } from "../../backup/save/source/origin.js";
import { groupBy } from "../../base/core/grouping.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import { pathBelow, realPathFrom } from "../../base/fs/paths.js";
import type { RepositoryPaths } from "../../repository/gitdir/discovery.js";
import { anotherRepository, judge, type Place } from "../../store/identity/judge.js";
import { type Found, type Known, matchRun } from "../../store/identity/match-run.js";
import { type Overlap, readHistory, unlessDamagedFile } from "../../store/identity/stored-history.js";
import type { Manifest } from "../../store/records/manifest.js";
import { REPOSITORIES } from "../../store/records/marker.js";
import type { SourcePaths } from "../../store/records/state.js";
import { folderOfName } from "../../store/repositories/names.js";
import { retiredAmong } from "../../store/repositories/retired.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";
import type { Failure } from "../workers/tasks.js";
import { overlapOnDisk } from "./history-overlap.js";
import { type Naming, reportConflict, reportNameTaken, type Superseded } from "./naming.js";

export interface LocalRepository {
  /**
   * The name that the repository gets if nothing stands in the way: its folder's name, or in a scan its path below the
   * scanned folder, without `.git`.
   */
  wanted: string;
  repository: string;
  paths: RepositoryPaths;
  /** The scanned folder in which the repository was found, if a scan found it. */
  root?: string;
  /** The repository's path below `root`, with any `.git` ending. */
  longName?: string;
}

export interface LocalNaming extends Naming {
  /** The names that earlier scans have saved from each scanned folder, and from `movedFrom`. */
  earlier: Map<string, Set<string>>;
  /**
   * Set in a dry run, to check here whether each name belongs to another repository in the store. A real run checks
   * only the doubtful names here, since each backup checks its own name.
   */
  checksAll: boolean;
}

export interface LocalNames {
  names: Map<LocalRepository, string>;
  /** The names that `--moved-from` has passed on to repositories in the new folder. */
  moved: Set<string>;
  superseded: Superseded[];
  failures: Failure[];
}

interface Candidate extends Found {
  local: LocalRepository;
}

/**
 * A name that has snapshots in the store. Its `path` is the name, and its `id` is the digest of the last snapshot's
 * source path.
 */
interface Holder extends Known {
  repository: StoredRepository;
  manifest: Manifest;
  /** The paths of the repository when the last snapshot was taken, or `undefined` if that snapshot is encrypted. */
  source: SourcePaths | undefined;
  /** Set if the same repository was saved later under another name, as happens once a conflict is settled. */
  isOutdated?: boolean;
}

/**
 * The name to use if a scan finds both `site` and `site.git`, for whichever of the two does not get the name `site`.
 * For the bare repository that is `site.git`, and for the checkout `site@checkout`.
 */
function twinNameOf({ wanted, longName }: LocalRepository): string {
  return longName && longName !== wanted ? longName : `${wanted}@checkout`;
}

/**
 * The name `NAME@DIGEST`, which is used if NAME already belongs to a repository from another scanned folder. DIGEST is
 * made from the path of this repository's scanned folder.
 */
function markedNameOf({ wanted }: LocalRepository, root: string): string {
  return `${wanted}@${digestOfPath(root).slice(0, 6)}`;
}

/**
 * The spare names, such as `site@checkout`, that an earlier scan may have given the repository because `wanted` was
 * taken.
 */
function spareNamesOf(local: LocalRepository, movedFrom: string | undefined): string[] {
  if (local.root === undefined) return [];
  return [
    twinNameOf(local),
    ...[local.root, movedFrom].flatMap((root) => (root ? markedNameOf(local, root) : [])),
  ];
}

export async function nameLocalRepositories(
  naming: LocalNaming,
  found: LocalRepository[],
): Promise<LocalNames> {
  const { store, earlier, movedFrom, checksAll } = naming;
  const result: LocalNames = { names: new Map(), moved: new Set(), superseded: [], failures: [] };
  // The store's disk may ignore letter case.
  const folders = new Set(
    found.length > 0 ? (await store.list(REPOSITORIES)).folders.map((name) => name.toLowerCase()) : [],
  );
  const mayBeStored = (name: string): boolean => folders.has(folderOfName(name).toLowerCase());
  const isPlain = (local: LocalRepository): boolean =>
    !spareNamesOf(local, movedFrom).some(mayBeStored) &&
    (!mayBeStored(local.wanted) ||
      (!checksAll && (local.root === undefined || earlier.get(local.root)?.has(local.wanted) === true)));
  for (const group of groupBy(found, ({ wanted }) => wanted.toLowerCase()).values()) {
    if (group.length === 1 && isPlain(group[0])) result.names.set(group[0], group[0].wanted);
    else await nameRivals(naming, group, result);
  }
  return result;
}

/**
 * Names one or more repositories that want the same name, by comparing them with the store's snapshots and with each
 * other.
 */
async function nameRivals(naming: LocalNaming, group: LocalRepository[], result: LocalNames): Promise<void> {
  const spareNames = (local: LocalRepository): string[] => spareNamesOf(local, naming.movedFrom);
  const holders = await readHolders(naming, [
    ...group.flatMap(spareNames),
    ...group.map(({ wanted }) => wanted),
  ]);
  const candidates = group.map((local) => ({
    local,
    id: originOf(naming.job.fs, local.paths),
    paths: [...spareNames(local), local.wanted].flatMap((name) => holders.get(name)?.path ?? []),
  }));
  const takers = await keepStoredNames(naming, candidates, [...new Set(holders.values())], result);
  for (const candidate of candidates.filter(({ local }) => !result.names.has(local))) {
    const { local } = candidate;
    const holder = holders.get(local.wanted);
    const taker = takers.get(holder?.path ?? local.wanted);
    let outcome: string | Failure = local.wanted;
    if (taker) outcome = nameBeside(naming, local, taker, takers);
    else if (holder) outcome = await claimStoredName(naming, candidate, holder);
    if (typeof outcome === "string") {
      result.names.set(local, outcome);
      takers.set(outcome, local);
    } else {
      result.failures.push(outcome);
      // A repository that was refused its wanted name still counts as having taken it. If `site` is refused, `site.git`
      // beside it then gets a spare name instead of being refused too.
      if (holder && !taker) takers.set(holder.path, local);
    }
  }
}

/**
 * Finds the candidates that the store has already, and lets each keep its stored name. Returns those repositories by
 * name.
 */
async function keepStoredNames(
  naming: LocalNaming,
  candidates: Candidate[],
  holders: Holder[],
  result: LocalNames,
): Promise<Map<string, LocalRepository>> {
  const takers = new Map<string, LocalRepository>();
  const known = holders.filter(({ isOutdated }) => !isOutdated);
  // The names that were saved from the `--moved-from` folder are matched first. A repository that an earlier run saved
  // under a spare name then gets its original name back.
  const moved = known.filter((holder) => isMovedAway(naming, holder));
  for (const some of [moved, known.filter((holder) => !moved.includes(holder))]) {
    const open = candidates.filter(({ local }) => !result.names.has(local));
    const { matches } = await matchRun(open, some, (each, others) => compare(naming, each, others));
    for (const [candidate, { known: holder, overlap }] of matches) {
      const verdict = overlap && judge(await placeOf(naming, candidate, holder), overlap.history);
      if (verdict === "conflict" || verdict === "other") continue;
      result.names.set(candidate.local, holder.path);
      takers.set(holder.path, candidate.local);
      if (some !== moved) continue;
      result.moved.add(holder.path);
      for (const { path } of known.filter((each) => each.id === candidate.id && each !== holder))
        result.superseded.push({ name: path, by: holder.path });
    }
  }
  return takers;
}

/**
 * Names a repository whose wanted name has gone to `taker` in this run. A twin, such as `site.git` beside `site`, gets
 * a spare name, and any other repository fails.
 */
function nameBeside(
  naming: Naming,
  local: LocalRepository,
  taker: LocalRepository,
  takers: ReadonlyMap<string, LocalRepository>,
): string | Failure {
  const { wanted, root, longName, repository } = local;
  const isTwin = root !== undefined && taker.root === root && taker.wanted === wanted;
  const name = twinNameOf(local);
  if (isTwin && longName === wanted) reportNameTaken(naming, wanted, name);
  return isTwin && !takers.has(name) ? name : sameName(wanted, repository, taker.repository);
}

/**
 * Names a repository that is new to the store, but wants a name that already has snapshots. The repository takes the
 * name over, gets a spare name, or fails.
 */
async function claimStoredName(
  naming: LocalNaming,
  candidate: Candidate,
  holder: Holder,
): Promise<string | Failure> {
  const { wanted, root, repository } = candidate.local;
  const place = await placeOf(naming, candidate, holder);
  const [{ history }] = await compare(naming, candidate, [holder]);
  const verdict = judge(place, history);
  if (verdict === "other") {
    const { code, message } = anotherRepository(holder.repository, repository);
    return { name: wanted, code, message };
  }
  if (verdict !== "conflict" || root === undefined) return holder.path;
  const name = markedNameOf(candidate.local, root);
  const former = place === "moved-from" && !holder.isOutdated ? undefined : formerRootOf(holder, wanted);
  const why =
    former === undefined ? "the two have no commit in common" : `its repository is still in ${former}`;
  reportConflict(naming, { path: repository, name, holder: holder.path, why, former });
  return name;
}

async function compare({ job }: Naming, { local }: Candidate, holders: Holder[]): Promise<Overlap[]> {
  const histories = holders.map(({ repository, manifest }) => readHistory(repository, manifest));
  return overlapOnDisk(job, local.repository, await Promise.all(histories));
}

/**
 * Reads a `Holder` for each of the `names` that has snapshots. If the store's disk ignores letter case, a holder's
 * `path` may differ in case from its key in the map.
 */
async function readHolders({ store }: Naming, names: string[]): Promise<Map<string, Holder>> {
  const holders = new Map<string, Holder>();
  for (const name of new Set(names)) {
    const manifest = await new StoredRepository(store, name).lastManifest();
    if (!manifest) continue;
    const repository = new StoredRepository(
      store,
      manifest.name.toLowerCase() === name.toLowerCase() ? manifest.name : name,
    );
    const state = manifest.encryption ? undefined : await unlessDamagedFile(repository.readState(manifest));
    const holder = {
      id: manifest.source,
      path: repository.name,
      isExpected: false,
      repository,
      manifest,
      source: state?.parts[0].source,
    };
    holders.set(name, [...holders.values()].find(({ path }) => path === holder.path) ?? holder);
  }
  const all = [...holders.values()];
  for (const each of all)
    each.isOutdated = all.some(({ id, manifest }) => id === each.id && manifest.time > each.manifest.time);
  return holders;
}

/** Whether the holder's repository was last saved from the folder that `--moved-from` names. */
function isMovedAway({ job, earlier, movedFrom }: LocalNaming, { path, source }: Holder): boolean {
  if (movedFrom === undefined) return false;
  const real = unlessItFails(() => realPathFrom(job.fs, movedFrom, ".")) ?? movedFrom;
  return (
    earlier.get(movedFrom)?.has(path) === true ||
    (source !== undefined && pathBelow(real, source.gitDir) !== undefined)
  );
}

async function placeOf(naming: LocalNaming, { id, local }: Candidate, holder: Holder): Promise<Place> {
  const { job, store } = naming;
  if (id === holder.id) return "same";
  if (isMovedAway(naming, holder)) return "moved-from";
  if ((await retiredAmong(store, [holder.path])).size > 0) return "given-up";
  const gitDir = holder.source?.gitDir;
  // Checks whether the Git folder from which the last snapshot was taken still exists. A symlink left in its place does
  // not count. Only a repository found by `--scan` is checked. If the user gave the new path explicitly, the user is
  // trusted to mean it.
  const isInUse =
    local.root !== undefined && gitDir && unlessItFails(() => realPathFrom(job.fs, gitDir, ".")) === gitDir;
  return isInUse ? "in-use" : "other";
}

/**
 * Guesses which folder was given to `--scan` when the holder's last snapshot was taken. For the name `team/app` saved
 * from `/srv/git/team/app`, that is `/srv/git`.
 */
function formerRootOf({ source }: Holder, name: string): string | undefined {
  return source && name.split("/").reduce((folder) => dirname(folder), source.workTree ?? source.gitDir);
}

/** The failure to report if `repository` cannot have `name`, because `other` has taken it in the same run. */
export function sameName(name: string, repository: string, other: string): Failure {
  return {
    name,
    code: "REFUSED",
    message: `${repository} has the same name as ${other}; back it up by itself with --name`,
  };
}
