/** Makes one repository on a forge, and adds whatever it lacks. The repository stays private and unfinished. */
import { checkPushable, unpushedHead, warnOfUnpushable } from "../../backup/restore/push-snapshot.js";
import { GitbaleError } from "../../base/core/errors.js";
import { counted, localTime } from "../../base/core/format.js";
import type { Job } from "../../base/jobs/job.js";
import { BRANCHES, TAGS } from "../../format/refs/names.js";
import { type RefValue, resolveRef, targetOf } from "../../format/refs/ref-store.js";
import type { ForgeRepository } from "../../network/forges/listing.js";
import { leftOutOf, lossesIn } from "../../store/records/stored-findings.js";
import { completeRules } from "../gitea/complete-rules.js";
import { remoteAt } from "../projects/live-refs.js";
import { openMetadata, openSnapshot } from "../projects/open-project.js";
import { pullHeads, pushableRefs, Translation, takesIssues } from "../projects/translation.js";
import { type Attempt, attemptsFor } from "../shared/attempt.js";
import { addLabelsAndMilestones, addProtection, addReleases } from "./add-records.js";
import { addPeopleToIssues, prepareIssues } from "./gitea-people.js";
import { type Contents, forkRepository, importRepository, mayFork } from "./gitea-routes.js";
import { giveAccess } from "./give-access.js";
import type { Plan } from "./plan.js";
import { mirrorRefs, uploadLfs } from "./push-code.js";
import { pushWiki } from "./push-wiki.js";
import { otherContent, UNFINISHED } from "./survey.js";
import type { Target } from "./target.js";

export interface Filled {
  refs: number;
  objects: number;
  lfsObjects: number;
  /** How many of each the forge is given. */
  issues: number;
  pulls: number;
  releases: number;
}

const DAY_MS = 24 * 3600 * 1000;

/** The ref of the default branch, if the snapshot has that branch. */
export function defaultRefOf({ settings }: Plan, refs: Map<string, RefValue>): string | undefined {
  const candidates = [
    targetOf(refs.get("HEAD")),
    settings?.defaultBranch && BRANCHES + settings.defaultBranch,
  ];
  return candidates.find((name) => name?.startsWith(BRANCHES) && refs.has(name));
}

export async function fillRepository(job: Job, target: Target, plan: Plan): Promise<Filled> {
  const { client, writer, forge, isDryRun } = target;
  const path = plan.target;
  // Every snapshot is verified before the forge is touched.
  const code = plan.code && (await openSnapshot(job, plan.code));
  const wiki = plan.wiki && (await openSnapshot(job, plan.wiki));
  const metadata = plan.metadata && (await openMetadata(job, plan.metadata));
  if (code) checkPushable(code.state.parts[0]);
  const contents: Contents = { code, metadata, head: code && defaultRefOf(plan, code.refs) };
  const refs = pushableRefs(code?.refs ?? new Map());
  const hasIssues = takesIssues(client.kind.name);
  const countOf = (type: string): number =>
    (hasIssues && metadata?.saved.keys.filter((key) => key.type === type).length) || 0;
  const filled = {
    refs: refs.size,
    objects: code?.objects ?? 0,
    lfsObjects: 0,
    issues: countOf("issue"),
    pulls: countOf("pull"),
    releases: metadata?.saved.releases().length ?? 0,
  };
  if (plan.stage === "original") return filled;
  if (plan.stage === "blank" && filled.issues + filled.pulls > 0)
    throw new GitbaleError(
      "REFUSED",
      `${path} exists without commits, but Gitea takes issues back only into a new repository. Delete or rename that one, and run the restore again`,
    );
  for (const each of [code, wiki, metadata])
    if (each) job.findings.adopt([...leftOutOf(each.state), ...lossesIn(each.state)]);
  await warnOfWhatStays(job, plan, contents, hasIssues);
  if (metadata && hasIssues) await prepareIssues(job, target, plan, metadata);

  const attempt = attemptsFor(job, isDryRun);
  if (!isDryRun) await makeRepository(job, target, plan, contents, attempt);
  const live = isDryRun ? plan.live : ((await writer.findRepository(path)) as ForgeRepository);
  if ((!isDryRun || plan.stage === "finished") && live?.visibility !== "private" && !plan.isPublic)
    throw new GitbaleError(
      "REFUSED",
      `${path} is not private here, so nothing is put into it. Make it private, and run the restore again`,
    );
  const reader = live && target.reading.reader(client, live);
  // An archived repository takes no change but to its access, and a restore archives last.
  if (live?.isArchived) {
    if (metadata) await giveAccess(job, target, plan, { path, writer, reader, metadata, attempt });
    return filled;
  }
  if (code) {
    const remote = remoteAt(job, forge, path, true);
    const pulled =
      hasIssues && metadata
        ? [...pullHeads(code.refs)].map(([number, id]): [string, string] => [`refs/pull/${number}/head`, id])
        : [];
    filled.lfsObjects = await uploadLfs(job, remote, code, new Map([...refs, ...pulled]), isDryRun);
    const { head } = contents;
    if (!isDryRun)
      await mirrorRefs(job, remote, code, {
        refs,
        head,
        checkForeign([[name]]) {
          throw otherContent(path, `${name} has commits that the snapshot lacks`);
        },
        setHead:
          plan.stage === "finished"
            ? undefined
            : () => writer.setDefaultBranch(path, (head as string).slice(BRANCHES.length)),
      });
  }
  if (wiki && live?.hasWiki !== false) await attempt("the wiki", () => pushWiki(job, target, path, wiki));
  if (!metadata) return filled;

  const filling = reader && { path, writer, reader, metadata, attempt };
  if (filling) await addLabelsAndMilestones(filling);
  if (filling) await addReleases(filling, (tag) => refs.has(TAGS + tag));
  const grantees = await giveAccess(job, target, plan, { path, writer, reader, metadata, attempt });
  if (filling && hasIssues && !plan.whyNoAccess) await addPeopleToIssues(target, plan, filling);
  const isSameKind = plan.settings?.kind === client.kind.name;
  if (filling && hasIssues && isSameKind && plan.stage !== "absent")
    await completeRules(client, path, metadata.saved.list("protection") ?? [], {
      grantees,
      me: target.me.name,
      attempt,
    });
  if (filling)
    await addProtection(filling, new Translation(metadata.saved, client.kind.name).protection(), {
      grantees,
      isSameKind,
      isUnfinished: plan.stage !== "finished",
    });
  return filled;
}

