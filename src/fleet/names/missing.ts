/** Reports the repositories that a run should have found and has not. */

import { listed } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import type { Job } from "../../base/jobs/job.js";
import { mapRequests, type Store } from "../../store/backends/store.js";
import { storeCommand } from "../../store/repositories/remedies.js";
import { retiredAmong } from "../../store/repositories/retired.js";
import {
  amendSourceRecord,
  readSourceRecord,
  type SourceRecord,
} from "../../store/repositories/source-records.js";

export interface Absence {
  job: Job;
  store: Store;
  acceptMissing: boolean;
  dryRun: boolean;
}

export interface MissingRepository extends Pick<SourceRecord, "renamedTo" | "isAbsenceAccepted"> {
  name: string;
  /** Below the scanned folder or the forge's owner. */
  path: string;
  /** Set if it lay on a disk that is no longer mounted there. */
  hasLostDisk?: boolean;
  /** A wiki does not count among the repositories of its folder. */
  isWiki?: boolean;
}

/** A scanned folder, or an owner on a forge. */
export interface SearchedPlace {
  /** Its path or URL. */
  label: string;
  /** The paths below it of the repositories that were there before and still are. */
  staying: string[];
  /** Whether the run has found no repository at all in it. */
  isEmpty: boolean;
  /** The likely cause of a large loss. */
  question: string;
}

/** Leaves out those that are retired, and adds what earlier runs have recorded of the others. */
export async function stillExpected(store: Store, unseen: MissingRepository[]): Promise<MissingRepository[]> {
  const retired = await retiredAmong(
    store,
    unseen.map(({ name }) => name),
  );
  return mapRequests(
    store,
    unseen.filter(({ name }) => !retired.has(name)),
    async (each) => {
      const { renamedTo, isAbsenceAccepted } = (await readSourceRecord({ store, name: each.name })) ?? {};
      return { ...each, renamedTo, isAbsenceAccepted };
    },
  );
}

/** A repository that has gone is a warning, as people delete them. Most of a folder is a loss, as its disk may be away. */
export async function reportMissing(
  absence: Absence,
  place: SearchedPlace,
  missing: MissingRepository[],
): Promise<void> {
  const { job, store } = absence;
  for (const { name, renamedTo } of missing) {
    const renamed = renamedTo === undefined ? "" : `, and its history is now saved as '${renamedTo}'`;
    job.findings.add(
      "repository-gone",
      name,
      `'${name}' is gone from ${place.label}${renamed}; if that is on purpose, retire it`,
      {
        repository: name,
        remedy: storeCommand("retire", { store, name }),
      },
    );
  }
  const unexplained = missing.filter(
    (each) => each.renamedTo === undefined && !each.isWiki && !each.isAbsenceAccepted,
  );
  for (const [folder, lost] of lostFolders(place, unexplained)) {
    if (absence.acceptMissing) await acceptAbsence(absence, lost);
    else
      job.findings.add(
        "missing-repositories",
        folder ? `${place.label}/${folder}` : place.label,
        `it has lost ${counted(lost.length, "repository", "repositories")}. ${place.question} If they are gone for good, retire each, or give --accept-missing once:${listed(
          lost.map(({ name }) => name),
          5,
        )}`,
      );
  }
}

export async function acceptAbsence({ store, dryRun }: Absence, missing: MissingRepository[]): Promise<void> {
  if (!dryRun)
    await mapRequests(store, missing, ({ name }) =>
      amendSourceRecord({ store, name }, { isAbsenceAccepted: true }),
    );
}

/** From the path's own folder up to the top, which is empty. */
function foldersAbove(path: string): string[] {
  return [...path.matchAll(/\//g)]
    .map(({ index }) => path.slice(0, index))
    .reverse()
    .concat("");
}

/** The innermost folders that have lost most of their repositories, each with those that it has lost. */
function lostFolders(
  { staying, isEmpty }: SearchedPlace,
  missing: MissingRepository[],
): [string, MissingRepository[]][] {
  if (isEmpty) return missing.length > 0 ? [["", missing]] : [];
  const stayingCounts = new Map<string, number>();
  for (const folder of staying.flatMap(foldersAbove))
    stayingCounts.set(folder, (stayingCounts.get(folder) ?? 0) + 1);
  const folders = [...new Set(missing.flatMap(({ path }) => foldersAbove(path)))].sort(
    (a, b) => b.length - a.length,
  );
  const left = new Set(missing);
  const lost: [string, MissingRepository[]][] = [];
  for (const folder of folders) {
    const below = [...left].filter(({ path }) => folder === "" || path.startsWith(`${folder}/`));
    const isMost = below.length > Math.max(1, stayingCounts.get(folder) ?? 0);
    if (!isMost) continue;
    lost.push([folder, below]);
    for (const each of below) left.delete(each);
  }
  for (const each of left) if (each.hasLostDisk) lost.push([each.path, [each]]);
  return lost;
}
