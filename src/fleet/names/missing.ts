/** Reports the repositories that the store knows and that a run did not find. */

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

/** What the functions that report missing repositories need to know about the run. */
export interface Absence {
  job: Job;
  store: Store;
  acceptMissing: boolean;
  dryRun: boolean;
}

export interface MissingRepository extends Pick<SourceRecord, "renamedTo" | "isAbsenceAccepted"> {
  name: string;
  /** The repository's path below the scanned folder or the forge's owner. */
  path: string;
  /** Set if the repository lay on a separate disk, which is no longer mounted. */
  hasLostDisk?: boolean;
  /** Set for a wiki. Wikis are not counted when judging whether a folder has lost most of its repositories. */
  isWiki?: boolean;
}

/** A scanned folder, or an owner on a forge. */
export interface SearchedPlace {
  /** The folder's path or the owner's URL. */
  label: string;
  /** The relative paths of the repositories that were in the folder or under the owner before, and still are. */
  staying: string[];
  /** Whether this run found no repository in the folder or under the owner. */
  isEmpty: boolean;
  /**
   * A question that suggests a cause, for the message about many missing repositories. An example is "Is a disk not
   * mounted?".
   */
  question: string;
}

/**
 * Returns the repositories in `unseen` that are not retired. Each gets the `renamedTo` and `isAbsenceAccepted` that
 * earlier runs have recorded.
 */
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

/**
 * Warns of each missing repository. A warning is enough, since people do delete repositories. But if most repositories
 * of a folder are missing, a disk may be unmounted, so that is reported as a loss, which makes the run incomplete.
 */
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

/** Records `--accept-missing` for these repositories, so that later runs do not count them as a loss. */
export async function acceptAbsence({ store, dryRun }: Absence, missing: MissingRepository[]): Promise<void> {
  if (!dryRun)
    await mapRequests(store, missing, ({ name }) =>
      amendSourceRecord({ store, name }, { isAbsenceAccepted: true }),
    );
}

/** The folders that contain `path`, innermost first. For `a/b/c` they are `a/b`, `a` and "". */
function foldersAbove(path: string): string[] {
  return [...path.matchAll(/\//g)]
    .map(({ index }) => path.slice(0, index))
    .reverse()
    .concat("");
}

/**
 * Finds the folders that have lost most of their repositories, and returns each with its missing repositories. A folder
 * qualifies if at least two are missing and more are missing than remain. Each missing repository counts only for the
 * innermost folder that qualifies.
 *
 * If the run has found no repository at all (`isEmpty`), all missing repositories are returned under the top folder,
 * "". A repository on an unmounted disk is returned even if it is the only one missing.
 */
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
