/** Pushes a snapshot's refs and LFS files to a repository that may have some of them already. */
import { pushLfs } from "../../backup/restore/push-lfs.js";
import { GitbaleError } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { resolveRef } from "../../format/refs/ref-store.js";
import type { Remote } from "../../transfer/remote/remote.js";
import { StagedPush } from "../../transfer/remote/staged-push.js";
import type { OpenSnapshot } from "../projects/open-project.js";
import { pushableRefs } from "../projects/translation.js";

export interface PushRequest {
  /** The ids that the refs must have, by name. */
  refs: Map<string, string>;
  /** The ref to push first, as forges make the first branch their default. */
  head: string | undefined;
  /**
   * Called with the server's refs that would be moved or deleted, and whose commits the snapshot lacks. It throws unless
   * they may go.
   */
  checkForeign(refs: Map<string, string>): Promise<void> | void;
  /** Whether the server's other refs are deleted, as they are the forge's own doing. */
  deletesOthers?: boolean;
  /** Called before any ref is deleted, since a forge does not let its default branch go. */
  setHead?(): Promise<void>;
}

/** Gives the server the refs in `request.refs`. Refs that the forge manages itself are left alone. */
export async function mirrorRefs(
  job: Job,
  remote: Remote,
  { source }: OpenSnapshot,
  request: PushRequest,
): Promise<void> {
  const { refs, head } = request;
  const { connection, server } = await remote.retrying(() => remote.connect("git-receive-pack"));
  await connection.close();
  if (server.hash.name !== source.store.hash.name)
    throw new GitbaleError(
      "REFUSED",
      `${remote.label} has ${server.hash.name} ids, but the snapshot has ${source.store.hash.name}`,
    );
  const live = [...pushableRefs(server.ids)].filter(([name]) => name.startsWith("refs/"));
  const present = new Set(source.store.present(live.map(([, id]) => id)));
  const foreign = live.filter(([, id]) => !present.has(id));
  if (foreign.length > 0) await request.checkForeign(new Map(foreign));

  const push = new StagedPush(job, remote, source, server);
  const extra = live.map(([name]) => name).filter((name) => request.deletesOthers && !refs.has(name));
  // A ref such as `a/b` cannot be made while the ref `a` exists, nor the other way round.
  const isInTheWay = (name: string): boolean =>
    [...refs.keys()].some((other) => other.startsWith(`${name}/`) || name.startsWith(`${other}/`));
  await push.remove(extra.filter(isInTheWay));
  await push.run(
    [...refs].filter(([name, id]) => server.ids.get(name) !== id).map(([name, id]) => ({ name, id })),
    head,
  );
  if (head && refs.has(head) && !push.refused.has(head)) await request.setHead?.();
  await push.remove(extra);
  for (const [name, reason] of push.refused)
    job.findings.add("not-restored", name, `${remote.label} has refused ${name}: ${reason}`);
}

/** Uploads the LFS files that the history of `refs` points to, unless the server has them. Returns their number. */
export async function uploadLfs(
  job: Job,
  remote: Remote,
  snapshot: OpenSnapshot,
  refs: Map<string, string>,
  dryRun: boolean,
): Promise<number> {
  const { count, skipped } = await pushLfs(job, remote, {
    storedRepository: snapshot.repository,
    part: snapshot.manifest.parts[0],
    source: snapshot.source,
    refs: [...refs].map(([name, id]) => ({ name, id })),
    head: resolveRef(snapshot.refs, "HEAD"),
    dryRun,
  });
  job.findings.addSkipped("not-pushed", skipped);
  return count;
}
