/**
 * Names the repositories on disk that a run has found. A name follows its folder, so a renamed folder gets a new one.
 * The store is asked only where two repositories could want one name.
 */
import { dirname } from "node:path";
import { digestOfPath, originOf } from "../../backup/save/source/origin.js";
import { groupBy } from "../../base/core/grouping.js";
import { unlessItFails } from "../../base/fs/file-system.js";
import { pathBelow, realPathFrom } from "../../base/fs/paths.js";
import type { RepositoryPaths } from "../../repository/gitdir/discovery.js";
import { anotherRepository, judge, type Place, type Verdict } from "../../store/identity/judge.js";
import { type Found, type Known, matchRun } from "../../store/identity/match-run.js";
import {
  lastManifestOf,
  type Overlap,
  readHistory,
  unlessDamagedFile,
} from "../../store/identity/stored-history.js";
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
  /** Its folder's name, or for a scan its path below the scanned folder, without `.git`. */
  wanted: string;
  repository: string;
  paths: RepositoryPaths;
  /** For one that a scan has found: the scanned folder, and the path below it with its `.git`. */
  root?: string;
  longName?: string;
}

export interface LocalNaming extends Naming {
  /** The names that earlier scans have saved from each scanned folder, and from `movedFrom`. */
  earlier: Map<string, Set<string>>;
  /** Set if no backup follows, which would find out for itself whether a name is another repository's. */
  checksAll: boolean;
}

export interface LocalNames {
  names: Map<LocalRepository, string>;
  /** The names whose repositories `movedFrom` has explained. */
  moved: Set<string>;
  superseded: Superseded[];
  failures: Failure[];
}

interface Candidate extends Found {
  local: LocalRepository;
}

/** A name that has snapshots. */
interface Holder extends Known {
  repository: StoredRepository;
  manifest: Manifest;
  /** Where the last snapshot was taken, unless it is encrypted. */
  source: SourcePaths | undefined;
}

/** Beside the checkout `site`, the bare `site.git` keeps its ending. Beside a bare one that has the name, the checkout is marked. */
function twinNameOf({ wanted, longName }: LocalRepository): string {
  return longName && longName !== wanted ? longName : `${wanted}@checkout`;
}

/** For a repository whose name belongs to one from another folder. */
function markedNameOf({ wanted }: LocalRepository, root: string): string {
  return `${wanted}@${digestOfPath(root).slice(0, 6)}`;
}

/** The names that it may have got earlier in place of the one that it wants. */
function otherNamesOf(local: LocalRepository, movedFrom: string | undefined): string[] {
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
    !otherNamesOf(local, movedFrom).some(mayBeStored) &&
    (!mayBeStored(local.wanted) ||
      (!checksAll && (local.root === undefined || earlier.get(local.root)?.has(local.wanted) === true)));
  for (const group of groupBy(found, ({ wanted }) => wanted.toLowerCase()).values()) {
    if (group.length === 1 && isPlain(group[0])) result.names.set(group[0], group[0].wanted);
    else await nameRivals(naming, group, result);
  }
  return result;
}