async function makeRepository(
  job: Job,
  target: Target,
  plan: Plan,
  contents: Contents,
  attempt: Attempt,
): Promise<void> {
  const { client, writer } = target;
  const { code, metadata, head } = contents;
  const { stage, target: path } = plan;
  if (stage === "finished" || plan.live?.isArchived) return;
  if (takesIssues(client.kind.name) && stage === "absent") {
    // A fork cannot be imported, so its issues count for more than its tie to the parent.
    if (code && !metadata?.saved.keys.length && mayFork(plan, contents))
      if (await attempt("the tie to its parent", () => forkRepository(job, target, plan, code, head))) return;
    // The importer also keeps the dates and authors of releases.
    if (metadata && metadata.saved.keys.length + metadata.saved.releases().length > 0)
      return importRepository(job, target, plan, { ...contents, metadata }, attempt);
  }
  if (stage !== "absent") return writer.adopt(path, UNFINISHED);
  const defaultBranch = head?.slice(BRANCHES.length) ?? plan.settings?.defaultBranch;
  const hash = code?.source.store.hash.name ?? "sha1";
  await writer.createRepository(path, {
    owner: plan.owner.type,
    description: UNFINISHED,
    hash,
    defaultBranch,
  });
}

async function warnOfWhatStays(
  job: Job,
  plan: Plan,
  { code, metadata }: Contents,
  hasIssues: boolean,
): Promise<void> {
  const issues = metadata?.saved.keys.length ?? 0;
  if (issues > 0 && !hasIssues)
    job.findings.add(
      "not-restored",
      "issues and pull requests",
      `${counted(issues, "issue or pull request stays", "issues and pull requests stay")} in the store as '${plan.metadata?.repository.name}', with all comments, reviews and attachments. Only Gitea and Forgejo can take them back with their numbers, dates and authors`,
    );
  if (!code) return;
  const time = plan.metadata?.manifest.time;
  if (time && Date.parse(code.manifest.time) - Date.parse(time) > DAY_MS)
    job.findings.add(
      "restored-differently",
      "the metadata",
      `its metadata was last saved on ${localTime(time)}, and is older than its history`,
    );
  const saved = new Set(
    hasIssues ? metadata?.saved.keys.flatMap(({ type, number }) => (type === "pull" ? number : [])) : [],
  );
  const staying = [...pullHeads(code.refs).keys()].filter((number) => !saved.has(number)).length;
  if (staying > 0)
    job.findings.add(
      "not-restored",
      "refs of pull requests",
      `a forge takes no push to the refs of pull requests, so ${counted(staying, "such ref comes", "such refs come")} back only in a restore into a folder`,
    );
  warnOfUnpushable(job, code.state);
  const refs = [...pushableRefs(code.refs)].map(([name, id]) => ({ name, id }));
  job.findings.addSkipped(
    "not-pushed",
    await unpushedHead(job, code.source, refs, resolveRef(code.refs, "HEAD")),
  );
}
