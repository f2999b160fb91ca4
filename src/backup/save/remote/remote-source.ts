import { GitbaleError } from "../../../base/core/errors.js";
import { Findings } from "../../../base/findings/findings.js";
import type { Job } from "../../../base/jobs/job.js";
import { tokenFor } from "../../../network/forges/token.js";
import { LFS_TRANSFERS, LfsBatchClient, LfsUnavailable } from "../../../network/lfs/batch-client.js";
import { HttpError } from "../../../network/transport/http-session.js";
import { type PartState, savedRef } from "../../../store/records/state.js";
import { Remote } from "../../../transfer/remote/remote.js";
import { type RemoteRefs, resolvedRefs } from "../../../transfer/remote/remote-refs.js";
import { FetchedObjects } from "../objects/fetched-objects.js";
import type { Source, SourceLfs, SourcePart } from "../source/source.js";
import { FetchedHistory } from "./fetched-history.js";
import { type ListedOnForge, nameOfRemote, originOfRemote } from "./remote-origin.js";

export interface RemoteSourceOptions {
  identities?: readonly string[];
  listed?: ListedOnForge;
}

/** Lists the refs, before anything is written to a store. The first source has that listing, and each later one a new one. */
export async function openRemoteSource(
  job: Job,
  url: string,
  { identities, listed }: RemoteSourceOptions,
): Promise<() => Promise<Source>> {
  const token = listed && tokenFor(job, listed, new URL(url).origin);
  const remote = new Remote(job, url, { token });
  const list = async (): Promise<RemoteRefs> => {
    const noWiki = new GitbaleError("NOT_FOUND", `${remote.label} has no pages`);
    const refs = await remote.listRefs().catch((error) => {
      // A forge asks a stranger to log in, and does not say what is not there.
      throw listed?.isWiki && !token && error instanceof HttpError && error.status === 401 ? noWiki : error;
    });
    if (listed?.isWiki && resolvedRefs(refs.values).length === 0) throw noWiki;
    return refs;
  };
  const listings = [await list()];
  return async () => {
    const refs = listings.pop() ?? (await list());
    const state: PartState = {
      path: "",
      workTree: null,
      mode: null,
      workTreeMode: null,
      refFormat: "files",
      refs: [...refs.values].map(([name, value]) => savedRef(name, value)),
      held: [],
      otherHeads: [],
      shallow: [],
      cutParents: [],
      filter: null,
    };
    const part: SourcePart = {
      label: remote.label,
      hash: refs.hash.name,
      state,
      held: new Map(),
      staged: new Set(),
      stagedGitlinks: [],
      submodules: [],
      objects: new FetchedObjects(job, refs.hash, (ancestor, tip) => history.fetchBetween(ancestor, tip)),
      lfs: lfsOf(job, remote, (ids) => history.lfsFacts(ids)),
    };
    const history: FetchedHistory = new FetchedHistory(job, remote, refs, part, identities);
    const findings = new Findings();
    findings.addSkipped("broken-ref", refs.broken);
    return {
      origin: originOfRemote(job, url, listed),
      folderName: `${nameOfRemote(job, url).split("/").at(-1)}.git`,
      owner: undefined,
      parts: [part],
      findings,
      remote: history,
      // A server gives out none of its hooks, config or logs.
      archiveFiles: async () => {},
    };
  };
}

function lfsOf(job: Job, remote: Remote, readFacts: FetchedHistory["lfsFacts"]): SourceLfs {
  let client: LfsBatchClient;
  let sizes: Map<string, number>;
  return {
    list: () => [],
    atOnce: LFS_TRANSFERS,
    async expect(ids) {
      const facts = await readFacts(ids);
      sizes = facts.sizes;
      client = new LfsBatchClient(job, remote, "download", sizes, facts.url);
    },
    async read(id, take) {
      const size = sizes.get(id);
      if (size === undefined)
        return "only history that the server no longer has names it; take a --full backup";
      return client
        .download(id, (blocks) => take({ label: "the server's copy", size, blocks }))
        .catch((error) => {
          if (!(error instanceof LfsUnavailable)) throw remote.named(error);
          return error.message;
        });
    },
  };
}
