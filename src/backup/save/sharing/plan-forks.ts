/**
 * Finds the forks among the repositories of a run. Works out where their histories diverge, and in which order to back
 * them up.
 */

import { compareText } from "../../../base/core/byte-text.js";
import { groupBy } from "../../../base/core/grouping.js";
import type { Work } from "../../../base/core/work.js";
import { isUrl } from "../../../base/fs/remote-addresses.js";
import { Job } from "../../../base/jobs/job.js";
import { omitRefs } from "../../../format/refs/omission.js";
import { resolveRef } from "../../../format/refs/ref-store.js";
import { Repository } from "../../../repository/gitdir/repository.js";
import type { SharingPlan } from "../chains/chain.js";
import { firstParents } from "../objects/walked-objects.js";
import { CommonHistory, type Cut } from "./common-history.js";
import type { HistoryToSave } from "./defer.js";

/** A repository of the run that may be a fork of another. */
export interface Candidate {
  name: string;
  /** A path or a URL. */
  repository: string;
  /** For a repository on disk: the history that is not stored yet. Default: the whole history. */
  history?: HistoryToSave | null;
  /** The patterns of the refs that the backup leaves out. */
  omit?: readonly string[];
  /** For a repository on a forge. Repositories of one `family` are likely to be forks of one another. */
  family?: string;
  isFork?: boolean;
}

export interface PlannedFork {
  /** The forks of one project have the same family. */
  family: string;
  cuts: SharingPlan["cuts"];
  /**
   * The forks are backed up in numbered rounds. This fork waits until all earlier rounds are over, as their backups
   * write the bundles that it will reuse.
   */
  round: number;
}

/**
 * Returns a plan for each fork, by name. A repository that cannot be read is left out here; its own backup will report
 * the error.
 */
export async function planForks(job: Job, candidates: Candidate[]): Promise<Map<string, PlannedFork>> {
  const places = groupBy(candidates, ({ repository }) => isUrl(job.fs, repository));
  const planned = new Map<string, PlannedFork>();
  // Repositories on disk are forks if they have the same root commit, and comparing their histories shows where to
  // split them into bundles.
  const local = places.get(false) ?? [];
  const roots = new Map<Candidate, string | undefined>();
  for (const each of local.length > 1 ? local : [])
    roots.set(each, each.history?.root ?? (await rootOf(job, each)));
  for (const [family, forks] of familiesOf(local, (each) => roots.get(each))) {
    const common = new CommonHistory();
    for (const [member, { repository: path, history, omit }] of forks.entries())
      await lookInto(job, path, (repository) => {
        const { tips, boundary } = history ?? { tips: tipsIn(repository, omit), boundary: [] };
        return common.add(member, repository.objects, tips, boundary);
      });
    for (const [member, plan] of inRounds(common.cuts()))
      planned.set(forks[member].name, { family, ...plan });
  }
  // The histories of repositories on a server cannot be compared beforehand. So the original is backed up before its
  // forks, and its history is split into bundles at commits near HEAD, where the forks probably branch off.
  const remote = (places.get(true) ?? []).toSorted(
    (a, b) => Number(a.isFork ?? false) - Number(b.isFork ?? false),
  );
  for (const [family, forks] of familiesOf(remote, (each) => each.family))
    for (const [i, { name }] of forks.entries())
      planned.set(
        name,
        i === 0 ? { family, cuts: "near-head", round: 0 } : { family, cuts: "guess", round: 1 },
      );
  return planned;
}

/** The groups of two or more candidates for which `keyOf` gives the same value. */
function familiesOf(
  candidates: Candidate[],
  keyOf: (candidate: Candidate) => string | undefined,
): [string, Candidate[]][] {
  return [...groupBy(candidates, keyOf)].flatMap(([key, forks]) =>
    key !== undefined && forks.length > 1 ? [[key, forks]] : [],
  );
}

async function rootOf(job: Job, { repository: path, omit }: Candidate): Promise<string | undefined> {
  return (
    await lookInto(job, path, (repository) => firstParents(repository, tipsIn(repository, omit), Infinity))
  )?.at(-1);
}

function tipsIn({ refs }: Repository, omit: readonly string[] = []): string[] {
  const values = omit.length > 0 ? omitRefs(refs.read().values, omit).kept : refs.read().values;
  return [...values.keys()].sort(compareText).flatMap((name) => resolveRef(values, name) ?? []);
}

/** Runs `work` on the repository at `path`, unless that is shallow, partial or unreadable. */
async function lookInto<T>(
  parent: Job,
  path: string,
  work: (repository: Repository) => Work<T>,
): Promise<T | undefined> {
  const job = new Job({ fs: parent.fs, signal: parent.signal, jobSettings: parent.settings });
  const found = await job
    .finish(async () => {
      const repository = Repository.open(job, path);
      if (repository.shallowCommits().count > 0 || repository.partialFilters()) return undefined;
      return parent.run(work(repository));
    })
    .catch(() => undefined);
  parent.signal.throwIfAborted();
  return found;
}

/**
 * Assigns each fork to a round of backups. Of the forks that need a shared bundle (`Cut`), the fork that needs the most
 * shared bundles writes it, and the rest wait for a later round. A few forks thus write most shared bundles.
 */
function inRounds(cuts: Cut[]): [member: number, Omit<PlannedFork, "family">][] {
  const uses = cuts.flatMap((cut) => cut.members.map((member) => ({ member, cut })));
  const writtenIn = new Map<Cut, number>();
  return [...groupBy(uses, ({ member }) => member)]
    .sort(([first, a], [second, b]) => b.length - a.length || first - second)
    .map(([member, used]) => {
      const own = used.map(({ cut }) => cut);
      const round = own.reduce((latest, cut) => Math.max(latest, (writtenIn.get(cut) ?? -1) + 1), 0);
      for (const cut of own) if (!writtenIn.has(cut)) writtenIn.set(cut, round);
      return [member, { round, cuts: own.map(({ tips }) => tips) }];
    });
}
