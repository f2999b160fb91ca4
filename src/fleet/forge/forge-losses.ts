/** After a forge's backups, reports the repositories and wikis that the store has and the forge no longer lists. */
import { quoted } from "../../base/findings/remedy.js";
import { mapRequests } from "../../store/backends/store.js";
import { storeCommand } from "../../store/repositories/remedies.js";
import { StoredRepository } from "../../store/repositories/stored-repository.js";
import { WIKI } from "../names/forge-entries.js";
import {
  type Absence,
  acceptAbsence,
  type MissingRepository,
  reportMissing,
  stillExpected,
} from "../names/missing.js";
import type { Failure } from "../workers/tasks.js";
import type { ForgeSources } from "./forge-sources.js";
import type { ListedOwner } from "./list-forges.js";
import { excludedFrom } from "./wanted.js";

/** Removes the failures that only say that a wiki has no pages, and marks those wikis as absent in `listed`. */
export function withoutEmptyWikis({ sources, listed }: ForgeSources, failures: Failure[]): Failure[] {
  const wikis = new Map(
    sources.flatMap(({ name, listed: facts }) => (facts?.isWiki ? [[name, facts.identity]] : [])),
  );
  const isEmpty = ({ name, code }: Failure): boolean => code === "NOT_FOUND" && wikis.has(name);
  for (const { name } of failures.filter(isEmpty)) listed.set(wikis.get(name) as string, "absent");
  return failures.filter((failure) => !isEmpty(failure));
}

/**
 * Whether the run has something to report about its forges even if it saves nothing. It has if a listing failed, or if
 * the catalog knows repositories of a listed owner.
 */
export function isExpected({ owners, unlisted, entries }: ForgeSources): boolean {
  return (
    unlisted.length > 0 ||
    owners.some(({ record, listing }) => entries.of(record).length + listing.errors.length > 0)
  );
}

/**
 * Reports the repositories and wikis that have gone from each `--forge` owner (a user or a group), and returns their
 * names.
 */
export async function reportForgeLosses(
  absence: Absence,
  forges: ForgeSources,
  exclude: readonly string[] = [],
): Promise<string[]> {
  const gone = new Set<string>();
  absence.job.findings.addSkipped("incomplete-listing", forges.unlisted);
  for (const owner of forges.owners)
    for (const name of await reportOwner(absence, forges, owner, exclude)) gone.add(name);
  if (!absence.dryRun) await forges.entries.write();
  return [...gone];
}

/**
 * Reports one owner's missing repositories and returns their names. If the forge's listing may be incomplete, only the
 * incomplete listing is reported, and no repository counts as gone.
 */
async function reportOwner(
  absence: Absence,
  forges: ForgeSources,
  owner: ListedOwner,
  exclude: readonly string[],
): Promise<string[]> {
  const { job, store } = absence;
  const { forge, record, listing } = owner;
  const { entries, listed, names } = forges;
  const isExcluded = excludedFrom(owner, exclude);
  const own = entries.of(record).filter(({ path }) => !isExcluded(path));
  const stateOf = new Map(
    own.map(({ id, name }) => [
      name,
      listed.get(record.forge + id) ?? (names.undecided.has(name) ? "likely" : "absent"),
    ]),
  );
  const below = (path: string): string => path.slice(forge.owner.length + 1);
  const unseen = own.filter(({ name }) => stateOf.get(name) !== "likely");
  const ids = await mapRequests(store, unseen, ({ name }) => new StoredRepository(store, name).snapshotIds());
  const saved = unseen.filter((_, i) => ids[i].length > 0);
  const wikis = new Set(saved.filter(({ id }) => id.endsWith(WIKI)).map(({ name }) => name));
  const lacking = await stillExpected(
    store,
    saved.map(({ name, path }) => ({ name, path: below(path), isWiki: wikis.has(name) })),
  );
  const savedIds = new Set(saved.map(({ id }) => id));
  for (const { id, path } of listing.repositories.values())
    if (listed.get(record.forge + id + WIKI) === "unreadable" && !savedIds.has(id + WIKI))
      job.findings.add(
        "left-out",
        path + WIKI,
        `the wiki of ${path} is not saved: the token may not read it, or it has no pages`,
      );
  await reportUnreadableWikis(
    absence,
    lacking.filter(({ name }) => stateOf.get(name) === "unreadable"),
  );

  const missing = lacking.filter(({ name }) => stateOf.get(name) === "absent");
  if (listing.errors.length === 0) for (const { name } of missing) entries.amend(name, { isGone: true });
  const isEmpty = [...listing.repositories.values()].every(({ isGroup }) => isGroup);
  const doubts = [...new Set(listing.errors)];
  if (missing.length > 0 && !listing.seesPrivate) {
    const retire = quoted(storeCommand("retire", { store, name: missing[0].name }));
    doubts.push(`it lacks '${missing[0].name}', which may be private; if that is gone, retire it: ${retire}`);
  }
  if (missing.length > 0 && isEmpty)
    doubts.push("it had repositories, and now has none. May the token still see them?");
  if (doubts.length > 0) {
    job.findings.add("incomplete-listing", forge.url, `its listing is incomplete: ${doubts.join("; ")}`);
    return [];
  }
  if (isEmpty && entries.of(record).length === 0)
    job.findings.add(
      "empty-owner",
      forge.url,
      `${forge.url} shows the token no repository, so nothing of it is saved`,
    );
  const staying = own
    .filter(({ id, name }) => !id.endsWith(WIKI) && stateOf.get(name) === "likely")
    .map(({ path }) => below(path));
  await reportMissing(
    absence,
    { label: forge.url, staying, isEmpty, question: "May the token still see them?" },
    missing,
  );
  return missing.map(({ name }) => name);
}

async function reportUnreadableWikis(absence: Absence, wikis: MissingRepository[]): Promise<void> {
  const open = wikis.filter(({ isAbsenceAccepted }) => !isAbsenceAccepted);
  if (absence.acceptMissing) return acceptAbsence(absence, open);
  for (const { name } of open)
    absence.job.findings.add(
      "unreadable-wiki",
      name,
      "the store has this wiki, and the token may no longer read it. Give the token's account the right to read wikis",
      { repository: name },
    );
}
