/** Reads the refs that a repository and its wiki have on a forge now. */
import { hasCode } from "../../base/core/errors.js";
import type { Job } from "../../base/jobs/job.js";
import type { RefValue } from "../../format/refs/ref-store.js";
import type { Forge } from "../../network/forges/forge.js";
import { tokenFor } from "../../network/forges/token.js";
import { Remote } from "../../transfer/remote/remote.js";

/** The repository at `path` on a forge, for Git's protocol. */
export function remoteAt(job: Job, forge: Forge, path: string, isPush = false): Remote {
  return new Remote(job, forge.urlOf(path), { isPush, token: tokenFor(job, forge.access, forge.origin) });
}

export async function liveRefs(job: Job, forge: Forge, path: string): Promise<Map<string, RefValue>> {
  const remote = remoteAt(job, forge, path);
  return (await remote.listRefs().finally(() => remote.hangUp())).values;
}

/** The refs of a repository's wiki. A wiki without pages has none. */
export async function liveWikiRefs(job: Job, forge: Forge, path: string): Promise<Map<string, RefValue>> {
  if ((await forge.findWiki(path)) !== "likely") return new Map();
  return liveRefs(job, forge, `${path}.wiki`).catch((error) => {
    if (!hasCode(error, "NOT_FOUND")) throw error;
    return new Map();
  });
}
