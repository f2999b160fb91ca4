/** Finds out what the forge has at a project's path, before anything is changed. */
import { GitbaleError } from "../../base/core/errors.js";
import { oneLine } from "../../base/core/format.js";
import type { Job } from "../../base/jobs/job.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { liveRefs } from "../projects/live-refs.js";
import { refsOf } from "../projects/open-project.js";
import type { Placed } from "../projects/place-projects.js";
import { pushableRefs } from "../projects/translation.js";
import type { Target } from "./target.js";

/** The description of a repository while it is being restored. It tells the next run that it may go on with the repository. */
export const UNFINISHED = "gitbale has not finished restoring this repository.";

/**
 * - `absent`: the path is free.
 * - `blank`: a repository without refs, issues or releases is there, and the restore takes it over.
 * - `unfinished`: an earlier restore was cut short.
 * - `finished`: the repository has no ref that differs from the snapshot's, whoever has made it. What it lacks is added,
 *   and its settings stay.
 * - `original`: the very repository that was backed up. It is only compared.
 */
export type Stage = "absent" | "blank" | "unfinished" | "finished" | "original";

export interface Surveyed extends Placed {
  stage: Stage;
  live: ForgeRepository | undefined;
  /** Set for a finished repository that has every ref of the snapshot. */
  hasAllRefs?: boolean;
}

export function otherContent(path: string, what: string): GitbaleError {
  return new GitbaleError(
    "REFUSED",
    `${path} exists and has other content (${quoteServer(what)}), so it is left as it is`,
  );
}

/** Throws if the path has a repository with other content. */
export async function survey(job: Job, target: Target, project: Placed): Promise<Surveyed> {
  const live = await target.writer.findRepository(project.target);
  return { ...project, live, ...(live ? await stageOf(job, target, project, live) : { stage: "absent" }) };
}

async function stageOf(
  job: Job,
  target: Target,
  project: Placed,
  live: ForgeRepository,
): Promise<Pick<Surveyed, "stage" | "hasAllRefs">> {
  const { settings, metadata } = project;
  if (live.description === UNFINISHED) return { stage: "unfinished" };
  const saved = pushableRefs(await refsOf(project.code));
  const refs = pushableRefs(live.hasCode ? await liveRefs(job, target.forge, live.path) : new Map());
  const [differing] = [...refs].find(([name, id]) => saved.get(name) !== id) ?? [];
  if (differing) throw otherContent(live.path, `${differing} is not as in the snapshot`);
  const isSameRecord =
    settings?.created !== undefined && settings.id === live.id && settings.created === live.created;
  const lost = [...saved.keys()].find((name) => !refs.has(name));
  if (isSameRecord && lost)
    throw new GitbaleError(
      "REFUSED",
      `${live.path} is the very repository that was backed up, and has lost ${oneLine(lost)}. It is left as it is; a restore to ${target.forge.urlOf(live.path)} without --all and --create pushes only the refs`,
    );
  if (isSameRecord) return { stage: "original" };
  if (refs.size === 0) {
    const isUsed = await hasIssuesOrReleases(target, live);
    if (isUsed && saved.size > 0) throw otherContent(live.path, "it has issues or releases");
    if (!isUsed && (saved.size > 0 || metadata?.manifest.metadata?.count)) return { stage: "blank" };
  }
  return { stage: "finished", hasAllRefs: !lost };
}

async function hasIssuesOrReleases({ client, reading }: Target, live: ForgeRepository): Promise<boolean> {
  const reader = reading.reader(client, live);
  for (const list of [...reader.lists().map(({ items }) => items), reader.releases()])
    for await (const _ of list) return true;
  return false;
}
