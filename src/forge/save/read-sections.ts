/** Reads the parts of a repository's metadata that are small enough to read whole in every backup. */
import { oneLine } from "../../base/core/format.js";
import type { Team } from "../../format/forge/metadata.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { jsonOf, RELEASES, stemOfPath, stemOfRelease } from "../history/layout.js";
import type { Reader, Section } from "../shared/reader.js";
import type { Problem, Problems } from "./problems.js";
import type { RecordWriter } from "./record-writer.js";

/**
 * A section that cannot be read, or that is switched off, keeps what the last backup saved. `teams` were read before,
 * once for all repositories of their owner. Returns whether the releases were read, and whether the record of who
 * has access is an earlier one.
 */
export async function readSections(
  reader: Reader,
  records: RecordWriter,
  problems: Problems,
  { teams, repository }: { teams: Team[] | Problem; repository: ForgeRepository },
): Promise<{ hasReleases: boolean; hasOldAccess: boolean }> {
  const unread = new Set<string>(Array.isArray(teams) ? [] : ["teams"]);
  if (Array.isArray(teams)) records.put("teams", teams);
  else problems.add("teams", "the teams", teams);
  for (const section of ["labels", "milestones", "protection", "collaborators"] as const) {
    const subject = section === "protection" ? "the protection rules" : `the ${section}`;
    const isRead = await problems.attempt(section, subject, async () => {
      const items = await reader[section]();
      const isHidden = items.length === 0 && isSwitchedOff(section, repository);
      if (!isHidden || !records.tree.get(jsonOf(section))) records.put(section, items);
    });
    if (!isRead) unread.add(section);
  }
  const hasOldAccess = ["teams", "collaborators"].some(
    (section) => unread.has(section) && records.tree.get(jsonOf(section)),
  );
  return {
    hasReleases: !isSwitchedOff("releases", repository) && (await readReleases(reader, records, problems)),
    hasOldAccess,
  };
}

function readReleases(reader: Reader, records: RecordWriter, problems: Problems): Promise<boolean> {
  return problems.attempt("releases", "the releases", async () => {
    // A release whose JSON was in a damaged bundle may have only its files left.
    const stems = records.tree.files().map(([path]) => stemOfPath(path));
    const gone = new Set(stems.filter((stem) => stem.startsWith(`${RELEASES}/`)));
    for await (const release of reader.releases()) {
      const stem = stemOfRelease(release.id);
      await records.putWithFiles(stem, release, [release], `the release ${oneLine(release.tag)}`);
      gone.delete(stem);
    }
    for (const stem of gone) records.remove(stem);
  });
}

/** A forge gives an empty list for a section that is switched off, although it still has the section's records. */
function isSwitchedOff(
  section: Section,
  { hasIssues, hasPulls, hasCode, details }: ForgeRepository,
): boolean {
  if (section === "labels" || section === "milestones") return !hasIssues && !(hasPulls && hasCode);
  if (section !== "releases") return false;
  return (
    details.has_releases === false ||
    (details.releases_access_level !== undefined &&
      (!hasCode || details.releases_access_level === "disabled"))
  );
}
