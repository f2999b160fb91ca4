/**
 * Asks a forge for the repositories of each owner that `--forge` names. An owner is a user, an organisation or a group.
 */

import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { flag, type OptionsOf, ofType, textList } from "../../base/jobs/options.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import type { Listing } from "../../network/forges/listing.js";
import { Forge } from "../../network/forges/forge.js";
import type { ForgeRecord } from "../../store/repositories/forge-records.js";
import { WIKI } from "../names/forge-entries.js";

export const FORGE_CHOICE = {
  /** The URLs of users, organisations or groups on one forge. The token is `GITBALE_FORGE_TOKEN`. */
  forge: textList,
  /** The software that the forge runs. Needed unless the host is well known, such as github.com. */
  forgeKind: ofType<"github" | "gitlab" | "gitea">(),
  noForks: flag,
  noArchived: flag,
};

export type ForgeChoice = OptionsOf<typeof FORGE_CHOICE>;

export interface ListedOwner {
  forge: Forge;
  listing: Listing;
  /**
   * The catalog's record of the owner. A new owner gets an empty record, which exists only in memory until the run
   * writes the catalog.
   */
  record: ForgeRecord;
}

/**
 * Lists the repositories of each `--forge` owner. An owner that cannot be listed is returned in `skipped`, and fails
 * the run only if the run has nothing else to do.
 */
export async function listOwners(
  job: Job,
  { forge: urls = [], forgeKind }: ForgeChoice,
  records: ForgeRecord[],
  hasOtherWork: boolean,
): Promise<{ owners: ListedOwner[]; skipped: SkippedRef[] }> {
  const all = urls.map((url) => new Forge(job, url, forgeKind));
  const forges = [...new Map(all.map((forge) => [forge.url.toLowerCase(), forge])).values()];
  if (forges.some(({ origin }) => origin !== forges[0].origin))
    throw new GitbaleError("USAGE", "a token is for one forge, so back up each forge in a run of its own");
  const owners: ListedOwner[] = [];
  const skipped: SkippedRef[] = [];
  for (const forge of forges) {
    try {
      owners.push(await listOwner(job, forge, records));
    } catch (error) {
      const isAllLost = !hasOtherWork && skipped.length === forges.length - 1;
      if (isAllLost || hasCode(error, "ABORTED", "USAGE")) throw error;
      skipped.push({ name: forge.url, reason: (error as Error).message });
    }
  }
  return { owners, skipped };
}

async function listOwner(job: Job, forge: Forge, records: ForgeRecord[]): Promise<ListedOwner> {
  const listing = await forge.list();
  const key = { forge: forge.base.replace(/^\w+:/, ""), owner: forge.owner.toLowerCase() };
  const known = records.find((each) => each.forge === key.forge && each.owner === key.owner);
  const record = known ?? { ...key, repositories: [] };
  if (!known) records.push(record);
  const isMissed = record.repositories.some(({ id }) => !listing.repositories.has(id.replace(WIKI, "")));
  // If a repository is deleted while the pages are being read, another one shifts onto a page already read, and is
  // missed. So the listing is read a second time if its total changed or a known repository is missing.
  if (listing.errors.length === 0 && (listing.changedWhilePaging || isMissed))
    await listAgain(job, forge, listing);
  if (!listing.seesPrivate)
    job.findings.add(
      "public-only",
      forge.url,
      `only the public repositories of ${forge.url} are saved; GITBALE_FORGE_TOKEN must be a token that may read the others`,
    );
  return { forge, listing, record };
}

/** Lists an owner a second time, and merges the result into the first listing. */
async function listAgain(
  job: Job,
  forge: Forge,
  { repositories, errors, changedWhilePaging }: Listing,
): Promise<void> {
  try {
    const again = await forge.list();
    for (const [id, repository] of again.repositories) repositories.set(id, repository);
    errors.push(
      ...again.errors,
      ...(again.changedWhilePaging && changedWhilePaging ? ["it kept changing while it was read"] : []),
    );
  } catch (error) {
    job.signal.throwIfAborted();
    errors.push((error as Error).message);
  }
}
