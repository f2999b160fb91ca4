/**
 * Asks a forge for the repositories of each owner that `--forge` names, or of all its owners. An owner is a user, an
 * organisation or a group.
 */

import { GitbaleError, hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { flag, type Option, type OptionsOf, textList } from "../../base/jobs/options.js";
import { withoutScheme } from "../../format/forge/settings.js";
import type { SkippedRef } from "../../format/refs/ref-store.js";
import { type ForgeAddress, parseForgeAddress } from "../../network/forges/address.js";
import { Forge, listAllOwners } from "../../network/forges/forge.js";
import { emptyListing, type Listing } from "../../network/forges/listing.js";
import type { ForgeRecord } from "../../store/repositories/forge-records.js";
import { excludedOnForge } from "../discover/find-repositories.js";
import { WIKI } from "../names/forge-entries.js";
import { FORGE_LOGIN } from "./forge-options.js";

/** A program may keep an object of its own among the options under the name `metadata`. Such an object means nothing. */
const flagOrOwnData: Option<boolean> = {
  ...flag,
  accepts: (value) => ["boolean", "object"].includes(typeof value),
};

export const FORGE_CHOICE = {
  /**
   * The URLs of users, organisations or groups on one forge, or the URL of a whole self-hosted forge. The token is
   * `GITBALE_FORGE_TOKEN`.
   */
  forge: textList,
  ...FORGE_LOGIN,
  noForks: flag,
  noArchived: flag,
  /** Also saves each repository's issues, pull requests, releases and access rules, under the name `NAME+metadata`. */
  metadata: flagOrOwnData,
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
  /** Set if `--forge` names the whole forge, and not this owner. */
  isOneOfAll: boolean;
}

/**
 * Lists the repositories of each `--forge` owner. An owner that cannot be listed is returned in `skipped`, and fails
 * the run only if the run has nothing else to do.
 */
export async function listOwners(
  job: Job,
  { forge: urls = [], forgeKind, exclude = [] }: ForgeChoice & { exclude?: readonly string[] },
  records: ForgeRecord[],
  hasOtherWork: boolean,
): Promise<{ owners: ListedOwner[]; skipped: SkippedRef[] }> {
  const all = urls.map((url) => parseForgeAddress(url, forgeKind));
  const addresses = [...new Map(all.map((address) => [address.url.toLowerCase(), address])).values()];
  if (addresses.some(({ origin }) => origin !== addresses[0].origin))
    throw new GitbaleError("USAGE", "a token is for one forge, so back up each forge in a run of its own");
  const owners: ListedOwner[] = [];
  const skipped: SkippedRef[] = [];
  for (const [i, address] of addresses.entries()) {
    try {
      owners.push(...(await listAddress(job, address, records, skipped, exclude)));
    } catch (error) {
      const isAllLost = !hasOtherWork && owners.length === 0 && i === addresses.length - 1;
      if (isAllLost || hasCode(error, "ABORTED", "USAGE")) throw error;
      skipped.push({ name: address.url, reason: (error as Error).message });
    }
  }
  // An owner that is named besides its whole forge has been listed twice.
  return { owners: [...new Map(owners.map((owner) => [owner.record, owner])).values()], skipped };
}

/** Tries each way to read the address, until the forge knows the owner or answers as a whole. */
async function listAddress(
  job: Job,
  address: ForgeAddress,
  records: ForgeRecord[],
  skipped: SkippedRef[],
  exclude: readonly string[],
): Promise<ListedOwner[]> {
  let failure: unknown;
  for (const place of address.places) {
    try {
      if (place.owner === "")
        return await listWholeForge(job, address, place.base, records, skipped, exclude);
      const owner = await listOwner(job, new Forge(job, address.kind, place), records);
      noteIfPublicOnly(job, address.url, [owner]);
      return [owner];
    } catch (error) {
      // Under a mistyped owner's URL there is no API, and any answer is possible. The first error is then the one to
      // report.
      const isGuess = failure !== undefined && place.owner === "" && !hasCode(error, "ABORTED");
      if (!isGuess && !hasCode(error, "NOT_FOUND", "UNSUPPORTED")) throw error;
      failure ??= error;
    }
  }
  throw failure;
}

/**
 * Lists every owner that the token can see. An owner that only the catalog knows is listed too, so that its
 * repositories are reported as gone.
 */
async function listWholeForge(
  job: Job,
  { kind, url }: ForgeAddress,
  base: string,
  records: ForgeRecord[],
  skipped: SkippedRef[],
  exclude: readonly string[],
): Promise<ListedOwner[]> {
  const isExcluded = excludedOnForge(exclude, "");
  const seen = await listAllOwners(job, kind, base);
  const known = records
    .filter(({ forge }) => forge === withoutScheme(base))
    .map(({ owner }) => owner.split("/")[0]);
  const names = new Map([...known, ...seen].map((owner) => [owner.toLowerCase(), owner]));
  const owners: ListedOwner[] = [];
  for (const owner of [...names.values()].sort()) {
    const forge = new Forge(job, kind, { base, owner });
    try {
      owners.push(await listOwner(job, forge, records));
    } catch (error) {
      if (hasCode(error, "ABORTED", "USAGE")) throw error;
      if (hasCode(error, "NOT_FOUND") && !seen.includes(owner))
        owners.push({
          forge,
          listing: emptyListing(forge.client),
          record: recordOf(forge, records),
          isOneOfAll: true,
        });
      // An owner that is left out whole need not be readable.
      else if (!isExcluded(`${owner}/*`)) skipped.push({ name: forge.url, reason: (error as Error).message });
    }
  }
  noteIfPublicOnly(job, url, owners);
  return owners
    .filter(({ listing, record }) => listing.repositories.size + record.repositories.length > 0)
    .map((owner) => ({ ...owner, isOneOfAll: true }));
}

/** Finds the owner's record among `records`, or adds an empty one. */
function recordOf(forge: Forge, records: ForgeRecord[]): ForgeRecord {
  const key = { forge: withoutScheme(forge.base), owner: forge.owner.toLowerCase() };
  const known = records.find((each) => each.forge === key.forge && each.owner === key.owner);
  const record = known ?? { ...key, repositories: [] };
  if (!known) records.push(record);
  return record;
}

function noteIfPublicOnly(job: Job, url: string, owners: ListedOwner[]): void {
  if (owners.some(({ listing }) => !listing.seesPrivate))
    job.findings.add(
      "public-only",
      url,
      `only the public repositories of ${url} are saved; GITBALE_FORGE_TOKEN must be a token that may read the others`,
    );
}

async function listOwner(job: Job, forge: Forge, records: ForgeRecord[]): Promise<ListedOwner> {
  const listing = await forge.list();
  const record = recordOf(forge, records);
  const isMissed = record.repositories.some(({ id }) => !listing.repositories.has(id.replace(WIKI, "")));
  // If a repository is deleted while the pages are being read, another one shifts onto a page already read, and is
  // missed. So the listing is read a second time if its total changed or a known repository is missing.
  if (listing.errors.length === 0 && (listing.changedWhilePaging || isMissed))
    await listAgain(job, forge, listing);
  return { forge, listing, record, isOneOfAll: false };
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