/** `group` are repositories that want the same name. */
async function nameRivals(naming: LocalNaming, group: LocalRepository[], result: LocalNames): Promise<void> {
  const { job, movedFrom } = naming;
  const holders = await readHolders(naming, [
    ...group.flatMap((each) => otherNamesOf(each, movedFrom)),
    ...group.map(({ wanted }) => wanted),
  ]);
  const candidates = group.map((local) => ({
    local,
    id: originOf(job.fs, local.paths),
    paths: [...otherNamesOf(local, movedFrom), local.wanted].flatMap((name) => holders.get(name)?.path ?? []),
  }));
  // After a conflict was settled, a repository has had two names. It goes on under the one that it had last.
  const known = [...new Set(holders.values())].filter(
    ({ id, manifest }, _, all) =>
      !all.some((other) => id !== undefined && other.id === id && other.manifest.time > manifest.time),
  );
  const compare = async ({ local }: Candidate, some: Holder[]): Promise<Overlap[]> => {
    const histories = await Promise.all(
      some.map(({ repository, manifest }) => readHistory(repository, manifest)),
    );
    return overlapOnDisk(job, local.repository, histories);
  };
  const verdictOn = async (candidate: Candidate, holder: Holder): Promise<Verdict> =>
    judge(await placeOf(naming, candidate, holder), (await compare(candidate, [holder]))[0].history);
  const takers = new Map<string, LocalRepository>();
  const give = (local: LocalRepository, name: string): void => {
    takers.set(name, local);
    result.names.set(local, name);
  };
  // What the user says has moved goes first, as it may win back a name from which a conflict has kept it.
  const moved = known.filter((holder) => isMovedAway(naming, holder));
  for (const some of [moved, known.filter((holder) => !moved.includes(holder))]) {
    const open = candidates.filter(({ local }) => !result.names.has(local));
    for (const [candidate, { known: holder, overlap }] of (await matchRun(open, some, compare)).matches) {
      const verdict = overlap && judge(await placeOf(naming, candidate, holder), overlap.history);
      if (verdict === "conflict" || verdict === "other") continue;
      give(candidate.local, holder.path);
      if (some !== moved) continue;
      result.moved.add(holder.path);
      for (const { path } of known.filter((each) => each.id === candidate.id && each !== holder))
        result.superseded.push({ name: path, by: holder.path });
    }
  }

  for (const candidate of candidates.filter(({ local }) => !result.names.has(local))) {
    const { local } = candidate;
    const { wanted, root, repository } = local;
    const holder = holders.get(wanted);
    const taker = takers.get(holder?.path ?? wanted);
    if (taker) {
      const isTwin = root !== undefined && taker.root === root && taker.wanted === wanted;
      if (isTwin && !takers.has(twinNameOf(local))) give(local, twinNameOf(local));
      else result.failures.push(sameName(wanted, repository, taker.repository));
      if (isTwin && local.longName === wanted) reportNameTaken(naming, wanted, twinNameOf(local));
      continue;
    }
    const verdict = holder && (await verdictOn(candidate, holder));
    if (holder && verdict === "other") {
      const { code, message } = anotherRepository(holder.repository, repository);
      result.failures.push({ name: wanted, code, message });
      takers.set(holder.path, local);
    } else if (holder && verdict === "conflict" && root !== undefined) {
      give(local, markedNameOf(local, root));
      const former = moved.includes(holder) ? undefined : formerRootOf(holder, wanted);
      const why =
        former === undefined ? "the two have no commit in common" : `its repository is still in ${former}`;
      reportConflict(naming, {
        path: repository,
        name: markedNameOf(local, root),
        holder: holder.path,
        why,
        former,
      });
    } else give(local, holder?.path ?? wanted);
  }
}

/** By the names that were asked for. On a disk that ignores letter case, a holder's own name may be spelled otherwise. */
async function readHolders({ store }: Naming, names: string[]): Promise<Map<string, Holder>> {
  const holders = new Map<string, Holder>();
  for (const name of new Set(names)) {
    const manifest = await lastManifestOf(new StoredRepository(store, name));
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
  return holders;
}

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
  // A path that the user has typed needs no second look, and neither does a link that was left at the old place.
  const isInUse =
    local.root !== undefined && gitDir && unlessItFails(() => realPathFrom(job.fs, gitDir, ".")) === gitDir;
  return isInUse ? "in-use" : "other";
}

/** The folder below which the holder's repository lies as deep as its name says. */
function formerRootOf({ source }: Holder, name: string): string | undefined {
  return source && name.split("/").reduce((folder) => dirname(folder), source.workTree ?? source.gitDir);
}

export function sameName(name: string, repository: string, other: string): Failure {
  return {
    name,
    code: "REFUSED",
    message: `${repository} has the same name as ${other}; back it up by itself with --name`,
  };
}
