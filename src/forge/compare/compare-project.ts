import type { Job } from "../../base/jobs/job.js";
import { omitRefs } from "../../format/refs/omission.js";
import { type RefValue, resolveRef } from "../../format/refs/ref-store.js";
import type { Forge } from "../../network/forges/forge.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { refValues } from "../../store/records/state.js";
import { nameOfIssue } from "../history/layout.js";
import type { Project, Snapshot } from "../projects/find-projects.js";
import { liveRefs, liveWikiRefs } from "../projects/live-refs.js";
import { openMetadata } from "../projects/open-project.js";
import { pullHeads, pushableRefs, Translation } from "../projects/translation.js";
import type { Reading } from "../shared/reader.js";
import { MetadataComparison } from "./compare-metadata.js";
import { type Difference, Differences } from "./differences.js";
import type { Expectation } from "./expectation.js";
import { settingsFacts } from "./facts.js";

/** Reads a repository, its wiki and its metadata from a forge, and lists how they differ from a project in the store. */
export async function compareProject(
  job: Job,
  { forge, reading }: { forge: Forge; reading: Reading },
  project: Project,
  live: ForgeRepository,
  expected: Expectation,
): Promise<Difference[]> {
  const differences = new Differences();
  const metadata = project.metadata && (await openMetadata(job, project.metadata));
  const translation = metadata && new Translation(metadata.saved, forge.client.kind.name);
  differences.addFacts(
    "",
    settingsFacts(expected.settings, expected.settings),
    settingsFacts(live, expected.settings),
  );
  if (project.code) {
    const refs = await refsToCompare(project.code, await liveRefs(job, forge, live.path));
    const [saved, present] = refs.map(pushableRefs);
    for (const name of new Set([...saved.keys(), ...present.keys()]))
      differences.addValue(name, saved.get(name), present.get(name));
    const [savedHeads, presentHeads] = refs.map(pullHeads);
    for (const key of translation && expected.hasIssues ? translation.saved.keys : [])
      if (key.type === "pull" && savedHeads.has(key.number))
        differences.addValue(
          `${nameOfIssue(key)}, commit`,
          savedHeads.get(key.number),
          presentHeads.get(translation?.numberOf(key) as number),
        );
  }
  if (project.wiki ? project.settings?.hasWiki !== false : live.hasWiki) {
    const [saved, present] = await refsToCompare(project.wiki, await liveWikiRefs(job, forge, live.path));
    differences.addValue("the wiki's newest commit", resolveRef(saved, "HEAD"), resolveRef(present, "HEAD"));
  }
  if (metadata && translation) {
    const reader = reading.reader(forge.client, live);
    await new MetadataComparison(job, { metadata, translation, live, reader }, expected, differences).run();
  }
  return differences.all;
}

/** The saved refs and the live ones, without those that the backup has omitted. */
async function refsToCompare(
  snapshot: Snapshot | undefined,
  live: ReadonlyMap<string, RefValue>,
): Promise<Map<string, RefValue>[]> {
  const state = await snapshot?.repository.readState(snapshot.manifest);
  return [refValues(state?.parts[0].refs ?? []), omitRefs(live, state?.omit ?? []).kept];
}
