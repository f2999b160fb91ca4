/** Reads the parts of a repository's metadata that are small enough to read whole in every backup. */
import { oneLine } from "../../base/core/format.js";
import type { Team } from "../../format/forge/metadata.js";
import { RELEASES, stemOfPath, stemOfRelease } from "../history/layout.js";
import type { Reader } from "../shared/reader.js";
import type { Problem, Problems } from "./problems.js";
import type { RecordWriter } from "./record-writer.js";

/**
 * A section that cannot be read keeps what the last backup saved. `teams` were read before, once for all repositories
 * of their owner.
 */
export async function readSections(
  reader: Reader,
  records: RecordWriter,
  problems: Problems,
  teams: Team[] | Problem,
): Promise<void> {
  if (Array.isArray(teams)) records.put("teams", teams);
  else problems.add("teams", "the teams", teams);
  for (const section of ["labels", "milestones", "protection", "collaborators"] as const) {
    const subject = section === "protection" ? "the protection rules" : `the ${section}`;
    await problems.attempt(section, subject, async () => records.put(section, await reader[section]()));
  }
  await problems.attempt("releases", "the releases", async () => {
    const gone = new Set(records.tree.pathsIn(RELEASES).map(stemOfPath));
    for await (const release of reader.releases()) {
      const stem = stemOfRelease(release.id);
      await records.putWithFiles(stem, release, [release], `the release ${oneLine(release.tag)}`);
      gone.delete(stem);
    }
    for (const stem of gone) records.remove(stem);
  });
}
