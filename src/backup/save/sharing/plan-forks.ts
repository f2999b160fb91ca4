/** Finds the forks among the repositories of a run, and where their histories part. */

import { compareText } from "../../../base/core/byte-text.js";
import type { Work } from "../../../base/core/work.js";
import { Job } from "../../../base/jobs/job.js";
import type { NamedSource } from "../../../fleet/discover/find-repositories.js";
import { resolveRef } from "../../../format/refs/ref-store.js";
import { Repository } from "../../../repository/gitdir/repository.js";
import { firstParents } from "../objects/walked-objects.js";
import { CommonHistory, type Cut } from "./common-history.js";
import type { HistoryToSave } from "./history-to-save.js";

export interface PlanRequest {
  name: string;
  repository: string;
  /** Default: all of it. */
  history?: HistoryToSave;
}

export interface PlannedFork {
  /** Forks of one project have the same. */
  root: string;
  cuts?: string[][];
  expectsForks?: boolean;
  /** It starts once the earlier rounds are over, which write the bundles that it is to borrow. */
  round: number;
}

/** Returns the forks by name. A repository that cannot be read is left out here, and its backup says why. */
export async function planSharing(job: Job, requests: PlanRequest[]): Promise<Map<string, PlannedFork>> {
  const planned = new Map<string, PlannedFork>();
  if (requests.length < 2) return planned;
  const families = new Map<string, PlanRequest[]>();
  for (const request of requests) {
    const root =
      request.history?.root ??
      (
        await lookInto(job, request.repository, (repository) =>
          firstParents(repository, tipsIn(repository), Infinity),
        )
      )?.at(-1);
    if (root && !families.get(root)?.push(request)) families.set(root, [request]);
  }
  for (const [root, family] of [...families].filter(([, { length }]) => length > 1)) {
    const common = new CommonHistory();
    for (const [member, { repository: path, history }] of family.entries())
      await lookInto(job, path, (repository) => {
        const { tips, boundary } = history ?? { tips: tipsIn(repository), boundary: [] };
        return common.add(member, repository.objects, tips, boundary);
      });
    for (const [member, plan] of inRounds(common.cuts())) planned.set(family[member].name, { root, ...plan });
  }
  return planned;
}

/** Repositories on servers cannot be compared beforehand. So one of each family goes first, and is cut on a guess. */
export function planFamilies(sources: NamedSource[]): Map<string, PlannedFork> {
  const families = new Map<string, string[]>();
  for (const { name, family } of sources.toSorted(
    (a, b) => Number(a.isFork ?? false) - Number(b.isFork ?? false),
  ))
    if (family !== undefined && !families.get(family)?.push(name)) families.set(family, [name]);
  const planned = new Map<string, PlannedFork>();
  for (const [root, names] of [...families].filter(([, { length }]) => length > 1))
    for (const [i, name] of names.entries())
      planned.set(name, { root, expectsForks: i === 0, round: Math.min(i, 1) });
  return planned;
}

function tipsIn({ refs }: Repository): string[] {
  const { values } = refs.read();
  return [...values.keys()].sort(compareText).flatMap((name) => resolveRef(values, name) ?? []);
}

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

/** Each cut is written by the fork that has the most cuts, so that few forks must go before the others. */
function inRounds(cuts: Cut[]): [member: number, Omit<PlannedFork, "root">][] {
  const cutsOf = new Map<number, Cut[]>();
  for (const cut of cuts)
    for (const member of cut.members) if (!cutsOf.get(member)?.push(cut)) cutsOf.set(member, [cut]);
  const writtenIn = new Map<Cut, number>();
  return [...cutsOf]
    .sort(([first, a], [second, b]) => b.length - a.length || first - second)
    .map(([member, own]) => {
      const round = own.reduce((latest, cut) => Math.max(latest, (writtenIn.get(cut) ?? -1) + 1), 0);
      for (const cut of own) if (!writtenIn.has(cut)) writtenIn.set(cut, round);
      return [member, { round, cuts: own.map(({ tips }) => tips) }];
    });
}
