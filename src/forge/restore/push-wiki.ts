/** Restores a wiki. Gitea and GitHub take no push to a wiki that has no page, so a first page is made and then replaced. */
import { hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import { resolveRef, targetOf } from "../../format/refs/ref-store.js";
import { readTree, treeOfCommit } from "../../repository/objects/trees.js";
import { CommitHistory } from "../../repository/walk/commit-history.js";
import { fetchPack } from "../../transfer/remote/fetch-pack.js";
import { liveWikiRefs, remoteAt } from "../projects/live-refs.js";
import type { OpenSnapshot } from "../projects/open-project.js";
import { pushableRefs } from "../projects/translation.js";
import { mirrorRefs, uploadLfs } from "./push-code.js";
import { otherContent } from "./survey.js";
import type { Target } from "./target.js";

const PLACEHOLDER = "Placeholder";

export async function pushWiki(
  job: Job,
  { forge, writer }: Target,
  path: string,
  wiki: OpenSnapshot,
): Promise<void> {
  const tip = resolveRef(wiki.refs, "HEAD");
  let live = await liveWikiRefs(job, forge, path);
  if (!tip || resolveRef(live, "HEAD") === tip) return;
  if (pushableRefs(live).size === 0 && writer.startWiki) {
    await writer.startWiki(path, PLACEHOLDER);
    live = await liveWikiRefs(job, forge, path);
  }
  // A forge shows only one branch of a wiki, whose name it chooses itself.
  const head = targetOf(live.get("HEAD")) ?? targetOf(wiki.refs.get("HEAD"));
  const refs = pushableRefs(wiki.refs);
  if (head) refs.set(head, tip);
  const remote = remoteAt(job, forge, `${path}.wiki`, true);
  const checkForeign = async (foreign: Map<string, string>): Promise<void> => {
    const [[name, id]] = foreign;
    const pack = await fetchPack(job, remoteAt(job, forge, `${path}.wiki`), {
      hash: wiki.source.store.hash,
      refs: [{ name, id }],
    });
    const pages = readTree(pack.store, treeOfCommit(pack.store, id)).map((entry) => entry.name);
    const isFirst = new CommitHistory(pack.store).parentIdsOf(id).length === 0;
    if (foreign.size > 1 || !isFirst || pages.join() !== `${PLACEHOLDER}.md`)
      throw otherContent(`${path}'s wiki`, pages.join(", "));
  };
  try {
    await uploadLfs(job, remote, wiki, refs, false);
    await mirrorRefs(job, remote, wiki, { refs, head, checkForeign, deletesOthers: true });
  } catch (error) {
    if (hasCode(error, "NOT_FOUND") && !writer.startWiki)
      error.message += `. Make a page called ${PLACEHOLDER} in the wiki, and run the restore again`;
    throw error;
  }
}
