/** Restores a snapshot by pushing it to an empty repository on a server. */

import { GitbaleError, listed } from "../../base/core/errors.js";
import { counted } from "../../base/core/format.js";
import type { Job } from "../../base/jobs/job.js";
import type { BundleRef } from "../../format/bundle/header.js";
import type { Advertisement } from "../../format/protocol/advertisement.js";
import { quoteServer } from "../../format/protocol/server-text.js";
import { type RefValue, resolveRef, type SkippedRef, targetOf } from "../../format/refs/ref-store.js";
import { walkObjects } from "../../repository/walk/walk.js";
import type { StoreChoice } from "../../store/choose.js";
import type { Manifest } from "../../store/records/manifest.js";
import { type PartState, refValues, type State } from "../../store/records/state.js";
import { leftOutOf, lossesIn } from "../../store/records/stored-findings.js";
import type { StoredRepository } from "../../store/repositories/stored-repository.js";
import { Remote } from "../../transfer/remote/remote.js";
import type { PushSource } from "../../transfer/remote/send-pack.js";
import { StagedPush } from "../../transfer/remote/staged-push.js";
import { drillAdvice } from "./drill-advice.js";
import { pushLfs } from "./push-lfs.js";
import { restoreToScratch } from "./restore-objects.js";

export interface Pushed {
  destination: string;
  /** How many of the snapshot's refs the server has after the push. */
  refs: number;
  objects: number;
  lfsObjects: number;
}

export async function pushSnapshot(
  job: Job,
  storedRepository: StoredRepository,
  manifest: Manifest,
  options: StoreChoice & { destination: string; dryRun?: boolean },
): Promise<Pushed> {
  const { destination: url, dryRun } = options;
  const state = await storedRepository.readState(manifest);
  const [part] = manifest.parts;
  const [own] = state.parts;
  checkPushable(own);
  const remote = new Remote(job, url, { isPush: true });
  const server = await advertisementIfEmpty(remote, part.hash);

  const { repository, objects } = await restoreToScratch(job, storedRepository, part, own);
  const source: PushSource = { store: repository.objects, shallow: repository.shallowCommits() };
  const values = refValues(own.refs);
  const refs = own.refs.filter((ref): ref is BundleRef => "id" in ref && ref.name !== "HEAD");
  job.findings.add(
    "not-restored",
    "hooks and config",
    "hooks, config and the default branch cannot be pushed; set them on the server",
  );
  warnOfUnpushable(job, state);
  job.findings.adopt([...leftOutOf(state), ...lossesIn(state)]);
  const head = resolveRef(values, "HEAD");
  const lfs = await pushLfs(job, remote, { storedRepository, part, source, refs, head, dryRun });
  job.findings.addSkipped("not-pushed", [...(await unpushedHead(job, source, refs, head)), ...lfs.skipped]);
  const result = { destination: remote.label, refs: refs.length, objects, lfsObjects: lfs.count };
  if (dryRun) return result;

  const push = new StagedPush(job, remote, source, server);
  const temporary = await push.run(refs, targetOf(values.get("HEAD"))).catch((error) => {
    if (push.hasBegun && error instanceof GitbaleError)
      error.message +=
        ". The server now has a part of the snapshot; empty the repository before you try again";
    throw error;
  });
  const { values: live } = await remote.listRefs().catch((error) => {
    const { store, name } = storedRepository;
    const flags = ["--snapshot", manifest.id, "--against", remote.label];
    const drill = drillAdvice(job, store, { ...options, name }, ...flags);
    if (error instanceof GitbaleError)
      error.message += `. The push is over, with ${counted(push.refused.size, "ref")} refused, but could not be checked. ${drill} compares the refs with the server's`;
    throw error;
  });
  const wrong = refs.filter(({ name, id }) => resolveRef(live, name) !== id);
  const reasonFor = (name: string): string => {
    const refusal = push.refused.get(name);
    const id = resolveRef(live, name);
    if (refusal) return `the server refused it (${refusal})${id ? `, and has it at ${id}` : ""}`;
    return `the server took it, but ${id ? `now has it at ${id}` : "does not list it"}`;
  };
  warnOfDefaultBranch(job, values, live);
  for (const { name } of wrong) job.findings.add("not-pushed", name, reasonFor(name));
  for (const name of temporary.filter((each) => live.has(each)))
    job.findings.add(
      "not-pushed",
      `the deletion of ${name}`,
      "the server refused it. That branch only carried history there, so delete it by hand",
    );
  return { ...result, refs: refs.length - wrong.length };
}

export function checkPushable({ filter }: PartState): void {
  if (filter !== null)
    throw new GitbaleError(
      "REFUSED",
      "the snapshot is of a partial clone, which no server takes; restore it into a folder",
    );
}

/** Connects to the server, and refuses a repository that has refs or uses another hash algorithm than the snapshot. */
async function advertisementIfEmpty(remote: Remote, hash: string): Promise<Advertisement> {
  const { connection, server } = await remote.retrying(() => remote.connect("git-receive-pack"));
  await connection.close();
  const refuse = (why: string): Error => new GitbaleError("REFUSED", `${remote.label} ${why}`);
  if (server.ids.size > 0)
    throw refuse(`has ${counted(server.ids.size, "ref")}; restore into an empty repository`);
  if (server.hash.name !== hash) throw refuse(`has ${server.hash.name} ids, but the snapshot has ${hash}`);
  return server;
}

/** Lists HEAD as not pushed if it is detached at a commit that no pushed ref reaches. */
export async function unpushedHead(
  job: Job,
  { store, shallow }: PushSource,
  refs: BundleRef[],
  head: string | undefined,
): Promise<SkippedRef[]> {
  const excluded = refs.map(({ id }) => id);
  if (!head || excluded.includes(head)) return [];
  const { objects } = await job.run(walkObjects(store, { wanted: [head], excluded, shallow }, { done: 0 }));
  const reason = `it is detached at ${head}, which no ref reaches; restore into a folder to get that`;
  return objects.included().length > 0 ? [{ name: "HEAD", reason }] : [];
}

export function warnOfUnpushable(
  job: Job,
  { parts: [own, ...submodules], uncommitted, separateFiles }: State,
): void {
  const rest = [
    ...own.refs.flatMap((ref) => ("id" in ref || ref.name === "HEAD" ? [] : `the symbolic ref ${ref.name}`)),
    ...submodules.map(({ path }) => `the submodule ${path}`),
    ...(own.held.length > 0 ? ["what only reflogs, stashes and other work trees hold"] : []),
    ...(uncommitted ? ["uncommitted work"] : []),
    ...(separateFiles ? ["annexed and other files of the Git folder"] : []),
  ];
  if (rest.length > 0)
    job.findings.add(
      "not-restored",
      "the snapshot",
      `these cannot be pushed, and come back only in a restore into a folder:${listed(rest)}`,
    );
}

function warnOfDefaultBranch(job: Job, saved: Map<string, RefValue>, live: Map<string, RefValue>): void {
  const [branch, theirs] = [saved, live].map((values) => targetOf(values.get("HEAD")));
  if (branch && branch !== theirs && live.has(branch))
    job.findings.add(
      "needs-attention",
      "HEAD",
      `the default branch was ${branch}, and on the server it is ${theirs ? quoteServer(theirs) : "none"}`,
    );
}
