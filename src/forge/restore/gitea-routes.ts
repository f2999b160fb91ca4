/** Makes a repository on Gitea in the two ways that the ordinary API lacks: by an import, and as a fork. */
import * as v from "valibot";
import { hasCode, listed } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import type { Job } from "../../base/jobs/job.js";
import { BRANCHES } from "../../format/refs/names.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { ImportGaps } from "../importer/fill-gaps.js";
import { ImporterUnavailable, importProject } from "../importer/import-project.js";
import { findPullCommits } from "../importer/pull-commits.js";
import { fork, forkAndTransfer, staged } from "../importer/staging.js";
import { OTHER_ENDING } from "../importer/upload-attachment.js";
import { remoteAt } from "../projects/live-refs.js";
import type { OpenMetadata, OpenSnapshot } from "../projects/open-project.js";
import { pushableRefs, Translation } from "../projects/translation.js";
import type { Attempt } from "../shared/attempt.js";
import { accountsFor } from "./gitea-people.js";
import type { Plan } from "./plan.js";
import { mirrorRefs } from "./push-code.js";
import { UNFINISHED } from "./survey.js";
import type { Target } from "./target.js";

export interface Contents {
  code: OpenSnapshot | undefined;
  metadata: OpenMetadata | undefined;
  /** The ref of the default branch. */
  head: string | undefined;
}

/** Makes the repository with its history, issues, pull requests, labels, milestones and releases. */
export async function importRepository(
  job: Job,
  target: Target,
  plan: Plan,
  { code, metadata, head }: Contents & { metadata: OpenMetadata },
  attempt: Attempt,
): Promise<void> {
  if (target.importFailure) throw target.importFailure;
  const { client, writer, importServer } = target;
  const translation = new Translation(metadata.saved, "gitea");
  const commits = code ? await findPullCommits(job, code, metadata.saved.issues()) : new Map();
  const refs = pushableRefs(code?.refs ?? new Map());
  const lacking: number[] = [];
  for (const key of metadata.saved.keys.filter(({ type }) => type === "pull")) {
    const id = commits.get(key.number)?.head;
    if (id) refs.set(`refs/pull/${translation.numberOf(key)}/head`, id);
    else lacking.push(key.number);
  }
  if (lacking.length > 0)
    job.findings.add(
      "restored-differently",
      "pull requests",
      `the snapshot lacks the commits of ${counted(lacking.length, "pull request")}, as ${code?.state.omit ? "--omit left them out or " : ""}the forge no longer gave them out. Gitea shows neither their diffs nor comments on their lines:${listed(lacking.map(String))}`,
    );
  const project = { metadata, translation, accountOf: accountsFor(target, plan) };
  await staged(client, plan.target, async (path) => {
    await importProject(job, client, importServer, path, {
      ...project,
      source: code?.source,
      refs,
      head,
      description: UNFINISHED,
      defaultBranch: head?.slice(BRANCHES.length) ?? plan.settings?.defaultBranch,
      url: await addressOf(target, plan.target),
      commitsOf: ({ number }) => commits.get(number) ?? {},
    }).catch((error) => {
      if (error instanceof ImporterUnavailable) target.importFailure = error;
      throw error;
    });
    await writer.adopt(path, UNFINISHED);
    const reader = target.reading.reader(client, (await writer.findRepository(path)) as ForgeRepository);
    const gaps = new ImportGaps(client, path, project, attempt);
    await gaps.fill(reader);
    if (gaps.renamed.length > 0)
      job.findings.add(
        "restored-differently",
        "attachments",
        `Gitea's setting ALLOWED_TYPES under [attachment] refuses the names of these files, so they now end in ${OTHER_ENDING}:${listed(gaps.renamed)}`,
      );
  });
}

/** The address that Gitea itself gives a repository. It may differ from the address by which gitbale reaches Gitea. */
async function addressOf({ client }: Target, path: string): Promise<string> {
  const { html_url: profile } = await client.get("/user", v.object({ html_url: v.optional(v.string()) }));
  return (profile?.replace(/[^/]*$/, "") ?? client.base) + path;
}

/**
 * A fork on Gitea starts as a copy of its parent, and always has the parent's visibility. So a repository becomes a fork
 * only if whoever may read it may read the parent too.
 */
export function mayFork(
  { parent, isPublic, owner, trustsNames }: Plan,
  { metadata, code }: Contents,
): boolean {
  if (
    !trustsNames ||
    !parent?.isFilled ||
    parent.isPublic !== isPublic ||
    !code ||
    pushableRefs(code.refs).size === 0
  )
    return false;
  if (parent.stage === "finished" && (parent.live?.visibility === "public") !== isPublic) return false;
  const isOpen = isPublic && parent.owner.visibility === "public";
  return (
    isOpen || (owner.type !== "organisation" && !isPublic && !metadata?.saved.list("collaborators")?.length)
  );
}

export async function forkRepository(
  job: Job,
  target: Target,
  plan: Plan,
  code: OpenSnapshot,
  head: string | undefined,
): Promise<void> {
  const { client, writer, forge } = target;
  await staged(client, plan.target, async (path) => {
    const parent = (plan.parent as Plan).target;
    await fork(client, parent, path, plan.owner.type).catch((error) => {
      if (!plan.isPublic || plan.owner.type !== "user" || !hasCode(error, "NOT_FOUND", "REFUSED"))
        throw error;
      return forkAndTransfer(client, parent, path, target.me.name);
    });
    await writer.adopt(path, UNFINISHED);
    await mirrorRefs(job, remoteAt(job, forge, path, true), code, {
      refs: pushableRefs(code.refs),
      head,
      // The fork's refs are copies of its parent's.
      checkForeign: () => {},
      deletesOthers: true,
      setHead: () => writer.setDefaultBranch(path, (head as string).slice(BRANCHES.length)),
    });
  });
}
